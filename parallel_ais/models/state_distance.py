"""A state's distance is a smooth function that is 0 inside it, and levels off near 1 outside."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.terms import Term, compile_sum, is_short
from parallel_ais.compiler.backends.torch_backend import torch_field
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import (
    ONE,
    Expr,
    Operand,
    has_kinks,
    node,
    parameter,
    total,
    where,
)
from parallel_ais.problems.seams import on_both_sides, seams_of
from parallel_ais.problems.states import AllOf, Below, Region, comparisons, complement


def _combine(region: Region, leaf: Callable[[Below], Any], norm: Callable[[list], Any]) -> Any:
    """Unions become products and intersections norms, since min and max would put kinks in q."""
    if isinstance(region, Below):
        return leaf(region)
    parts = [_combine(part, leaf, norm) for part in region.parts]
    if isinstance(region, AllOf):
        return norm(parts)
    product = parts[0]
    for part in parts[1:]:
        product = product * part
    return product


@lru_cache(maxsize=4)
def _compiled(expression: Expr, lengths: tuple[float, ...], dimension: int) -> Field:
    """Fields are cached, since a rebuilt objective needs the same ones. The expression's parameters
    are one over the lengths. As constants, they would make other code for every seed."""
    term = Term.over(expression, [range(dimension)], [1 / np.array(lengths)])
    return compile_sum([term], dimension, is_short([term]))


class StateDistance:
    """It is 0 in the region, and at first rises linearly. Each comparison has its own length."""

    def __init__(self, region: Region, lengths: Sequence[float], dimension: int) -> None:
        self.region, self.lengths = region, [float(length) for length in lengths]
        margins = [comparison.margin for comparison in comparisons(region)]
        self.smooth = all(isinstance(m, Expr) and not has_kinks(m) for m in margins)
        self.dimension, self._is_formula = dimension, all(isinstance(m, Expr) for m in margins)

    @cached_property
    def field(self) -> Field:
        if self._is_formula:
            expression = self._expression(map(parameter, range(len(self.lengths))))
            return _compiled(expression, tuple(self.lengths), self.dimension)
        return torch_field(self.in_torch, self.dimension)

    def expression(self) -> Expr:
        """Return the distance as an expression. All margins must be formulas."""
        return self._expression(1 / length for length in self.lengths)

    def _expression(self, inverse_lengths: Iterator[Operand]) -> Expr:
        def leaf(comparison: Below) -> Expr:
            margin = ONE * comparison.margin  # type: ignore[operator]
            return where(margin, 0.0, node("tanh", margin * next(inverse_lengths)), 0.0)

        return _combine(self.region, leaf, lambda parts: node("sqrt", total(p * p for p in parts)))

    def depth(self, x: Array) -> Array:
        """Return the mirror image: 0 outside the region, and about 1 well inside it."""
        inward = StateDistance(complement(self.region), self.lengths, self.dimension)
        return inward.values(x)

    def jump_at_seams(self, x: Array) -> float:
        """Return the most that the distance changes where an angle in its condition wraps around,
        with the other coordinates as at x[d, n]."""
        if not self._is_formula:
            return 0.0
        distance = self.expression()
        before, after = on_both_sides(distance, seams_of(distance), x)
        return float(np.nan_to_num(np.abs(after - before)).max(initial=0.0))

    def values(self, x: Array) -> Array:
        """Return the distance at x[d, n], without compiling anything."""
        lengths = iter(self.lengths)
        return _combine(
            self.region,
            lambda comparison: np.tanh(np.maximum(comparison.values(x), 0) / next(lengths)),
            lambda parts: np.linalg.norm(parts, axis=0),
        )

    def in_torch(self, x: Tensor) -> Tensor:
        lengths = iter(self.lengths)
        return _combine(
            self.region,
            lambda comparison: torch.tanh(torch.relu(comparison.margins(x)) / next(lengths)),
            lambda parts: torch.linalg.vector_norm(torch.stack(parts), dim=0),
        )
