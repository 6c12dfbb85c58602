"""A function of the distance is summed over pairs of particles, as part of a compiled field."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.elementary import OPERATIONS, place_of
from parallel_ais.compiler.backends.neighbours import PADDING, NeighbourList, nearest_image
from parallel_ais.compiler.backends.simd import F64, Routine, Value
from parallel_ais.compiler.graphs.derivatives import gradient
from parallel_ais.compiler.graphs.expression import (
    ONE,
    Expr,
    as_expr,
    in_order,
    interpret,
    node,
    substituted,
    variable,
)

DISTANCE = variable(0)
_PAIRS_AT_ONCE = 8
_LISTED_FROM = 20
"""From so many pairs per particle on, neighbours are listed. With fewer, trying all of them for a
vector of walkers beats any search."""


def _in_squares(energy: Expr) -> Expr:
    """Rewrite the energy in r^2. Even powers of r then need no root, and share one division."""
    factored: dict[Expr, tuple[Expr, int]] = {}  # node = factor x r^power

    def whole(part: Expr) -> Expr:
        factor, power = factored[part]
        return factor * variable(0) ** (power / 2)

    for part in in_order([energy]):
        if part.op in ("mul", "div"):
            (a, m), (b, n) = (factored[arg] for arg in part.args)
            factored[part] = (a * b, m + n) if part.op == "mul" else (a / b, m - n)
        elif part.args:
            factored[part] = node(part.op, *map(whole, part.args)), 0
        else:
            factored[part] = (ONE, 1) if part is DISTANCE else (part, 0)
    return whole(energy)


class PairTable:
    """It holds pairs (i, j) in order of i, so that what belongs to i can stay in registers."""

    def __init__(self, routine: Routine, pairs: Array) -> None:
        ordered = pairs[np.lexsort(pairs.T[::-1])].astype(np.int64)
        firsts, starts = np.unique(ordered[:, 0], return_index=True)
        self.routine, self._rows = routine, len(firsts)
        self._firsts, self._seconds = routine.array(firsts), routine.array(ordered[:, 1].copy())
        self._starts = routine.array(np.append(starts, len(ordered)).astype(np.int64))

    @contextmanager
    def each_first(self) -> Iterator[tuple[Value, Value]]:
        """Loop over the rows, and yield each row's number and its particle i."""
        with self.routine.loop(self._rows) as row:
            yield row, self._firsts.load(row)

    @contextmanager
    def each_second(self, row: Value) -> Iterator[Value]:
        start = self._starts.load(row)
        with self.routine.loop(self._starts.load(row + 1) - start) as offset:
            yield self._seconds.load(start + offset)


@dataclass(frozen=True)
class PairSum:
    """It sums `energy`, a function of DISTANCE, over pairs i < j, shifted to 0 at the cutoff."""

    energy: Expr
    pairs: Array
    count: int
    """This is the number of all particles, whether or not they are in a pair."""
    box: Sequence[float]
    """The box has a length for each axis, which is 0 where the axis is open."""
    cutoff: float = math.inf

    @property
    def shift(self) -> float:
        if self.cutoff == math.inf:
            return 0.0
        return float(substituted(self.energy, DISTANCE, as_expr(self.cutoff)).value)

    @property
    def listed(self) -> bool:
        return self.cutoff < math.inf and len(self.pairs) >= _LISTED_FROM * self.count

    def add_to(self, routine: Routine, column: Value, lanes: int) -> None:
        """Add to the value and the gradient of the walkers that start at `column`."""
        if self.listed:
            neighbours = NeighbourList(routine, self.count, self.box, self.pairs, self.cutoff)
            with neighbours.each_walker(column, lanes, pulls=True) as (lane, found):
                routine.value.add(column + lane, self._sum_listed(routine, neighbours, found))
            lost = routine.register(routine.constant(0, F64, lanes))
            with routine.loop(self.count * len(self.box)) as axis:
                lost.add(0, routine.x.load(axis * routine.count + column, lanes) * 0.0)
            routine.value.add(column, lost.load(0, lanes))  # NaN must not pass for far away
        else:
            self._add_all(routine, column, lanes)

    def _evaluate(self, routine: Routine, square: Value) -> list[Value]:
        """Return the energy at r^2 = `square`, and the factor from a gap to its gradient."""
        energy = _in_squares(self.energy) - self.shift
        leaves: dict[str, Callable[[Any], Value]] = {
            "const": square.like,
            "variable": lambda _: square,
            "array": lambda numbers: place_of(numbers, routine, square.lanes),
        }
        return interpret([energy, 2 * gradient(energy, 1)[0]], OPERATIONS, leaves)

    def _add_all(self, routine: Routine, column: Value, lanes: int) -> None:
        def places(particle: Value) -> list[Value]:
            space = len(self.box)
            return [(particle * space + axis) * routine.count + column for axis in range(space)]

        table, zero = PairTable(routine, self.pairs), routine.constant(0, F64, lanes)
        total = routine.register(zero)
        with table.each_first() as (row, i):
            own = [routine.x.load(place, lanes) for place in places(i)]
            slopes = [routine.register(zero) for _ in own]
            with table.each_second(row) as j:
                gaps = [
                    nearest_image(x - routine.x.load(place, lanes), length)
                    for x, place, length in zip(own, places(j), self.box, strict=True)
                ]
                square = sum((gap * gap for gap in gaps[1:]), gaps[0] * gaps[0])
                energy, factor = self._evaluate(routine, square)
                if self.cutoff < math.inf:
                    energy, factor = (
                        square.select(">=", self.cutoff**2, 0.0, part) for part in (energy, factor)
                    )
                total.add(0, energy)
                for slope, gap, place in zip(slopes, gaps, places(j), strict=True):
                    slope.add(0, gap * factor)
                    routine.gradient.subtract(place, gap * factor)
            for slope, place in zip(slopes, places(i), strict=True):
                routine.gradient.add(place, slope.load(0, lanes))
        routine.value.add(column, total.load(0, lanes))

    def _sum_listed(self, routine: Routine, neighbours: NeighbourList, found: Value) -> Value:
        energies, factors = (routine.scratch(len(self.pairs) + PADDING, np.float64) for _ in "ef")
        with routine.loop(found, _PAIRS_AT_ONCE) as k:
            energy, factor = self._evaluate(routine, neighbours.squares.load(k, _PAIRS_AT_ONCE))
            energies.store(k, energy)
            factors.store(k, factor)
        total = routine.register(Value(routine.builder, F64(0.0)))
        with routine.loop(found) as k:
            total.add(0, energies.load(k))
            neighbours.pull(k, factors.load(k))
        return total.load(0)
