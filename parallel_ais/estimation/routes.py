"""Distinct routes: the separate places at which transition paths cross one level of q.

The crossings are split again and again at the clearest valley in their density, along any feature
or principal direction. A path takes the route on which it crosses forwards more often than back,
so a route's share is its part of the net reactive current.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.estimation.transition_paths import TransitionPath

NO_ROUTE = -1
_BINS, _BANDWIDTH = 96, 0.55
"""The smoothing is about half the normal rule's, which would blur two peaks into one."""
_FLOOR_SMOOTHING = 2
"""Times that. A minimum's place is noisier than a density, and so needs more smoothing."""
_DEEPEST_SADDLE, _SIGNIFICANT = 0.75, 4.0
"""A valley lies below this share of the lower peak, by more than noise makes among many tries."""
_PRINCIPAL_DIRECTIONS, _MOST_SPLITS_DEEP = 3, 3
"""Routes that differ in many features show in the first few. Eight are as many as one can read."""


@dataclass(frozen=True)
class _Crossings:
    features: Array
    path: Array
    forwards: Array


def _crossings(
    paths: list[TransitionPath], features: Callable[[Array], Array], level: float
) -> _Crossings:
    q = np.concatenate([path.q for path in paths])
    owner = np.repeat(np.arange(len(paths)), [len(path.q) for path in paths])
    before = np.flatnonzero((owner[1:] == owner[:-1]) & np.diff(q > level))
    x = np.concatenate([path.x for path in paths])
    first, second = features(x[before]), features(x[before + 1])
    part = ((level - q[before]) / (q[before + 1] - q[before]))[:, None]
    return _Crossings(first + part * (second - first), owner[before], q[before + 1] > level)


def _valley(values: Array, weights: Array) -> tuple[float, float, float]:
    """The significance and the place of the clearest one, and the smoothing's width."""
    weights = weights / weights.sum()
    spread = np.sqrt(weights @ (values - weights @ values) ** 2)
    if not spread > 1e-9 * np.abs(values).max():
        return 0.0, 0.0, 0.0
    (density, edges), (squares, _) = (
        np.histogram(values, _BINS, weights=w) for w in (weights, weights**2)
    )
    smoothing = _BANDWIDTH * spread * (weights @ weights) ** 0.2
    width = smoothing / (edges[1] - edges[0])
    density = scipy.ndimage.gaussian_filter1d(density, width, mode="constant")
    variance = scipy.ndimage.gaussian_filter1d(squares, width / 2**0.5, mode="constant") / (
        2 * np.pi**0.5 * width
    )
    left, right = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
    peak = np.minimum(left, right)
    by_density = np.argsort(density, kind="stable")
    noise = np.sqrt(variance + np.interp(peak, density[by_density], variance[by_density]))
    depth = np.where(density < _DEEPEST_SADDLE * peak, (peak - density) / (noise + 1e-300), 0.0)
    best = int(np.argmax(depth))
    return float(depth[best]), float(edges[best : best + 2].mean()), smoothing


def _floor(values: Array, currents: Array, place: float, smoothing: float) -> float:
    """Where the net current is least near a valley. Finding a broad one does not place it well."""
    width = _FLOOR_SMOOTHING * smoothing
    tried = place + width * np.linspace(-1, 1, _BINS)
    current = [currents @ np.exp(-(((values - each) / width) ** 2) / 2) for each in tried]
    least = int(np.argmin(current))
    return float(tried[least]) if 0 < least < _BINS - 1 else place


def _clusters(
    points: Array, weights: Array, currents: Array, splits: int = _MOST_SPLITS_DEEP
) -> tuple[Array, Array]:
    """A label for each point, and whether it is as near to a cut as that is uncertain. Points of
    zero weight only help to place the cuts."""
    near = np.zeros(len(points), dtype=bool)
    labels, counted = np.zeros(len(points), dtype=int), weights > 0
    if not splits or counted.sum() < 2 * _SIGNIFICANT**2:
        return labels, near
    centred = points - np.average(points, axis=0, weights=weights)
    axes = np.linalg.svd((centred * np.sqrt(weights)[:, None])[counted], full_matrices=False)[2]
    views = np.hstack([centred @ axes[:_PRINCIPAL_DIRECTIONS].T, centred]).T
    valleys = np.array([_valley(view[counted], weights[counted]) for view in views])
    best = int(np.argmax(valleys[:, 0]))
    if valleys[best, 0] > _SIGNIFICANT:
        _, place, smoothing = valleys[best]
        beyond = views[best] - _floor(views[best], currents, place, smoothing)
        for side, part in enumerate((beyond <= 0, beyond > 0)):
            within, near[part] = _clusters(points[part], weights[part], currents[part], splits - 1)
            labels[part] = 2 * within + side
        near |= np.abs(beyond) < smoothing
    return labels, near


def find_routes(
    paths: list[TransitionPath], features: Callable[[Array], Array], level: float
) -> tuple[Array, Array]:
    """Each path's route, from 0 for the largest; NO_ROUTE for one that does not pass the level.
    And whether a cut that is about as good would give it another.

    `features` maps points (n, d) to the space in which routes are told apart.
    """
    routes, weights = np.full(len(paths), NO_ROUTE), np.array([path.weight for path in paths])
    passes = np.array([path.q[0] <= level < path.q[-1] for path in paths])
    if not passes.any():
        return routes, passes
    found = _crossings(paths, features, level)
    # One crossing a path, since its others lie close by and would pass for independent.
    is_last = np.append(np.diff(found.path) > 0, True)
    carried, signs = (weights * passes)[found.path], np.where(found.forwards, 1, -1)
    labels, near = _clusters(found.features, carried * is_last, carried * signs)
    net = np.zeros((len(paths), labels.max() + 1))
    np.add.at(net, (found.path, labels), signs)
    taken = net.argmax(1)[passes]
    largest_first = np.argsort(-np.bincount(taken, weights[passes]), kind="stable")
    routes[passes] = np.argsort(largest_first)[taken]
    return routes, np.bincount(found.path, near * signs, len(paths)) > 0
