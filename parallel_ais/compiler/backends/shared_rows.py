"""Formulas with parts in common are emitted together, so that each part is computed only once.

A network's inputs often are such formulas: the states' conditions, the function that is built from
both, and the potential's sums may all read the same long combinations of coordinates.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

from parallel_ais.compiler.backends.elementary import OPERATIONS, place_of
from parallel_ais.compiler.backends.simd import F64, Routine, Value
from parallel_ais.compiler.graphs.derivatives import pulled_back
from parallel_ais.compiler.graphs.expression import ZERO, Expr, in_order, interpret, parameter


def emitted(
    routine: Routine, outputs: Sequence[Expr], lanes: int, offset: Callable[[int], Value],
    parameters: Callable[[int], Value],
) -> list[Value]:  # fmt: skip
    """Emit the outputs. `offset` says where in the routine's x each variable is."""
    leaves = {
        "const": lambda number: routine.constant(number, F64, lanes),
        "variable": lambda position: routine.x.load(offset(position), lanes),
        "parameter": parameters,
        "array": lambda numbers: place_of(numbers, routine, lanes),
    }
    return interpret(outputs, OPERATIONS, leaves)


def partials(seeds: Sequence[tuple[Expr, Expr]]) -> dict[int, Expr]:
    """Differentiate the sum of the outputs, each times its seed, by the variables that it has."""
    adjoints = pulled_back(seeds).items()
    found = {n.value: s for n, s in adjoints if n.op == "variable" and s is not ZERO}
    return {position: found[position] for position in sorted(found)}


def those_that_share(formulas: Mapping[int, Expr]) -> dict[int, Expr]:
    """Return the formulas that have an operation in common with another."""
    operations = {n: [part for part in in_order([f]) if part.args] for n, f in formulas.items()}
    users = Counter(part for parts in operations.values() for part in parts)
    return {n: f for n, f in formulas.items() if any(users[part] > 1 for part in operations[n])}


class SharedRows:
    """It emits formulas of the coordinates, for the walkers that start at a column."""

    def __init__(self, routine: Routine, formulas: Mapping[int, Expr], lanes: int) -> None:
        """The keys are the labels by which the caller knows the formulas."""
        self._routine, self._formulas, self._lanes = routine, list(formulas.values()), lanes
        self._labels = [routine.integer(label) for label in formulas]

    def _offset(self, column: Value) -> Callable[[int], Value]:
        return lambda axis: self._routine.count * axis + column

    def _emitted(self, outputs: Sequence[Expr], column: Value, factors: list[Value]) -> list[Value]:
        offset = self._offset(column)
        return emitted(self._routine, outputs, self._lanes, offset, factors.__getitem__)

    def each_value(self, column: Value) -> Iterator[tuple[Value, Value]]:
        """Yield each formula's label and value."""
        yield from zip(self._labels, self._emitted(self._formulas, column, []), strict=True)

    def add_gradients(self, column: Value, factor: Callable[[Value], Value]) -> None:
        """Add each gradient times the factor of its label."""
        slopes = partials([(each, parameter(n)) for n, each in enumerate(self._formulas)])
        values = self._emitted([*slopes.values()], column, [*map(factor, self._labels)])
        for axis, value in zip(slopes, values, strict=True):
            self._routine.gradient.add(self._offset(column)(axis), value)
