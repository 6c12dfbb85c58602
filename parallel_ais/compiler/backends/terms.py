"""One expression applied to many rows of coordinates: bonds, lattice sites, features."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.elementary import OPERATIONS
from parallel_ais.compiler.backends.long_graphs import in_pieces
from parallel_ais.compiler.backends.pairs import PairSum
from parallel_ais.compiler.backends.simd import F64, Routine, Value
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import ZERO, Expr, gradient, in_order, interpret
from parallel_ais.compiler.graphs.roots import without_needless_roots

SUM_LANES = 8
"""The fields of `compile_sum` take points in multiples of only this."""
_MOST_NODES_OPTIMISED = 800
"""Optimising a longer expression takes LLVM more time than it saves, and more than linear time."""


@dataclass(frozen=True)
class Term:
    """In row r, variable(i) is coordinate indices[r, i] and parameter(j) is parameters[r, j]."""

    expression: Expr
    indices: Array
    parameters: Array

    @classmethod
    def over(
        cls, expression: Expr, indices: ArrayLike, parameters: ArrayLike | None = None
    ) -> "Term":
        table = np.array(indices, dtype=np.int64, ndmin=2, order="C")
        values = np.zeros((len(table), 0)) if parameters is None else parameters
        return cls(expression, table, np.array(values, dtype=np.float64, ndmin=2, order="C"))

    @classmethod
    def single(cls, expression: Expr, dimension: int) -> "Term":
        """An expression whose variables are the coordinates themselves."""
        return cls.over(expression, [range(dimension)])

    @property
    def rows(self) -> int:
        return len(self.indices)


class TermRow:
    """Emits one row of a term for the walkers that start at column `column`."""

    def __init__(self, routine: Routine, term: Term, row: Value, column: Value, lanes: int) -> None:
        self.routine, self.term, self.row = routine, term, row
        self.column, self.lanes = column, lanes
        self._expression = without_needless_roots(term.expression)

    def _offset(self, position: int) -> Value:
        indices = self.term.indices
        if len(indices) == 1:
            return self.routine.count * int(indices[0, position]) + self.column
        coordinate = self.routine.array(indices).load(self.row * indices.shape[1] + position)
        return coordinate * self.routine.count + self.column

    def _parameter(self, position: int) -> Value:
        table = self.term.parameters
        scalar = self.routine.array(table).load(self.row * table.shape[1] + position)
        return scalar.spread(self.lanes)

    def _evaluate(self, outputs: Sequence[Expr]) -> Iterator[Value]:
        leaves: dict[str, Callable[[Any], Value]] = {
            "const": lambda number: self.routine.constant(number, F64, self.lanes),
            "variable": lambda position: self.routine.x.load(self._offset(position), self.lanes),
            "parameter": self._parameter,
        }
        if self.routine.optimise or is_short([self.term]):
            return iter(interpret(outputs, OPERATIONS, leaves))
        return in_pieces(self.routine, outputs, leaves, self.lanes)

    def value(self) -> Value:
        return next(self._evaluate([self._expression]))

    def add_gradient(self, factor: Value | float) -> Value:
        """Add factor x the row's gradient to the routine's, and return the row's value."""
        partials = gradient(self._expression, self.term.indices.shape[1])
        used = [position for position, partial in enumerate(partials) if partial is not ZERO]
        value = next(slopes := self._evaluate([self._expression, *(partials[i] for i in used)]))
        for position, slope in zip(used, slopes, strict=True):
            self.routine.gradient.add(self._offset(position), slope * factor)
        return value


@contextmanager
def each_row(routine: Routine, term: Term, column: Value, lanes: int) -> Iterator[TermRow]:
    with routine.loop(term.rows) as row:
        yield TermRow(routine, term, row, column, lanes)


def clear_gradient(routine: Routine, dimension: int, column: Value, lanes: int) -> None:
    with routine.loop(dimension) as axis:
        routine.gradient.store(axis * routine.count + column, routine.constant(0, F64, lanes))


def is_short(terms: Sequence[Term]) -> bool:
    """Whether the code for these terms is worth optimising."""
    return all(len(in_order([term.expression])) <= _MOST_NODES_OPTIMISED for term in terms)


def compile_sum(terms: Sequence[Term | PairSum], dimension: int, optimise: bool = True) -> Field:
    """The field that sums all rows of all terms."""
    routine = Routine(optimise)
    with routine.loop(routine.count, SUM_LANES) as column:
        clear_gradient(routine, dimension, column, SUM_LANES)
        total = routine.register(routine.constant(0, F64, SUM_LANES))
        for term in terms:
            if isinstance(term, Term):
                with each_row(routine, term, column, SUM_LANES) as row:
                    total.add(0, row.add_gradient(1.0))
        routine.value.store(column, total.load(0, SUM_LANES))
        for term in terms:
            if isinstance(term, PairSum):
                term.add_to(routine, column, SUM_LANES)
    return Field(routine.finish(), dimension, routine)
