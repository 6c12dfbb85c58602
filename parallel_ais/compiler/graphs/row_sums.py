"""A sum over the rows of a table is one node, so that a graph need not grow with the rows.

Written out, a bond order of 300 atoms would have ten million nodes.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.derivatives import pulled_back
from parallel_ais.compiler.graphs.expression import (
    ZERO,
    Expr,
    as_expr,
    in_order,
    item,
    node,
    static,
    variable,
)


@dataclass(frozen=True)
class Body:
    """It says what a row adds. variable(i) is the row's input i, and parameter(j) its number j."""

    summands: tuple[Expr, ...]
    gate: Expr | None = None
    """Wherever the gate is at most 0, all summands and their slopes must be exactly 0."""


@dataclass(frozen=True)
class Table:
    """Row r takes the node's inputs indices[r], and the numbers parameters[r]."""

    body: Body
    indices: Array = field(compare=False)
    parameters: Array = field(compare=False)
    digest: bytes
    """It stands for both arrays, so that equal sums are one node."""

    @property
    def sums(self) -> int:
        return len(self.body.summands)

    @cached_property
    def inputs_with_a_slope(self) -> list[int]:
        """List the inputs with a gradient. A centre that only chooses between images has none."""
        slopes = pulled_back([(summand, as_expr(1.0)) for summand in self.body.summands])
        width = self.indices.shape[1]
        columns = [i for i in range(width) if slopes.get(variable(i), ZERO) is not ZERO]
        return [int(index) for index in np.unique(self.indices[:, columns])]


def row_sums(
    body: Body, inputs: Sequence[Expr], indices: ArrayLike, parameters: ArrayLike | None = None
) -> list[Expr]:
    """Return the sum of each of the body's summands over all rows."""
    rows = np.array(indices, dtype=np.int64, ndmin=2, order="C")
    given = np.zeros((len(rows), 0)) if parameters is None else parameters
    numbers = np.array(given, dtype=np.float64, ndmin=2, order="C")
    digest = hashlib.sha256(repr((rows.shape, numbers.shape)).encode())
    for array in (rows, numbers):
        digest.update(array.tobytes())
    table = Table(body, rows, numbers, digest.digest())
    sums = node("sums", static(table), *inputs)
    return [item(sums, place) for place in range(table.sums)]


def has_row_sums(expression: Expr) -> bool:
    return any(each.op == "sums" for each in in_order([expression]))
