"""A compiled cell list finds the pairs of one walker's particles that are closer than a cutoff.

Each axis is cut into thin slices, and a slice knows the particles within reach of it as a set of
bits. A particle's candidates are the intersection of one such set per axis, 64 at a time. The list
is built afresh in each call, so its order, and every sum over it, depends on that walker alone.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.elementary import ROUNDER
from parallel_ais.compiler.backends.simd import F64, I64, Memory, Routine, Value, transposed

WIDTH = 4
"""A position or a gap is stored as one vector of this many numbers, padded with zeros."""
PADDING = 16
"""Lists may be read in whole vectors, this far past their end."""
_SLICES_PER_CUTOFF, _MOST_SLICES, _OPEN_SLICES = 12, 256, 128
"""A cutoff spans about 12 slices, a periodic axis has at most 256, and an open one has 128. Thinner
slices give fewer false candidates, but each costs as much as one of those."""
_AT_ONCE = 8


def nearest_image(gap: Value, length: float) -> Value:
    """Return the gap to the nearest periodic image. A length of 0 stands for an open axis."""
    return gap - (gap * (1 / length)).intrinsic("rint") * length if length else gap


def _ends(pair: Value) -> tuple[Value, Value]:
    """Return the two particles of a pair, which is stored as one integer."""
    return pair & 0xFFFFFFFF, pair.instruction("lshr", 32)


def _slicing(length: float, cutoff: float) -> tuple[int, float]:
    """Return the number of slices, a power of two, and their width. Open axes reuse them."""
    if not length:
        return _OPEN_SLICES, cutoff / _SLICES_PER_CUTOFF
    count = min(2 ** math.ceil(math.log2(_SLICES_PER_CUTOFF * length / cutoff)), _MOST_SLICES)
    return count, length / count


class NeighbourList:
    """Entry k of a walker's list is `pair(k)`, at a squared distance of squares[k]."""

    def __init__(
        self, routine: Routine, count: int, box: Sequence[float], pairs: Array, cutoff: float
    ) -> None:
        """Only the given pairs, each (i, j) with i < j, are ever listed."""
        self.routine, self.count, self.box, self.cutoff = routine, count, box, cutoff
        self.words = -(-count // 64)
        self.stride = 2 ** math.ceil(math.log2(self.words))
        allowed = np.zeros((self.words, count), np.uint64)
        bits = np.uint64(1) << (pairs[:, 1] % 64).astype(np.uint64)
        np.bitwise_or.at(allowed, (pairs[:, 1] // 64, pairs[:, 0]), bits)
        self._allowed = routine.array(allowed.view(np.int64))
        self._slicings = [_slicing(length, cutoff) for length in box]
        self._inside, self._near = (
            [routine.scratch(slices * self.stride, np.int64) for slices, _ in self._slicings]
            for _ in range(2)
        )
        self._slice_of = routine.scratch(count * WIDTH, np.int64)
        size = len(pairs) + PADDING
        self._bits, self._owners, self._pairs = (routine.scratch(size, np.int64) for _ in range(3))
        self.squares = routine.scratch(size, np.float64)

    @contextmanager
    def each_walker(self, column: Value, lanes: int, pulls: bool) -> Iterator[tuple[Value, Value]]:
        """Loop over the walkers from `column` on, and yield each one's lane and its list's length.

        With `pulls`, what `pull` has collected ends up in the routine's gradient.
        """
        routine, space, block = self.routine, len(self.box), (self.count | 1) * WIDTH
        self._positions, self._slopes = (routine.scratch(lanes * block, np.float64) for _ in "ps")

        def places(particle: Value) -> list[Value]:
            return [(particle * space + axis) * routine.count + column for axis in range(space)]

        with routine.loop(self.count) as particle:
            axes = [routine.x.load(place, lanes) for place in places(particle)]
            axes += [axes[0].like(0.0)] * (WIDTH - space)
            for own, position in enumerate(transposed(axes)):
                self._positions.store(particle * WIDTH + own * block, position)
        with routine.loop(lanes) as lane:
            self._origin = lane * block
            self._sort_into_slices()
            self._widen_slices()
            yield lane, self._measure(self._queue_candidates())
        with routine.loop(self.count if pulls else 0) as particle:
            rows = [particle * WIDTH + own * block for own in range(lanes)]
            slopes = transposed([self._slopes.load(row, WIDTH) for row in rows])
            for place, slope in zip(places(particle), slopes, strict=False):
                routine.gradient.add(place, slope)
            for row in rows:
                self._slopes.store(row, routine.constant(0, F64, WIDTH))

    def pair(self, entry: Value) -> tuple[Value, Value]:
        return _ends(self._pairs.load(entry))

    def pull(self, entry: Value, factor: Value) -> None:
        """Collect factor x gap as the first particle's slope, and the opposite as the second's."""
        first, second = (self._origin + end * WIDTH for end in self.pair(entry))
        gap = self._positions.load(first, WIDTH) - self._positions.load(second, WIDTH)
        turns = gap * self._per_axis([1 / side if side else 0.0 for side in self.box])
        slope = (gap - turns.intrinsic("rint") * self._per_axis(self.box)) * factor
        self._slopes.add(first, slope)
        self._slopes.subtract(second, slope)

    def _per_axis(self, numbers: Sequence[float], element: Any = F64) -> Value:
        return self.routine.vector([*numbers, *[0] * (WIDTH - len(numbers))], element)

    def _nobody(self) -> Value:
        return self.routine.constant(0, I64, self.stride)

    def _sort_into_slices(self) -> None:
        routine = self.routine
        for inside, (slices, _) in zip(self._inside, self._slicings, strict=True):
            with routine.loop(slices) as index:
                inside.store(index * self.stride, self._nobody())
        inverse_widths = self._per_axis([1 / width for _, width in self._slicings])
        # The mask keeps even an infinite or undefined position inside the table.
        mask = self._per_axis([slices - 1 for slices, _ in self._slicings], I64)
        with routine.loop(self.count) as particle:
            x = self._positions.load(self._origin + particle * WIDTH, WIDTH)
            indices = (x * inverse_widths + ROUNDER).cast("bitcast", I64) & mask
            self._slice_of.store(particle * WIDTH, indices * self.stride)
        with routine.loop(self.count) as particle:
            word = particle.instruction("lshr", 6)
            bit = particle.like(1).instruction("shl", particle & 63)
            for axis, inside in enumerate(self._inside):
                inside.add(self._slice_of.load(particle * WIDTH + axis) + word, bit)

    def _widen_slices(self) -> None:
        """Slide a window over each axis's slices: one enters it as another leaves."""
        routine, stride = self.routine, self.stride
        for inside, near, (slices, width) in zip(
            self._inside, self._near, self._slicings, strict=True
        ):
            reach = math.ceil(self.cutoff / width)
            span = min(2 * reach + 1, slices)

            def members(index: Value, inside: Memory = inside, last: int = slices - 1) -> Value:
                return inside.load((index & last) * stride, stride)

            window = routine.register(self._nobody())
            with routine.loop(span) as index:
                window.add(0, members(index - reach))
            with routine.loop(slices) as index:
                near.store(index * stride, window.load(0, stride))
                window.add(0, members(index + (span - reach)) - members(index - reach))

    def _queue_candidates(self) -> Memory:
        """Queue each word of candidates that is not empty, and return the queue's length."""
        routine = self.routine
        length = routine.register(routine.integer(0))
        with routine.loop(self.words) as word:
            below = (word + 1) * 64
            with routine.loop(below.select("<", self.count, below, self.count)) as particle:
                bits = self._allowed.load(word * self.count + particle)
                for axis, near in enumerate(self._near):
                    bits = bits & near.load(self._slice_of.load(particle * WIDTH + axis) + word)
                self._push(length, bits, particle + word * (64 << 32))
        return length

    def _push(self, length: Memory, bits: Value, owner: Value) -> None:
        """Queue a word unless it is empty. A branch would be mispredicted half of the time."""
        end = length.load(0)
        self._bits.store(end, bits)
        self._owners.store(end, owner)
        length.store(0, end + bits.select("!=", 0, 1, 0))

    def _measure(self, queued: Memory) -> Value:
        """Take one candidate from every queued word, until all words are empty."""
        routine = self.routine
        found = routine.register(routine.integer(0))
        with routine.until_zero(queued):
            waiting, start = queued.load(0), found.load(0)
            # Spare lanes then hold the pair (0, 0), whose positions may safely be read.
            self._bits.store(waiting, routine.constant(1, I64, _AT_ONCE))
            self._owners.store(waiting, routine.constant(0, I64, _AT_ONCE))
            with routine.loop(waiting, _AT_ONCE) as entry:
                bits = self._bits.load(entry, _AT_ONCE)
                pairs = self._owners.load(entry, _AT_ONCE) + bits.lowest_bit() * (1 << 32)
                self._bits.store(entry, bits & (bits - 1))
                self._pairs.store(start + entry, pairs)
                self.squares.store(start + entry, self._squares(pairs))
            queued.store(0, routine.integer(0))
            with routine.loop(waiting) as entry:
                self._push(queued, self._bits.load(entry), self._owners.load(entry))
                square, end = self.squares.load(start + entry), found.load(0)
                self._pairs.store(end, self._pairs.load(start + entry))
                self.squares.store(end, square)
                near = routine.builder.fcmp_unordered("<", square.raw, F64(self.cutoff**2))
                found.store(0, end + Value(routine.builder, near).cast("zext", I64))
        return found.load(0)

    def _squares(self, pairs: Value) -> Value:
        total, (i, j) = self.routine.constant(0, F64, pairs.lanes), _ends(pairs)
        for axis, side in enumerate(self.box):
            a, b = (self._positions.gather(self._origin + axis, end * WIDTH) for end in (i, j))
            gap = nearest_image(a - b, side)
            total = total + gap * gap
        return total
