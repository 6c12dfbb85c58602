"""What is steered to get a system from A to B: the functions in the states' conditions.

The user has said with them what must change. All else follows by itself, at the true temperature.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.backends.torch_backend import torch_field
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import Expr, angles_in
from parallel_ais.problems.language.displacement import smoothed
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import comparisons

_TURNS = 0.5
"""In radians. An angle that differs less between the structures is not part of the transition."""
_MOST_DETOURS = 3
"""Each costs a steered run."""


@dataclass(frozen=True)
class Guide:
    field: Field
    start: float
    change: float
    is_angle: bool


def _wrapped(angle: Any) -> Any:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def guides_by_route(problem: Problem) -> list[list[Guide]]:
    """First all angles turn the short way. On each further route, one goes the long way round."""
    d, starts = problem.dimension, np.column_stack([problem.a.start, problem.b.start])
    parts = [*comparisons(problem.a.region), *comparisons(problem.b.region)]
    angles: dict[Expr, None] = {}
    others = []
    for part in parts:
        if not isinstance(part.margin, Expr):
            field: Field = torch_field(part.margins, d)
        elif found := [angle for angle, _ in angles_in(part.margin) if angle.op == "atan2"]:
            angles |= dict.fromkeys(found)
            continue
        else:
            margin = smoothed(part.margin, problem.displacements)
            field = compile_sum([Term.single(margin, d)], d, optimise=False)
        first, last = field(starts)[0]
        if (first > 0) != (last > 0):
            others.append(Guide(field, first, last - first, False))
    turning = []
    for angle in angles:
        field = compile_sum([Term.single(angle, d)], d, optimise=False)
        first, last = field(starts)[0]
        turning.append(Guide(field, first, _wrapped(last - first), True))
    turning.sort(key=lambda guide: -abs(guide.change))
    turning = [g for g in turning if abs(g.change) > _TURNS] or ([] if others else turning[:1])
    routes = [turning + others]
    for index, guide in enumerate(turning[:_MOST_DETOURS]):
        long_way = guide.change - np.copysign(2 * np.pi, guide.change)
        detour = Guide(guide.field, guide.start, long_way, True)
        routes.append([*turning[:index], detour, *turning[index + 1 :], *others])
    return routes


def shares_of_the_way(guides: list[Guide], x: Array, near: float) -> tuple[Array, Array]:
    """Each guide's at x[d, n], with its gradient. An angle is on the turn that is `near` this."""
    shares, slopes = [], []
    for guide in guides:
        value, slope = guide.field(x)
        gap = value - guide.start - near * guide.change
        shares.append(near + (_wrapped(gap) if guide.is_angle else gap) / guide.change)
        slopes.append(slope / guide.change)
    return np.array(shares), np.array(slopes)
