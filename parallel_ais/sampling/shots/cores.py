"""Shots end in cores, and start from points that are drawn by a weight w.

The cores are A, any basins that trap shots, and B, in the order of the network's q. A basin is a
band of q. Between each core and the next, with t running from 0 to 1 across the gap in q:

    the shooting weight is  w = grad q . M grad q  6 t (1 - t) / gap,
    and a smooth step in t shares the point out between the two cores.

No trajectory gets from one core to another without meeting w, however poor the network is. For the
true committor every gap holds the same mean of w, which is beta times the flux.

q's slope is capped in w. Where a walker meets a state's rim with a wrong z, q leaps, and one such
sample would outweigh all others.
"""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper, kernel

NO_BASINS = np.zeros((0, 2))
"""A table of basins has a row for each: the lowest and the highest q in it."""
_LEVEL_SHARE = 0.1
"""The step is level over this much of each end of a gap. Then only trajectories that have met a
fair part of w can disagree with it, which bounds the weight of every pair of shots."""


def core_levels(basins: Array) -> Array:
    """Return the network's q in the middle of each core, from A to B."""
    return np.array([0.0, *basins.mean(1), 1.0])


@helper
def place(q: float, one_minus_q: float, basins: Array) -> tuple[int, float, float]:
    """Return the core at or below q, the share of the one above, and w over grad q . M grad q."""
    core, low, gap, to_top = 0, 0.0, 1.0, one_minus_q
    for basin in range(len(basins)):
        if q < basins[basin, 0]:
            gap, to_top = basins[basin, 0] - low, basins[basin, 0] - q
            break
        core, low = basin + 1, basins[basin, 1]
        gap = 1.0 - low
    t = max(q - low, 0.0) / gap
    rise = min(max((t - _LEVEL_SHARE) / (1 - 2 * _LEVEL_SHARE), 0.0), 1.0)
    return core, rise * rise * (3 - 2 * rise), 6 * t * to_top / (gap * gap)


def shooting_terms(q: Array, one_minus_q: Array, slope_squared: Array, basins: Array) -> Array:
    """Return w and then each core's share, with shape (1 + cores, n).

    `slope_squared` is grad q . M grad q at the n points."""
    terms = np.zeros((len(basins) + 3, len(q)))
    _fill(q, one_minus_q, slope_squared, basins, terms)
    return terms


@kernel
def _fill(q: Array, one_minus_q: Array, slope_squared: Array, basins: Array, out: Array) -> None:
    for i in range(len(q)):
        core, share, factor = place(q[i], one_minus_q[i], basins)
        out[0, i] = factor * slope_squared[i]
        out[1 + core, i], out[2 + core, i] = 1.0 - share, share
