"""Compiled code counts the neighbours in each shell, and gives the gradient of those counts.

Few pairs are all tried, for a tile of walkers at once. Many go through a cell list, walker by
walker, with the shells as the vector.
"""

import ctypes
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.neighbours import NeighbourList, nearest_image
from parallel_ais.compiler.backends.pairs import PairTable
from parallel_ais.compiler.backends.simd import F32, F64, Memory, Routine, Value
from parallel_ais.compiler.field import LANES

_MOST_SHELLS = 8
_LISTED_FROM = 80
"""From so many pairs per particle on, the cell list is faster."""


@dataclass(frozen=True)
class Shells:
    """For a pair (i, j), shell k adds to channel starts[i] + places[j] + k, and the reverse."""

    pairs: Array
    starts: Array
    places: Array
    radii: Array
    widths: Array
    box: Sequence[float]
    channels: int

    @property
    def listed(self) -> bool:
        return len(self.pairs) >= _LISTED_FROM * len(self.starts)


def _shell(r: Value, radius: Value | float, inverse_width: Value | float) -> tuple[Value, Value]:
    """Emit a neighbour's count, and its derivative by r."""
    t = (r - radius) * inverse_width
    height = 1.0 - t * t
    height = height.select("<", 0.0, 0.0, height)
    return height * height * height, height * height * t * (inverse_width * -6.0)


class ShellEmitter:
    """It fills a tile (channels, LANES) of float32 or float64, for the walkers from `column`."""

    def __init__(self, routine: Routine, shells: Shells, element: Any) -> None:
        self.routine, self.shells, self.element = routine, shells, element
        self._starts, self._places = routine.array(shells.starts), routine.array(shells.places)
        self._count, self._space = len(shells.starts), len(shells.box)
        self._table = PairTable(routine, shells.pairs)

    def count(self, column: Value, tile: Memory) -> None:
        """Overwrite the tile with the counts."""
        if self.shells.listed:
            return self._count_listed(column, tile)
        with self.routine.loop(self.shells.channels) as channel:
            tile.store(channel * LANES, self.routine.constant(0, self.element, LANES))
        with self._each_pair(column) as (i, j, _, r):
            ends = self._channels(i, j)
            for k, (count, _) in enumerate(self._each_shell(r)):
                for first in ends:
                    tile.add((first + k) * LANES, count)

    def add_gradient(self, column: Value, tile: Memory) -> None:
        """Add to the routine's gradient, from a tile that holds the derivatives by the counts."""
        if self.shells.listed:
            return self._add_gradient_listed(column, tile)
        with self._each_pair(column) as (i, j, gaps, r):
            (mine, theirs), pull = self._channels(i, j), r.like(0.0)
            for k, (_, slope) in enumerate(self._each_shell(r)):
                both = tile.load((mine + k) * LANES, LANES) + tile.load((theirs + k) * LANES, LANES)
                pull = pull + both * slope
            factor = r.select(">", 0.0, pull / r, 0.0)
            for axis, gap in enumerate(gaps):
                part = (gap * factor).cast("fpext", F64)
                self.routine.gradient.add(self._place(i, axis, column), part)
                self.routine.gradient.subtract(self._place(j, axis, column), part)

    def _place(self, particle: Value, axis: int, column: Value) -> Value:
        return (particle * self._space + axis) * self.routine.count + column

    def _channels(self, i: Value, j: Value) -> list[Value]:
        return [self._starts.load(a) + self._places.load(b) for a, b in ((i, j), (j, i))]

    def _narrowed(self, value: Value) -> Value:
        return value.cast("fptrunc", F32) if self.element == F32 else value

    def _each_shell(self, r: Value) -> list[tuple[Value, Value]]:
        shapes = zip(self.shells.radii, self.shells.widths, strict=True)
        return [_shell(r, float(radius), float(1 / width)) for radius, width in shapes]

    @contextmanager
    def _each_pair(self, column: Value) -> Iterator[tuple[Value, Value, list[Value], Value]]:
        def position(particle: Value) -> list[Value]:
            places = (self._place(particle, axis, column) for axis in range(self._space))
            return [self.routine.x.load(place, LANES) for place in places]

        with self._table.each_first() as (row, i):
            own = position(i)
            with self._table.each_second(row) as j:
                gaps = [
                    self._narrowed(nearest_image(a - b, side))
                    for a, b, side in zip(own, position(j), self.shells.box, strict=True)
                ]
                square = sum((gap * gap for gap in gaps[1:]), gaps[0] * gaps[0])
                yield i, j, gaps, square.intrinsic("sqrt")

    def _neighbours(self) -> NeighbourList:
        shells = self.shells
        reach = float(np.max(shells.radii + shells.widths))
        return NeighbourList(self.routine, self._count, shells.box, shells.pairs, reach)

    def _walkers_channels(self) -> Memory:
        dtype = np.float32 if self.element == F32 else np.float64
        return self.routine.scratch(self.shells.channels + _MOST_SHELLS, dtype)

    def _all_shells(self, r: Value) -> tuple[Value, Value]:
        """Spare lanes get a shell at a negative radius, which counts nobody."""
        spare = np.ones(_MOST_SHELLS - len(self.shells.radii))
        radii, inverses = (
            self.routine.vector(np.append(values, padding).tolist(), self.element)
            for values, padding in ((self.shells.radii, -spare), (1 / self.shells.widths, spare))
        )
        return _shell(r.spread(_MOST_SHELLS), radii, inverses)

    def _count_listed(self, column: Value, tile: Memory) -> None:
        routine, neighbours, own = self.routine, self._neighbours(), self._walkers_channels()
        with neighbours.each_walker(column, LANES, pulls=False) as (lane, found):
            with routine.loop(self.shells.channels, _MOST_SHELLS) as channel:
                own.store(channel, routine.constant(0, self.element, _MOST_SHELLS))
            with routine.loop(found) as k:
                r = self._narrowed(neighbours.squares.load(k)).intrinsic("sqrt")
                counts = self._all_shells(r)[0]
                for first in self._channels(*neighbours.pair(k)):
                    own.add(first, counts)
            with routine.loop(self.shells.channels) as channel:
                tile.store(channel * LANES + lane, own.load(channel))

    def _add_gradient_listed(self, column: Value, tile: Memory) -> None:
        routine, neighbours, own = self.routine, self._neighbours(), self._walkers_channels()
        with neighbours.each_walker(column, LANES, pulls=True) as (lane, found):
            with routine.loop(self.shells.channels) as channel:
                own.store(channel, tile.load(channel * LANES + lane))
            with routine.loop(found) as k:
                r = self._narrowed(neighbours.squares.load(k)).intrinsic("sqrt")
                ends = self._channels(*neighbours.pair(k))
                mine, theirs = (own.load(first, _MOST_SHELLS) for first in ends)
                pull = ((mine + theirs) * self._all_shells(r)[1]).sum()
                neighbours.pull(k, r.select(">", 0.0, pull / r, 0.0).cast("fpext", F64))


class CompiledCounts:
    """It computes the counts alone, in float64, from x[d, n] to an array (channels, n)."""

    def __init__(self, shells: Shells) -> None:
        self.channels, self._routine = shells.channels, (routine := Routine())
        tile = routine.scratch(shells.channels * LANES, np.float64)
        with routine.loop(routine.count, LANES) as column:
            ShellEmitter(routine, shells, F64).count(column, tile)
            with routine.loop(shells.channels) as channel:
                counts = tile.load(channel * LANES, LANES)
                routine.value.store(channel * routine.count + column, counts)
        signature = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3, ctypes.c_int64)
        self._function = signature(routine.finish())
        self._in_use = threading.Lock()  # All calls share one tile.

    def __call__(self, x: Array) -> Array:
        padded = np.pad(x, ((0, 0), (0, -x.shape[1] % LANES)))
        padded = np.ascontiguousarray(padded, dtype=np.float64)
        counts = np.empty((self.channels, padded.shape[1]))
        with self._in_use:
            self._function(padded.ctypes.data, counts.ctypes.data, None, padded.shape[1])
        return counts[:, : x.shape[1]]
