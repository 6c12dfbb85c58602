"""This module evaluates a formula on either side of the places where its angles wrap around."""

from collections.abc import Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import (
    Expr,
    absolute,
    angles_in,
    in_order,
    node,
    variable,
    where,
)

Seam = tuple[Expr, Expr, Expr]
"""A seam is an angle or a periodic coordinate, with the lower and the upper end of its range."""


def seams_of(formula: Expr) -> list[Seam]:
    return [(angle, -edge, edge) for angle, edge in angles_in(formula)]


def on_both_sides(formula: Expr, seams: Sequence[Seam], x: Array) -> Array:
    """Return the values (2, seams, n) with each angle in turn at its ends, and all else at x[d, n].

    Two more variables choose the angle and the end. A copy of the formula for each angle would take
    a time that grows as the square of its length."""
    found = np.empty((2, len(seams), x.shape[1]))
    if not seams:
        return found
    chosen, is_upper = variable(len(x)), variable(len(x) + 1)
    numbers = {seam[0]: number for number, seam in enumerate(seams)}
    copies: dict[Expr, Expr] = {}
    for each in in_order([formula]):
        copies[each] = node(each.op, *(copies[arg] for arg in each.args)) if each.args else each
        if (number := numbers.get(each)) is not None:
            end = where(is_upper, 0.0, seams[number][2], seams[number][1])
            copies[each] = where(absolute(chosen - number), 0.0, copies[each], end)
    term, sides = Term.single(copies[formula], len(x) + 2), np.repeat([0.0, 1.0], x.shape[1])
    for some in np.array_split(np.arange(len(seams)), 1 + len(seams) * x.size // 2**20):
        choices = [some.repeat(len(sides)), np.tile(sides, len(some))]
        values = term_values(term, np.vstack([np.tile(x, 2 * len(some)), *choices]))
        found[:, some] = values.reshape(len(some), 2, x.shape[1]).swapaxes(0, 1)
    return found
