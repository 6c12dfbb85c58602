"""Periodic images in any cell are given as expressions. The cell need not repeat on all axes."""

import itertools
import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import ZERO, Expr, node, total, where
from parallel_ais.problems import geometry

_SLICING_PASSES = 2
"""A skewed cell gets so many passes over the planes between images. One pass can leave a gap beyond
another plane."""


def dot(gap: geometry.Vector, direction: Array) -> Expr:
    return total(part * factor for part, factor in zip(gap, direction.tolist(), strict=True))


def moved(gap: geometry.Vector, times: Expr, step: Array) -> list[Expr]:
    """Add `times` steps. The checks on states would take a difference with a floor for an angle."""
    return [part + times * length for part, length in zip(gap, step.tolist(), strict=True)]


def phase_angle(sine: Expr, cosine: Expr) -> Expr:
    """Return the phase, up to whole turns. The set-up would take an atan2 for an angle to steer."""
    return node("atan", sine / cosine) + where(cosine, 0.0, 0.0, math.pi)


class Lattice:
    def __init__(self, repeats: Array) -> None:
        self.repeats = _shortened(repeats)
        self.duals = np.linalg.pinv(self.repeats).T
        self.duals[np.abs(self.duals) < 1e-12 * np.abs(self.duals).max(initial=0)] = 0.0
        products = self.repeats @ self.repeats.T
        is_skewed = np.abs(np.triu(products, 1)).sum() > 1e-12 * np.trace(products)
        self.neighbours = _across_the_faces(self.repeats) if is_skewed else []

    def _slices(self) -> list[tuple[Array, Array]]:
        """List the steps to take in turn, each with the vector that counts it in a gap."""
        across = [(step, step / (step @ step)) for step in self.neighbours] * _SLICING_PASSES
        return [*zip(self.repeats, self.duals, strict=True), *across]

    def shortest(self, gaps: Array) -> Array:
        """Return the nearest images of vectors that lie along the last axis."""
        for step, dual in self._slices():
            gaps = gaps - np.round(gaps @ dual)[..., None] * step
        return gaps

    def nearest_image(self, gap: geometry.Vector) -> geometry.Vector:
        return _sliced(gap, self._slices())[0]

    def shift_to_nearest(self, gap: geometry.Vector) -> geometry.Vector:
        """Return what `nearest_image` adds. A difference would hide that its gradient is 0."""
        return _sliced(gap, self._slices())[1]

    def in_the_central_cell(self, gap: geometry.Vector) -> geometry.Vector:
        """Return a cheaper image. It is the nearest if that is within half the least cell width."""
        return _sliced(gap, self._slices()[: len(self.repeats)])[0]


def _sliced(
    gap: geometry.Vector, slices: list[tuple[Array, Array]]
) -> tuple[geometry.Vector, geometry.Vector]:
    shift = [ZERO] * len(gap)
    for step, dual in slices:
        times = node("floor", dot(gap, dual) + 0.5)
        gap, shift = moved(gap, times, -step), moved(shift, times, -step)
    return gap, shift


def _combinations(count: int) -> Array:
    return np.array(list(itertools.product((-1, 0, 1), repeat=count)))


def _shortened(repeats: Array) -> Array:
    """Return vectors of the same lattice, none of which the others can shorten (Minkowski)."""
    repeats, changed = np.array(repeats, dtype=np.float64), len(repeats) > 1
    while changed:
        changed = False
        for index, own in enumerate(repeats):
            trials = own + _combinations(len(repeats) - 1) @ np.delete(repeats, index, axis=0)
            best = trials[np.linalg.norm(trials, axis=1).argmin()]
            if best @ best < (1 - 1e-9) * (own @ own):
                repeats[index], changed = best, True
    return repeats


def _across_the_faces(repeats: Array) -> list[Array]:
    """Return one of each opposite pair of lattice points whose Wigner-Seitz cells share a face with
    the origin's. The midpoint of such a step is nearest to its two ends alone."""
    points = _combinations(len(repeats)) @ repeats
    steps = points[len(points) // 2 + 1 :]
    ratios = np.sum((points - steps[:, None] / 2) ** 2, 2) / np.sum(steps**2 / 4, 1)[:, None]
    return list(steps[(ratios < 1 + 1e-9).sum(1) == 2])
