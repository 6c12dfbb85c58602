"""Near points on the states' rims are found from their conditions alone, with no force call.

Distances are in the metric of the mobility. No unit of length is assumed, so each search first
looks along rays over many decades.
"""

from collections.abc import Callable

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.states import AllOf, Below, Region, contains

_DISTANCES = np.append(0.0, np.geomspace(1e-12, 1e6, 100))
_FINER = 128
"""So many points lie between the neighbours of the best distance, which is then known to 1%."""
_RAYS, _TURNS, _SWEEPS = 16, 12, 30
"""A search tries 16 random rays both ways, and then up to 12 along the gradient. It passes over the
parts of an `and` up to 30 times."""
_ROUNDING, _DIFFERENCE = 1e-5, 1e-3
"""A margin may be in single precision, so a relative rise below _ROUNDING is ignored. _DIFFERENCE
is the step of a finite difference, as a share of the way so far."""
_OFF_THE_START = 0.01
"""The descent begins at this share of the way along the best random ray, since at the start itself
a gradient is often 0."""
_BEYOND = 1.02
"""A point is put at so many times the way to a rim, so that it lies inside."""


def _first_descent(
    margin: Callable[[Array], Array], origin: Array, rays: Array
) -> tuple[Array, bool]:
    """Return the nearest point on a ray where the margin falls to 0, and True, or else the lowest.

    A ray ends where the margin rises again, so that it meets no far image of a periodic state."""
    values = margin(origin[:, None] + (rays[:, :, None] * _DISTANCES).reshape(len(origin), -1))
    values = np.nan_to_num(values, nan=np.inf).reshape(rays.shape[1], -1)
    has_risen = values > np.minimum.accumulate(values, axis=1) + _ROUNDING * abs(values[0, 0])
    values[np.logical_or.accumulate(has_risen, axis=1)] = np.inf
    if (crossed := values <= 0).any():
        values[:, crossed.any(0).argmax() + 1 :] = np.inf
    ray, place = divmod(int(values.argmin()), len(_DISTANCES))
    around = _DISTANCES[max(place - 1, 0) : place + 2]
    finer = np.sort(np.append(around, np.linspace(around[0], around[-1], _FINER)))
    values = np.nan_to_num(margin(points := origin[:, None] + rays[:, [ray]] * finer), nan=np.inf)
    return points[:, values.clip(0).argmin()], bool(values.min() <= 0)


@np.errstate(all="ignore")
def across_the_rim(comparison: Below, start: Array, root_mobility: Array) -> Array:
    """Find a near point where the comparison has changed its truth, or else comes closest to it."""
    sign, rng = (
        -1 if comparison.values(start[:, None])[0] <= 0 else 1,
        np.random.default_rng(0),
    )

    def margin(y: Array) -> Array:
        return sign * comparison.values(start[:, None] + root_mobility[:, None] * y)

    origin, rays = np.zeros(len(start)), rng.normal(size=(len(start), _RAYS))
    rays = np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)
    by_chance, was_lucky = _first_descent(margin, origin, rays)
    best, has_crossed = _OFF_THE_START * by_chance, False
    for _ in range(_TURNS):
        length = np.linalg.norm(best)
        nudges = _DIFFERENCE * length * np.eye(len(start))
        slope = np.subtract(*(margin(best[:, None] + way * nudges) for way in (1, -1)))
        downhill = -(slope / np.linalg.norm(slope))[:, None]
        if not np.isfinite(downhill).all():
            break
        # At the nearest point of a rim, the gradient points straight back to the start.
        point, crosses = _first_descent(margin, origin if has_crossed else best, downhill)
        if has_crossed and not (crosses and np.linalg.norm(point) < length):
            break
        best, has_crossed = point, crosses
    return np.asarray(start + root_mobility * (by_chance if was_lucky > has_crossed else best))


def near_point_in(region: Region, start: Array, root_mobility: Array) -> Array:
    """Find a point just inside the region. If the search fails, return the point where it ended."""
    if contains(region, start[:, None])[0]:
        return start
    if isinstance(region, Below):
        rim = across_the_rim(region, start, root_mobility)
        beyond = start + _BEYOND * (rim - start)
        return beyond if contains(region, beyond[:, None])[0] else rim
    if isinstance(region, AllOf):
        for part in region.parts * _SWEEPS:
            start = near_point_in(part, start, root_mobility)
            if contains(region, start[:, None])[0]:
                break
        return start
    points = np.column_stack([near_point_in(part, start, root_mobility) for part in region.parts])
    lengths = np.linalg.norm((points.T - start) / root_mobility, axis=1)
    return points[:, np.lexsort([lengths, ~contains(region, points)])[0]]
