"""How far the atoms of a group are from their places in state A."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import Expr, node, substituted, total, where
from parallel_ais.problems import geometry

_NORM = 12
"""The smooth maximum is this norm over the atoms. One atom that has moved twice as far as each of
250 others then decides it to within 1%."""
_SLICING_PASSES = 2
"""In a skewed cell, one pass over the planes between images can leave a gap beyond another."""


@dataclass(frozen=True)
class Sites:
    places: Array
    """Where the atoms are in state A, with shape (atoms, axes)."""
    repeats: Array
    """The vectors after which the system repeats, as rows. There may be fewer than axes."""
    drifts: bool
    """Whether no atom is fixed, so that the mean displacement has to be taken off."""

    def shortest(self, gaps: Array) -> Array:
        """The nearest images of vectors along the last axis."""
        if not len(self.repeats):
            return gaps
        lattice = _Lattice(self.repeats)
        across = [(step, step / (step @ step)) for step in lattice.neighbours] * _SLICING_PASSES
        for step, dual in [*zip(lattice.repeats, lattice.duals, strict=True), *across]:
            gaps = gaps - np.round(gaps @ dual)[..., None] * step
        return gaps


@dataclass(frozen=True)
class Displacement:
    largest: Expr
    smooth: Expr
    """A smooth maximum, which windows follow in place of the largest."""
    atoms: tuple[int, ...]
    """They count from 0, in the whole system."""
    sites: Sites = field(compare=False)


def _dot(gap: geometry.Vector, direction: Array) -> Expr:
    return total(part * factor for part, factor in zip(gap, direction.tolist(), strict=True))


def _moved(gap: geometry.Vector, times: Expr, step: Array) -> list[Expr]:
    """It is a sum, since the checks on states take a difference with a floor for an angle."""
    return [part + times * length for part, length in zip(gap, step.tolist(), strict=True)]


def _angle(sine: Expr, cosine: Expr) -> Expr:
    """Up to whole turns. With atan2, the set-up would take it for an angle to steer."""
    return node("atan", sine / cosine) + where(cosine, 0.0, 0.0, math.pi)


class _Lattice:
    def __init__(self, repeats: Array) -> None:
        self.repeats = _shortened(repeats)
        self.duals = np.linalg.pinv(self.repeats).T
        self.duals[np.abs(self.duals) < 1e-12 * np.abs(self.duals).max(initial=0)] = 0.0
        products = self.repeats @ self.repeats.T
        is_skewed = np.abs(np.triu(products, 1)).sum() > 1e-12 * np.trace(products)
        self.neighbours = _across_the_faces(self.repeats) if is_skewed else []

    def nearest_image(self, gap: geometry.Vector) -> geometry.Vector:
        across = [(step, step / (step @ step)) for step in self.neighbours] * _SLICING_PASSES
        for step, dual in [*zip(self.repeats, self.duals, strict=True), *across]:
            gap = _moved(gap, node("floor", _dot(gap, dual) + 0.5), -step)
        return gap

    def without_common_shift(self, gaps: list[geometry.Vector]) -> list[geometry.Vector]:
        """The nearest images of the gaps, less their mean.

        Once a crystal has drifted by half a cell, its atoms' own nearest images lie on both sides,
        and their mean says nothing. So the images are taken around the circular mean."""
        for step, dual in zip(self.repeats, self.duals, strict=True):
            phases = [_dot(gap, 2 * math.pi * dual) for gap in gaps]
            sine, cosine = (total(node(op, phase) for phase in phases) for op in ("sin", "cos"))
            # In whole 64ths of the cell, so that the gradient need not pass through it.
            turns = node("floor", _angle(sine, cosine) * (32 / math.pi) + 0.5)
            gaps = [_moved(gap, turns, -step / 64) for gap in gaps]
        gaps = [self.nearest_image(gap) for gap in gaps]
        mean = [total(parts) / len(gaps) for parts in zip(*gaps, strict=True)]
        return [[part - common for part, common in zip(gap, mean, strict=True)] for gap in gaps]


def _combinations(count: int) -> Array:
    return np.array(list(itertools.product((-1, 0, 1), repeat=count)))


def _shortened(repeats: Array) -> Array:
    """Vectors of the same lattice, none of which another one or two can shorten (Minkowski)."""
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
    """One of each opposite pair of the lattice points whose Wigner-Seitz cells share a face with
    the origin's: the midpoint of such a step is nearest to its two ends alone."""
    points = _combinations(len(repeats)) @ repeats
    steps = points[len(points) // 2 + 1 :]
    ratios = np.sum((points - steps[:, None] / 2) ** 2, 2) / np.sum(steps**2 / 4, 1)[:, None]
    return list(steps[(ratios < 1 + 1e-9).sum(1) == 2])


def displacement(sites: Sites, atoms: Sequence[int]) -> Displacement:
    lattice, (count, axes) = _Lattice(sites.repeats), sites.places.shape

    def gap_of(atom: int) -> geometry.Vector:
        place = sites.places[atom].tolist()
        return [x - at for x, at in zip(geometry.particle(atom, axes), place, strict=True)]

    if sites.drifts:
        everyones = lattice.without_common_shift([gap_of(atom) for atom in range(count)])
        gaps = [everyones[atom] for atom in atoms]
    else:
        gaps = [lattice.nearest_image(gap_of(atom)) for atom in atoms]
    squares = [total(part * part for part in gap) for gap in gaps]
    largest = node("sqrt", functools.reduce(lambda a, b: where(a, b, a, b), squares))
    smooth = total(square ** (_NORM // 2) for square in squares) ** (1 / _NORM)
    return Displacement(largest, smooth if squares[1:] else largest, tuple(atoms), sites)


def smoothed(expression: Expr, displacements: Iterable[Displacement]) -> Expr:
    """With the smooth maximum in place of each largest displacement."""
    for each in displacements:
        expression = substituted(expression, each.largest, each.smooth)
    return expression
