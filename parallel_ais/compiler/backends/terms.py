"""A term applies one expression to many rows of coordinates: bonds, lattice sites or features."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.pairs import PairSum
from parallel_ais.compiler.backends.shared_rows import (
    SharedRows,
    emitted,
    partials,
    those_that_share,
)
from parallel_ais.compiler.backends.simd import F64, Memory, Routine, Value
from parallel_ais.compiler.backends.tape import Tape, TapeInRoutine
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import (
    ONE,
    Expr,
    as_expr,
    in_order,
    variable,
    with_leaves,
)
from parallel_ais.compiler.graphs.like_terms import like_terms
from parallel_ais.compiler.graphs.roots import without_needless_roots

SUM_LANES = 8
"""The fields of `compile_sum` need only a multiple of this many points, and not of LANES."""
_MOST_CODE = 4000
"""LLVM compiles so many operations in a second or two. Single rows beyond that go on a tape."""
_CODE_OF_A_TERM, _CODE_OF_A_FUNCTION = 100, 10
"""A term's own loops compile as slowly as 100 additions, and an exp or a sine as 10."""
_ARITHMETIC = frozenset("add sub mul div where reciprocal sqrt floor lookup".split())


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
        """Make a term of one row from an expression whose variables are the coordinates."""
        return cls(expression, _all_coordinates(dimension), np.zeros((1, 0)))

    @property
    def rows(self) -> int:
        return len(self.indices)

    def row(self, number: int) -> Expr:
        """Return the row of this number as an expression of the coordinates themselves."""
        if self.indices is _all_coordinates(self.indices.shape[1]) and not self.parameters.size:
            return self.expression

        def in_place_of(leaf: Expr) -> Expr:
            if leaf.op == "variable":
                return variable(int(self.indices[number, leaf.value]))
            return as_expr(self.parameters[number, leaf.value]) if leaf.op == "parameter" else leaf

        return with_leaves(self.expression, in_place_of)


@functools.cache
def _all_coordinates(dimension: int) -> Array:
    """Return the one row of all coordinates, with shape (1, d). Thousands of features share it."""
    return np.arange(dimension, dtype=np.int64)[None]


class TermRow:
    """It emits one row of a term for the walkers that start at `column`."""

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

    def _evaluate(self, outputs: Sequence[Expr]) -> list[Value]:
        return emitted(self.routine, outputs, self.lanes, self._offset, self._parameter)

    def value(self) -> Value:
        return self._evaluate([self._expression])[0]

    def add_gradient(self, factor: Value | float) -> Value:
        """Add factor x the row's gradient to the routine's, and return the row's value."""
        slopes = partials([(self._expression, ONE)])
        value, *emitted_slopes = self._evaluate([self._expression, *slopes.values()])
        for position, slope in zip(slopes, emitted_slopes, strict=True):
            self.routine.gradient.add(self._offset(position), slope * factor)
        return value


@contextmanager
def each_row(routine: Routine, term: Term, column: Value, lanes: int) -> Iterator[TermRow]:
    with routine.loop(term.rows) as row:
        yield TermRow(routine, term, row, column, lanes)


def clear_gradient(routine: Routine, dimension: int, column: Value, lanes: int) -> None:
    with routine.loop(dimension) as axis:
        routine.gradient.store(axis * routine.count + column, routine.constant(0, F64, lanes))


def _code_for(term: Term) -> float:
    """Estimate the term's code, in additions, if it were compiled and not put on a tape."""
    operations = [each.op for each in in_order([term.expression]) if each.args]
    if "sums" in operations:
        return math.inf
    return _CODE_OF_A_TERM + sum(
        1 if op in _ARITHMETIC else _CODE_OF_A_FUNCTION for op in operations
    )


def is_short(terms: Sequence[Term]) -> bool:
    """Say whether each of these terms alone would be compiled, and not put on a tape."""
    return all(_code_for(term) <= _MOST_CODE for term in terms)


class TermRows:
    """It emits all rows of some terms, numbered through. The code's size is bounded: single rows
    that would exceed it share one tape, as all of them do without `optimise`."""

    def __init__(
        self, routine: Routine, terms: Sequence[Term], lanes: int, optimise: bool,
        with_gradient: bool = True,
    ) -> None:  # fmt: skip
        self._routine, self._lanes = routine, lanes
        room, taped = float(_MOST_CODE * optimise), dict[int, Expr]()
        firsts = itertools.accumulate((term.rows for term in terms), initial=0)
        self._compiled: list[tuple[int, Term]] = []
        for first, term in zip(firsts, terms, strict=False):
            if (code := _code_for(term) if term.rows == 1 else 0) <= room:
                self._compiled.append((first, term))
                room -= code
            else:
                taped[first] = without_needless_roots(term.row(0))
        self._groups: list[SharedRows | TapeInRoutine] = []
        if shared := self._take_those_that_share():
            self._groups.append(SharedRows(routine, shared, lanes))
        if taped:
            tape = Tape([*taped.values()], lanes, with_gradient)
            self._groups.append(TapeInRoutine(routine, tape, [*taped]))

    def _take_those_that_share(self) -> dict[int, Expr]:
        single = {n: without_needless_roots(t.row(0)) for n, t in self._compiled if t.rows == 1}
        shared = those_that_share(single)
        self._compiled = [(n, t) for n, t in self._compiled if t.rows != 1 or n not in shared]
        return shared

    def _each_compiled(self, column: Value) -> Iterator[tuple[Value, TermRow]]:
        for first, term in self._compiled:
            with each_row(self._routine, term, column, self._lanes) as row:
                yield row.row + first, row

    def each_value(self, column: Value) -> Iterator[tuple[Value, Value]]:
        """Yield each row's number and value, for the walkers that start at `column`."""
        yield from ((number, row.value()) for number, row in self._each_compiled(column))
        for group in self._groups:
            yield from group.each_value(column)

    def add_gradients(self, column: Value, factor: Callable[[Value], Value]) -> None:
        """Add each gradient times the factor of its number. `each_value` must have come before."""
        for number, row in self._each_compiled(column):
            row.add_gradient(factor(number))
        for group in self._groups:
            group.add_gradients(column, factor)

    def add_up(self, column: Value, total: Memory) -> None:
        """Add all values to a register, and all gradients to the routine's."""
        for _, row in self._each_compiled(column):
            total.add(0, row.add_gradient(1.0))
        for group in self._groups:
            for _, value in group.each_value(column):
                total.add(0, value)
            group.add_gradients(column, lambda _: self._routine.constant(1, F64, self._lanes))


def _in_rows(term: Term, dimension: int) -> list[Term]:
    """Return terms with the same sum. If the term is one long row, its like terms become rows."""
    if term.rows != 1 or is_short([term]):
        return [term]
    groups, others = like_terms(term.row(0))
    return (
        [*(Term.over(*each) for each in groups), Term.single(others, dimension)]
        if groups
        else [term]
    )


def compile_sum(terms: Sequence[Term | PairSum], dimension: int, optimise: bool = True) -> Field:
    """Return the field that sums all rows of all terms. Without `optimise` it is made sooner."""
    routine = Routine()
    parts = [part for t in terms if isinstance(t, Term) for part in _in_rows(t, dimension)]
    rows = TermRows(routine, parts, SUM_LANES, optimise)
    with routine.loop(routine.count, SUM_LANES) as column:
        clear_gradient(routine, dimension, column, SUM_LANES)
        total = routine.register(routine.constant(0, F64, SUM_LANES))
        rows.add_up(column, total)
        routine.value.store(column, total.load(0, SUM_LANES))
        for term in terms:
            if isinstance(term, PairSum):
                term.add_to(routine, column, SUM_LANES)
    return Field(routine.finish(), dimension, routine)
