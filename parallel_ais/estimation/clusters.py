"""Weighted points are split again and again at the clearest valley in their density.

A valley may lie along any feature or principal direction.
"""

import numpy as np
import scipy

from parallel_ais.arrays import Array

_BINS, _BANDWIDTH = 96, 0.55
"""A density has so many bins, and this factor on its smoothing width. That is about half the normal
rule's factor, which would blur two peaks into one."""
_FLOOR_SMOOTHING = 2
"""A minimum's place is noisier than a density, so it is smoothed so many times as widely."""
_DEEPEST_SADDLE, _SIGNIFICANT = 0.75, 4.0
"""A valley lies below this share of the lower peak, and is so many standard errors deep. Noise does
not reach that, even among many tries."""
_PRINCIPAL_DIRECTIONS, _MOST_SPLITS_DEEP = 3, 3
"""Clusters that differ in many features show in the first few principal directions. Three levels of
splits give eight clusters, which are as many as one can read."""


def _valley(values: Array, weights: Array) -> tuple[float, float, float]:
    """Return the clearest valley's depth in standard errors, its place, and the smoothing width."""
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
    """Return where the net current is least near a valley, which places a broad one better."""
    width = _FLOOR_SMOOTHING * smoothing
    tried = place + width * np.linspace(-1, 1, _BINS)
    current = [currents @ np.exp(-(((values - each) / width) ** 2) / 2) for each in tried]
    least = int(np.argmin(current))
    return float(tried[least]) if 0 < least < _BINS - 1 else place


def clusters(
    points: Array, weights: Array, currents: Array, splits: int = _MOST_SPLITS_DEEP
) -> tuple[Array, Array]:
    """Label each of points[n, features], and tell whether it lies within the uncertainty of a cut.

    Points of zero weight only help to place the cuts."""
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
            within, near[part] = clusters(points[part], weights[part], currents[part], splits - 1)
            labels[part] = 2 * within + side
        near |= np.abs(beyond) < smoothing
    return labels, near
