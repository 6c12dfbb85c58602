"""This module finds the basins in which shots are stuck, as bands of the network's q."""

import numpy as np
from scipy.special import expit, logit

from parallel_ais.arrays import Array
from parallel_ais.sampling.shots import flight

_STAYS_WHEN_STUCK = 16
"""A shot is stuck after this many times `Course.stay`. A basin that holds shots for less is cheaper
to fly through than to treat as a core."""
_SPREADS, _NARROWEST = 3.5, 0.04
"""A band's half-width in logit q is `_SPREADS` standard deviations, and at least `_NARROWEST`. A
shot at the bottom then stays inside for long."""
_WIDEST = 0.25
"""A band with a larger half-width in logit q may hold several basins, and counting those as one
would bias the rates."""


def stuck_shots(shots: Array, course: flight.Course) -> Array:
    """Return the rows of the shots under way whose q has been still for very long."""
    still_for = shots[:, flight.LOOKS] * course.look_every * course.time_step
    flying = shots[:, flight.END] == flight.UNDER_WAY
    return shots[flying & (still_for > _STAYS_WHEN_STUCK * course.stay)]


def lingering_steps(shots: Array, course: flight.Course) -> float:
    """Sum the steps of the shots under way that are as old as stuck ones, whether still or not."""
    ages = shots[shots[:, flight.END] == flight.UNDER_WAY, flight.AGE]
    return float(ages[ages * course.time_step > _STAYS_WHEN_STUCK * course.stay].sum())


def with_new_basins(basins: Array, stuck: Array) -> Array | None:
    """Return the table of basins with new ones added, or None if the stuck shots show no basin that
    is narrow and clear of those known."""
    mean, square = (
        stuck[:, c] / stuck[:, flight.LOOKS] for c in (flight.LOGIT, flight.LOGIT_SQUARED)
    )
    halves = np.maximum(_SPREADS * np.sqrt(np.maximum(square - mean**2, 0)), _NARROWEST)
    bands = logit(basins).tolist()
    # The stillest shot of a basin sets its band. Others may have moved between two basins.
    for half, centre in sorted(zip(halves.tolist(), mean.tolist(), strict=True)):
        reach = half + _NARROWEST
        clear = all(centre + reach < low or high < centre - reach for low, high in bands)
        if clear and half < _WIDEST and abs(centre) + reach < flight.LARGEST_LOGIT:
            bands.append([centre - half, centre + half])
    return expit(sorted(bands)) if len(bands) > len(basins) else None
