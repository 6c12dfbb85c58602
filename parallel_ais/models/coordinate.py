"""This module gives the windows their coordinate, and tests whether a shot has arrived.

At first the coordinate is the states' own function s (problems/progress.py). Once a network has
shown that it knows better, a flattened committor built on its z takes over between the states. Like
s it is 0 and 1 on the rims, and inside the states the coordinate stays s. So whatever the network
does, every level between 0 and 1 separates A from B.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.terms import SUM_LANES
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.kernels import call_field, exp, helper, kernel, tanh
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.progress import progress_field

IN_A, BETWEEN, IN_B = -1, 0, 1
_HANDOVER = 0.08
"""The network takes over within about this much of s from each rim. With more, the middle levels
would cut through the far ends of the basins."""
_LARGEST_SCALE, _FULL_RANGE = 0.25, 2.0
"""The scale on z is at most the first, and the scale times the barrier's height at most the second.
More would squeeze both flanks into the ends of the range."""
AtOnePoint = Callable[[Array], tuple[float, Array]]
Form = tuple[int, int, float]
"""Kernels take the coordinate as the address of s, that of z or 0, and the scale on z."""


@dataclass(frozen=True)
class Barrier:
    """Along a coordinate y, logit q is steepness (y - centre). Shots are undecided at `centre`."""

    centre: float
    steepness: float

    def logit(self, level: Array) -> Array:
        return self.steepness * (level - self.centre)


def scale_for(height: float) -> float:
    """Return the scale on z, which falls from the barrier to a basin by about `height`, in kT."""
    return min(_FULL_RANGE / max(height, 1.0), _LARGEST_SCALE)


def _at_one_point(field: Field) -> AtOnePoint:
    """Wrap a field for single points. Each call overwrites the gradient that the last returned."""
    points = np.empty((field.dimension, SUM_LANES))
    values, slopes = np.empty(SUM_LANES), np.empty_like(points)
    fill = field.filler(points, values, slopes)

    def at(x: Array) -> tuple[float, Array]:
        points[:] = x[:, None]
        fill()
        return float(values[0]), slopes[:, 0]

    return at


@kernel
def _hand_over(level: Array, slope: Array, z: Array, rise: Array, scale: float) -> None:
    """Turn s[n] and its gradient[d, n] into the level and its gradient. z is used up.

    Between the states, the level's logit is scale z + log(a / b)."""
    for i in range(len(level)):
        s = level[i]
        a, b = tanh(s / _HANDOVER), tanh((1 - s) / _HANDOVER)
        new, is_between = a / (a + b * exp(-scale * z[i])), (s > 0) & (s < 1)
        by_s = new * (1 - new) * (1 / a - a + 1 / b - b) / _HANDOVER
        level[i], z[i] = new if is_between else s, by_s if is_between else 1.0
    for axis in range(len(slope)):
        for i in range(len(level)):
            by_z = scale * level[i] * (1 - level[i])
            slope[axis, i] = z[i] * slope[axis, i] + (by_z * rise[axis, i] if by_z > 0 else 0.0)


@helper
def fill_levels(form: Form, x: Array, level: Array, slope: Array, z: Array, rise: Array) -> bool:
    """Fill level[n] and slope[d, n] at x[d, n], and return False if a field failed.

    `z` and `rise` are scratch arrays of those two shapes."""
    if call_field(form[0], x, level, slope):
        return False
    if form[1] == 0:
        return True
    if call_field(form[1], x, z, rise):
        return False
    _hand_over(level, slope, z, rise, form[2])
    return True


class Coordinate:
    def __init__(self, problem: Problem, margin_sizes: Array) -> None:
        self._problem, self._sizes = problem, margin_sizes
        self._network: Field | None = None
        self._scale = 0.0
        self.core = 0.0
        """A shot has arrived in A once s is at or below this."""

    @functools.cached_property
    def _smooth(self) -> Field:
        return progress_field(self._problem, self._sizes, is_smooth=True)

    @functools.cached_property
    def exact(self) -> Field:
        """This is s by the user's own conditions. It is at most 0 in A, and at least 1 in B."""
        return progress_field(self._problem, self._sizes, is_smooth=False)

    @functools.cached_property
    def _one_point(self) -> tuple[AtOnePoint, AtOnePoint]:
        return _at_one_point(self._smooth), _at_one_point(self.exact)

    def follow(self, network: Field, scale: float) -> None:
        self._network, self._scale = network, scale

    @property
    def form(self) -> Form:
        return self._smooth.address, self._network.address if self._network else 0, self._scale

    def raise_failure(self) -> None:
        """Raise what a Python function raised inside a kernel."""
        for field in filter(None, (self._smooth, self.exact, self._network)):
            field.raise_failure()

    def side(self, x: Array) -> int:
        """Return IN_A, BETWEEN or IN_B for one point x[d]."""
        s = self._one_point[1](x)[0]
        return IN_A if s <= self.core else IN_B if s >= 1 else BETWEEN

    def progress(self, x: Array) -> Array:
        """Return the states' own function s at the rows of x[n, d]."""
        return self._smooth(x.T)[0]

    def levels(self, x: Array) -> Array:
        """Return the coordinate at the rows of x[n, d]."""
        levels, slopes = self._smooth(x.T)
        return levels if self._network is None else self._handed_over(x.T, levels, slopes)[0]

    def _handed_over(self, x: Array, s: Array, slope: Array) -> tuple[Array, Array]:
        assert self._network is not None
        level, slope, z, rise = (
            np.array(each, order="C") for each in (s, slope, *self._network(x))
        )
        _hand_over(level, slope, z, rise, self._scale)
        return level, slope

    def at(self, x: Array) -> tuple[float, Array]:
        """Return the coordinate and its gradient at one point x[d]."""
        s, slope = self._one_point[0](x)
        if self._network is None or not 0 < s < 1:
            return s, slope
        level, slope = self._handed_over(x[:, None], np.array([s]), slope[:, None])
        return float(level[0]), slope[:, 0]
