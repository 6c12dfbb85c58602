"""Finding the basins in which shots are stuck, as bands of the network's q."""

import numpy as np
from scipy.special import expit

from parallel_ais.arrays import Array
from parallel_ais.sampling.shots import flight

_STAYS_WHEN_STUCK = 16
"""A basin that holds shots for less is cheaper to fly through than to treat as a core."""
_SPREADS, _NARROWEST = 3.5, 0.05
"""A band's half-width in logit q: wide enough that a shot at the bottom stays inside for long."""
_WIDEST = 0.25
"""In q. Where the network varies more, it does not tell this basin from other places."""


def stuck_shots(shots: Array, course: flight.Course) -> Array:
    """Those rows that are old, and whose latest flight was long enough to show their range of q."""
    stay = course.stay / course.time_step
    old = (shots[:, flight.END] == flight.UNDER_WAY) & (
        shots[:, flight.AGE] > _STAYS_WHEN_STUCK * stay
    )
    return shots[old & (shots[:, flight.LOOKS] * course.look_every >= stay)]


def with_new_basins(basins: Array, stuck: Array) -> Array | None:
    """None if the stuck shots show no basin beyond those known."""
    mean, square = (
        stuck[:, c] / stuck[:, flight.LOOKS] for c in (flight.LOGIT, flight.LOGIT_SQUARED)
    )
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    bands = basins.tolist()
    # The stillest shot of a basin sets its band. Others may have moved between two basins.
    for index in np.argsort(spread, kind="stable"):
        half = max(_SPREADS * spread[index], _NARROWEST)
        low, centre, high = expit(mean[index] + np.array([-half, 0, half])).tolist()
        is_new = not any(a <= centre <= b for a, b in bands[len(basins) :])
        if is_new and high - low < _WIDEST and abs(mean[index]) + half < flight.LARGEST_LOGIT:
            bands.append([low, high])
    merged: list[list[float]] = []
    for low, high in sorted(bands):
        if merged and low <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], high)
        else:
            merged.append([low, high])
    found = np.array(merged).reshape(-1, 2)
    useful = not np.array_equal(found, basins) and np.diff(found).max() < _WIDEST
    return found if useful else None
