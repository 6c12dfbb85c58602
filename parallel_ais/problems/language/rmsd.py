"""The rmsd is a group's root-mean-square distance from a reference, at the best shift and turn.

The best overlap is the largest root of a quartic in the correlations of the two structures
(Theobald, Acta Cryst. A 61, 478, 2005). A fixed number of steps finds it, so it is an ordinary
expression, whose gradient needs nothing special.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import Expr, node, parameter, total, variable, where
from parallel_ais.compiler.graphs.row_sums import Body, row_sums
from parallel_ais.problems import geometry
from parallel_ais.problems.language.whole_groups import WholeGroup

_STEPS = 12
"""Halley's method takes so many steps. Three or four reach the last digit, but for a near mirror
image of a symmetric reference, where several turns fit about equally well."""
_FLATTEST = 1e-13
"""A slope of the scaled quartic below this is rounding, as it is for a straight reference."""
_ROUNDING = 1e-13
"""A squared deviation below this share of the squared radius of gyration counts as 0, and so is
never negative."""


def _squares(vectors: Sequence[geometry.Vector]) -> Expr:
    return total(geometry.dot(vector, vector) for vector in vectors)


def _best_overlap(rows: Sequence[geometry.Vector]) -> Expr:
    """Return the largest trace of a rotation times this matrix. A reflection is not allowed."""
    if len(rows) == 1:
        return rows[0][0]
    if len(rows) == 2:
        return node("sqrt", (rows[0][0] + rows[1][1]) ** 2 + (rows[0][1] - rows[1][0]) ** 2)
    cofactors = [geometry.cross(rows[j], rows[k]) for j, k in ((1, 2), (2, 0), (0, 1))]
    size, minors, determinant = (
        _squares(rows),
        _squares(cofactors),
        geometry.dot(rows[0], cofactors[0]),
    )
    # All roots are real, so the steps fall steadily from this bound to the largest.
    root = node("sqrt", size + 2 * node("sqrt", 3 * minors))
    constant, linear = 4 * minors, 8 * determinant
    for _ in range(_STEPS):
        excess = root * root - size
        value, slope = excess * excess - constant - linear * root, 4 * root * excess - linear
        half_bend = 6 * excess + 4 * size
        root = root - value * slope / (slope * slope - value * half_bend + _FLATTEST**2)
    return root


@dataclass(frozen=True)
class Fit(Body):
    """This one row turns a group's sums into its rmsd. It is compiled once for all groups, and an
    export can tell it from other formulas."""

    @staticmethod
    def compared(fit: Expr) -> tuple[Expr, Array]:
        """Return, for such a node, the group's sums and its centred places in the reference."""
        sums, (count, spread) = fit.args[1].args[0], fit.args[0].value.parameters[0]
        return sums, sums.args[0].value.parameters * count * spread


@functools.cache
def _fit(axes: int) -> Fit:
    square, *sums = map(variable, range(1 + axes + axes * axes))
    count, spread = parameter(0), parameter(1)
    mean, correlations = [part / count for part in sums[:axes]], sums[axes:]
    overlap = _best_overlap([correlations[at : at + axes] for at in range(0, axes * axes, axes)])
    deviation = square / count - geometry.dot(mean, mean) + spread - 2 * spread * overlap
    return Fit((node("sqrt", where(_ROUNDING * spread, deviation, 0.0, deviation)),))


def rmsd(group: WholeGroup, reference: Array) -> Expr:
    """All members weigh the same. `reference` (members, axes) has their places, made whole."""
    count, axes = reference.shape
    centred = reference - reference.mean(0)
    if not (spread := float((centred**2).sum() / count)) > 0:
        raise ValueError("needs a group of at least two particles that are not in one place")
    # Along its own axes, the thin directions of a nearly straight reference keep their digits.
    frame = np.linalg.eigh(centred.T @ centred)[1]
    frame[:, 0] *= np.sign(np.linalg.det(frame))

    def summands(place: list[Expr], origin: list[Expr]) -> Body:
        at = geometry.minus(place, origin)  # so that a far drift costs no digits
        products = [x * parameter(axis) for x, axis in itertools.product(at, range(axes))]
        return Body((geometry.dot(at, at), *at, *products))

    # Scaled so that the overlap is 1 at the reference itself, in any unit of length.
    sums = group.sums(summands, centred @ frame / (count * spread))
    return row_sums(_fit(axes), sums, [range(len(sums))], [[count, spread]])[0]
