"""A cell list, compiled: the pairs of one walker's particles that are closer than a cutoff.

Each axis is cut into thin slices, and a slice knows the particles within reach of it as a set of
bits. A particle's candidates are the intersection of one such set per axis, 64 at a time. The list
is built afresh in each call, so its order, and every sum over it, depends on that walker alone.
"""

import math
from collections.abc import Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.simd import F64, I64, Memory, Routine, Value

WIDTH = 4
"""A position or a gap is stored as one vector of this many numbers, padded with zeros."""
PADDING = 16
"""Lists may be read in whole vectors, this far past their end."""
_SLICES_PER_CUTOFF, _MOST_SLICES, _OPEN_SLICES = 12, 256, 128
"""Thinner slices give fewer false candidates, but each costs as much as one of those."""
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low mantissa bits


def nearest_image(gap: Value, length: float) -> Value:
    """A length of 0 stands for an open axis."""
    return gap - (gap * (1 / length)).intrinsic("rint") * length if length else gap


def _slicing(length: float, cutoff: float) -> tuple[int, float]:
    """The number of slices, a power of two, and their width. Open axes reuse slices in turn."""
    if not length:
        return _OPEN_SLICES, cutoff / _SLICES_PER_CUTOFF
    count = min(2 ** math.ceil(math.log2(_SLICES_PER_CUTOFF * length / cutoff)), _MOST_SLICES)
    return count, length / count


class NeighbourList:
    """After `find`, entry k is the pair (first[k], second[k]), at a squared distance squares[k]."""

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
        self._positions, self._slopes = (routine.scratch(count * WIDTH, np.float64) for _ in "ps")
        size = len(pairs) + PADDING
        self._bits, self._owners, self.first, self.second = (
            routine.scratch(size, np.int64) for _ in range(4)
        )
        self._gaps = routine.scratch(size * WIDTH, np.float64)
        self.squares = routine.scratch(size, np.float64)

    def find(self, walker: Value) -> Value:
        """Fill the list for this column of x, and return its length."""
        self._sort_into_slices(walker)
        self._widen_slices()
        return self._measure(self._queue_candidates())

    def pull(self, entry: Value, factor: Value) -> None:
        """Collect factor x gap as the first particle's slope, and the opposite as the second's."""
        slope = self._gaps.load(entry * WIDTH, WIDTH) * factor
        self._slopes.add(self.first.load(entry) * WIDTH, slope)
        self._slopes.subtract(self.second.load(entry) * WIDTH, slope)

    def add_pulls(self, walker: Value) -> None:
        """Move what `pull` has collected into the routine's gradient."""
        routine, space = self.routine, len(self.box)
        with routine.loop(self.count) as particle:
            for axis in range(space):
                place = (particle * space + axis) * routine.count + walker
                routine.gradient.add(place, self._slopes.load(particle * WIDTH + axis))
            self._slopes.store(particle * WIDTH, routine.constant(0, F64, WIDTH))

    def _nobody(self) -> Value:
        return self.routine.constant(0, I64, self.stride)

    def _sort_into_slices(self, walker: Value) -> None:
        routine, space = self.routine, len(self.box)
        for inside, (slices, _) in zip(self._inside, self._slicings, strict=True):
            with routine.loop(slices) as index:
                inside.store(index * self.stride, self._nobody())
        with routine.loop(self.count) as particle:
            word = particle.instruction("lshr", 6)
            bit = particle.like(1).instruction("shl", particle & 63)
            for axis, (slices, width) in enumerate(self._slicings):
                x = routine.x.load((particle * space + axis) * routine.count + walker)
                self._positions.store(particle * WIDTH + axis, x)
                # The mask keeps even an infinite or undefined position inside the table.
                index = (x * (1 / width) + _ROUNDER).cast("bitcast", I64) & (slices - 1)
                self._slice_of.store(particle * WIDTH + axis, index * self.stride)
                self._inside[axis].add(index * self.stride + word, bit)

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
        """Queue each word of candidates that is not empty. Returns the queue's length."""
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
        """Without a branch, which would be mispredicted half of the time."""
        end = length.load(0)
        self._bits.store(end, bits)
        self._owners.store(end, owner)
        length.store(0, end + bits.select("!=", 0, 1, 0))

    def _measure(self, queued: Memory) -> Value:
        """Take one candidate from every queued word, until all words are empty."""
        routine, lengths = self.routine, [*self.box, *[0.0] * (WIDTH - len(self.box))]
        box = routine.vector(lengths, F64)
        inverse = routine.vector([1 / length if length else 0.0 for length in lengths], F64)
        found = routine.register(routine.integer(0))
        with routine.until_zero(queued):
            waiting = queued.load(0)
            queued.store(0, routine.integer(0))
            with routine.loop(waiting) as entry:
                bits, owner = self._bits.load(entry), self._owners.load(entry)
                self._push(queued, bits & (bits - 1), owner)
                i, j = owner & 0xFFFFFFFF, owner.instruction("lshr", 32) + bits.lowest_bit()
                gap = self._positions.load(i * WIDTH, WIDTH)
                gap = gap - self._positions.load(j * WIDTH, WIDTH)
                gap = gap - (gap * inverse).intrinsic("rint") * box
                square, end = (gap * gap).sum(), found.load(0)
                self.first.store(end, i)
                self.second.store(end, j)
                self._gaps.store(end * WIDTH, gap)
                self.squares.store(end, square)
                beyond = routine.builder.fcmp_ordered(
                    ">=", square.raw, square.like(self.cutoff**2).raw
                )
                found.store(0, end + 1 - Value(routine.builder, beyond).cast("zext", I64))
        return found.load(0)
