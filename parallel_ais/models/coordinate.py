"""The coordinate that the windows follow, and the test of whether a shot has arrived.

At first the coordinate is the states' own function s (problems/progress.py). Once a network has
shown that it knows better, a flattened committor built on its z takes over between the states. Like
s it is 0 and 1 on the rims, and inside the states the coordinate stays s. So whatever the network
does, every level between 0 and 1 separates A from B.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.terms import SUM_LANES, Term, compile_sum, is_short
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import ONE, Expr, where
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.progress import progress_of
from parallel_ais.problems.states import AllOf, Below, Region

IN_A, BETWEEN, IN_B = -1, 0, 1
_HANDOVER = 0.08
"""The network takes over within about this much of s from each rim. With more, the middle levels
would cut through the far ends of the basins."""
_LARGEST_SCALE = 0.25
"""On z. More would squeeze both flanks of the barrier into the ends of the range."""
AtOnePoint = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Barrier:
    """Where along a coordinate y shots are undecided: logit q is steepness (y - centre)."""

    centre: float
    steepness: float

    def logit(self, level: Array) -> Array:
        return self.steepness * (level - self.centre)


def _compiled(expression: Expr, start: Array) -> AtOnePoint:
    """The gradient that it returns is overwritten by the next call."""
    term = Term.single(expression, len(start))
    field = compile_sum([term], len(start), is_short([term]))
    points = np.tile(start[:, None], SUM_LANES)
    values, slopes = np.empty(SUM_LANES), np.empty_like(points)

    def at(x: Array) -> tuple[float, Array]:
        points[:, 0] = x
        field.fill(points, values, slopes)
        return float(values[0]), slopes[:, 0]

    return at


def _inside(region: Region) -> Expr:
    """1 in the region, and 0 outside."""
    if isinstance(region, Below):
        assert isinstance(region.margin, Expr)
        return where(region.margin, 0.0, 0.0, 1.0)
    parts = [_inside(part) for part in region.parts]
    if isinstance(region, AllOf):
        return math.prod(parts, start=ONE)
    return 1 - math.prod((1 - part for part in parts), start=ONE)


class Coordinate:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._network: tuple[Field, Barrier] | None = None

    @functools.cached_property
    def _progress(self) -> AtOnePoint:
        return _compiled(progress_of(self._problem), self._problem.a.start)

    @functools.cached_property
    def _side(self) -> AtOnePoint:
        a, b = self._problem.a, self._problem.b
        return _compiled(_inside(b.region) - _inside(a.region), a.start)

    def follow(self, network: Field, barrier: Barrier) -> None:
        """`barrier` is that of s. It sets the scale, so that a z that is still s changes little."""
        self._network = network, barrier

    def side(self, x: Array) -> int:
        """IN_A, BETWEEN or IN_B, by the conditions as the user wrote them."""
        return round(self._side(x)[0])

    def progress(self, x: Array) -> Array:
        """s at the rows of x[n, d]."""
        return np.array([self._progress(row)[0] for row in x])

    def at(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient at one point x[d]."""
        s, slope = self._progress(x)
        if self._network is None or not 0 < s < 1:
            return s, slope
        network, barrier = self._network
        (z, steepest), scale = network(x[:, None]), min(4 / barrier.steepness, _LARGEST_SCALE)
        a, b = math.tanh(s / _HANDOVER), math.tanh((1 - s) / _HANDOVER)
        level = float(expit(scale * z[0] + math.log(a / b)))
        by_s = (1 / a - a + 1 / b - b) / _HANDOVER
        return level, level * (1 - level) * (by_s * slope + scale * steepest[:, 0])
