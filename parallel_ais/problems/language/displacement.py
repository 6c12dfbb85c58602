"""A displacement says how far the atoms of a group are from their places in state A."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import Expr, node, substituted, total, where
from parallel_ais.problems import geometry
from parallel_ais.problems.language.lattice import Lattice, dot, moved, phase_angle

_NORM = 12
"""The smooth maximum is this norm over the atoms. One atom that has moved twice as far as each of
250 others then decides it to within 1%."""


@dataclass(frozen=True)
class Sites:
    places: Array
    """The atoms are here in state A. The shape is (atoms, axes)."""
    repeats: Array
    """The system repeats after each of these rows. There may be fewer rows than axes."""
    drifts: bool
    """It is true if no atom is fixed, so that the mean displacement has to be taken off."""

    def shortest(self, gaps: Array) -> Array:
        """Return the nearest images of vectors that lie along the last axis."""
        return Lattice(self.repeats).shortest(gaps) if len(self.repeats) else gaps


@dataclass(frozen=True)
class Displacement:
    largest: Expr
    smooth: Expr
    """Windows follow this smooth maximum in place of the largest displacement."""
    atoms: tuple[int, ...]
    """The group's atoms count from 0, in the whole system."""
    sites: Sites = field(compare=False)


def _without_common_shift(lattice: Lattice, gaps: list[geometry.Vector]) -> list[geometry.Vector]:
    """Return the nearest images of the gaps, less their mean.

    Once a crystal has drifted by half a cell, its atoms' own nearest images lie on both sides,
    and their mean says nothing. So the images are taken around the circular mean."""
    for step, dual in zip(lattice.repeats, lattice.duals, strict=True):
        phases = [dot(gap, 2 * math.pi * dual) for gap in gaps]
        sine, cosine = (total(node(op, phase) for phase in phases) for op in ("sin", "cos"))
        # In whole 64ths of the cell, so that the gradient need not pass through it.
        turns = node("floor", phase_angle(sine, cosine) * (32 / math.pi) + 0.5)
        gaps = [moved(gap, turns, -step / 64) for gap in gaps]
    gaps = [lattice.nearest_image(gap) for gap in gaps]
    mean = [total(parts) / len(gaps) for parts in zip(*gaps, strict=True)]
    return [[part - common for part, common in zip(gap, mean, strict=True)] for gap in gaps]


def displacement(sites: Sites, atoms: Sequence[int]) -> Displacement:
    lattice, (count, axes) = Lattice(sites.repeats), sites.places.shape

    def gap_of(atom: int) -> geometry.Vector:
        place = sites.places[atom].tolist()
        return [x - at for x, at in zip(geometry.particle(atom, axes), place, strict=True)]

    if sites.drifts:
        everyones = _without_common_shift(lattice, [gap_of(atom) for atom in range(count)])
        gaps = [everyones[atom] for atom in atoms]
    else:
        gaps = [lattice.nearest_image(gap_of(atom)) for atom in atoms]
    squares = [total(part * part for part in gap) for gap in gaps]
    largest = node("sqrt", functools.reduce(lambda a, b: where(a, b, a, b), squares))
    smooth = total(square ** (_NORM // 2) for square in squares) ** (1 / _NORM)
    return Displacement(largest, smooth if squares[1:] else largest, tuple(atoms), sites)


def smoothed(expression: Expr, displacements: Iterable[Displacement]) -> Expr:
    """Return the expression with the smooth maximum in place of each largest displacement."""
    for each in displacements:
        expression = substituted(expression, each.largest, each.smooth)
    return expression
