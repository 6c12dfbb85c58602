"""A region of space is a comparison, or a union or an intersection of regions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.backends.torch_backend import BatchFunction, as_rows, evaluate_term
from parallel_ais.compiler.graphs.expression import (
    Expr,
)


@dataclass(frozen=True)
class Below:
    """Here the margin is at most zero. It is an expression, or a torch function of x[n, d]."""

    margin: Expr | BatchFunction

    def margins(self, x: Tensor) -> Tensor:
        if isinstance(self.margin, Expr):
            return evaluate_term(Term.single(self.margin, x.shape[1]), x)[:, 0]
        return self.margin(x).reshape(-1)

    def values(self, x: Array) -> Array:
        """Return the margins at x[d, n], with shape (n,)."""
        if isinstance(self.margin, Expr):
            return term_values(Term.single(self.margin, len(x)), x)[0]
        return self.margins(as_rows(x)).detach().numpy()


@dataclass(frozen=True)
class AllOf:
    parts: tuple["Region", ...]


@dataclass(frozen=True)
class AnyOf:
    parts: tuple["Region", ...]


Region = Below | AllOf | AnyOf


def comparisons(region: Region) -> Iterator[Below]:
    if isinstance(region, Below):
        yield region
    else:
        for part in region.parts:
            yield from comparisons(part)


def complement(region: Region) -> Region:
    if isinstance(region, Below):
        margin = region.margin
        return Below(-margin if isinstance(margin, Expr) else lambda x: -margin(x))
    parts = tuple(map(complement, region.parts))
    return AnyOf(parts) if isinstance(region, AllOf) else AllOf(parts)


def contains(region: Region, x: Array) -> Array:
    """Say whether each column of x[d, n] lies in the region."""
    if isinstance(region, Below):
        return region.values(x) <= 0
    inside = np.array([contains(part, x) for part in region.parts])
    return np.asarray(inside.all(0) if isinstance(region, AllOf) else inside.any(0))


def margins_of(*regions: Region) -> list[Expr]:
    margins = [part.margin for region in regions for part in comparisons(region)]
    return [margin for margin in margins if isinstance(margin, Expr)]
