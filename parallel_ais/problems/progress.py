"""The states' own function: how far a configuration has come on the way from A to B.

It is 0 on the rim of A and 1 on the rim of B, and runs on to about -1 and 2 inside them. So each of
its levels in between separates the states, and every transition must pass it. It knows nothing but
the two conditions, and so treats alike all the exits that they treat alike.

Stored networks have it as an input, so its form is part of the stored format.
"""

import functools

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import (
    Expr,
    absolute,
    angles_in,
    node,
    substituted,
    total,
    where,
)
from parallel_ais.problems.language.displacement import smoothed
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import AllOf, Below, Region

PROGRESS_RANGE = -1.0, 2.0
_SHAKE, _SHAKES = 0.01, 8
"""In nm, about as far as an atom vibrates. A start on the rim then still gives a scale."""


def _least(first: Expr, second: Expr) -> Expr:
    return where(first, second, second, first)


def _greatest(first: Expr, second: Expr) -> Expr:
    return where(first, second, first, second)


def _values(expression: Expr, x: Array) -> Array:
    return term_values(Term.single(expression, len(x)), x)[0]


def _margin(region: Region, problem: Problem, starts: Array) -> Expr:
    """It is negative inside the region. Each comparison counts in units of its range around the
    starts, so that angles and lengths can be mixed."""
    if isinstance(region, Below):
        assert isinstance(region.margin, Expr)
        size = float(np.ptp(region.values(starts))) or 1.0
        return smoothed(region.margin, problem.displacements) / size
    parts = [_margin(part, problem, starts) for part in region.parts]
    if not isinstance(region, AllOf):
        return functools.reduce(_least, parts)
    outside = node("sqrt", total(where(part, 0.0, part * part, 0.0) for part in parts))
    return outside + _least(functools.reduce(_greatest, parts), total(()))


def _periodic(margin: Expr, starts: Array) -> Expr:
    """A range of an angle is as near as the nearest of its images, a turn apart."""
    for angle, edge in angles_in(margin):
        before, after = (_values(substituted(margin, angle, e), starts) for e in (edge, -edge))
        if not np.allclose(before, after):
            images = (substituted(margin, angle, angle + 2 * e) for e in (edge, -edge))
            margin = functools.reduce(_least, images, margin)
    return margin


def progress_of(problem: Problem) -> Expr:
    """The conditions of both states must be formulas."""
    starts = np.column_stack([problem.a.start, problem.b.start] * _SHAKES)
    # numpy promises never to change this generator's stream.
    starts = starts + _SHAKE * np.random.RandomState(0).normal(size=starts.shape)
    a, b = (
        _periodic(_margin(state.region, problem, starts), starts)
        for state in (problem.a, problem.b)
    )
    return (a - where(b, 0.0, 0.0, 2 * b)) / (absolute(a) + absolute(b))
