"""The estimate of a run in phases keeps its sums by segment of time and by group of walkers."""

import math
from dataclasses import dataclass, field

import numpy as np

from parallel_ais.arrays import Array

_FEWEST_SEGMENTS = 8
"""So many segments let us drop one as burn-in and compare the halves. Each is a tally to store."""
FEWEST_CHUNKS = 2 * _FEWEST_SEGMENTS
"""No estimate stops sooner by itself, since its error bars would be too noisy to stop by."""
_BURN_IN_PARTS = 8
"""One part in so many is dropped as burn-in, which widens the error bars by only 7%."""
_BATCHES_PER_SEGMENT = 4
"""With so many batches of chunks, a signal waits for at most a thirtieth of the estimate so far."""


@dataclass
class Accumulator:
    """It holds 8 to 16 equal segments however long the run is, by merging them in pairs."""

    tallies: list[Array] = field(default_factory=list)
    """Each segment has one tally, with shape (windows, groups, columns)."""
    counters: list[Array] = field(default_factory=list)
    """Each segment has one array, with shape (windows, counters)."""
    snapshots: list[Array] = field(default_factory=list)
    """They are evenly spaced in time. Each has shape (windows, d + 2, walkers), and its last two
    rows are z and the sample's factor."""
    chunks: int = 0
    chunks_per_segment: int = 1
    chunks_per_snapshot: int = 1

    def next_batch(self, most: int) -> int:
        """Return how many chunks may be added at once within a segment. `most` is a power of 2."""
        return math.gcd(self.chunks, max(self.chunks_per_segment // _BATCHES_PER_SEGMENT, 1), most)

    def wants_snapshot(self, batch: int) -> bool:
        return (self.chunks + batch) % self.chunks_per_snapshot == 0

    @property
    def has_enough_segments(self) -> bool:
        return len(self.tallies) >= _FEWEST_SEGMENTS

    @property
    def can_be_judged(self) -> bool:
        return self.has_enough_segments and self.chunks % self.chunks_per_segment == 0

    def add(
        self, tally: Array, counters: Array, snapshot: Array | None, most_kept: int, batch: int = 1
    ) -> None:
        if self.chunks == 2 * _FEWEST_SEGMENTS * self.chunks_per_segment:
            for sums in (self.tallies, self.counters):
                sums[:] = [a + b for a, b in zip(sums[::2], sums[1::2], strict=True)]
            self.chunks_per_segment *= 2
        if self.chunks % self.chunks_per_segment == 0:
            self.tallies.append(tally)
            self.counters.append(counters)
        else:
            self.tallies[-1] += tally
            self.counters[-1] += counters
        self.chunks += batch
        if snapshot is not None:
            self.snapshots.append(snapshot)
            if len(self.snapshots) > most_kept and len(self.snapshots) % 2 == 0:
                self.snapshots = self.snapshots[1::2]
                self.chunks_per_snapshot *= 2

    def tally_of(self, chunk: int) -> Array:
        return self.tallies[chunk // self.chunks_per_segment]

    def credit(self, places: Array, columns: slice, rows: Array) -> None:
        """Add each row to the chunk, window and group in `places`, however long ago that was."""
        segments = places[:, 0] // self.chunks_per_segment
        for segment in np.unique(segments).tolist():
            its, part = segments == segment, self.tallies[segment][:, :, columns]
            cells = (places[its, 1] * part.shape[1] + places[its, 2]) * part.shape[2]
            entries = (cells[:, None] + np.arange(part.shape[2])).ravel()
            part += np.bincount(entries, rows[its].ravel(), part.size).reshape(part.shape)

    def kept(self) -> tuple[Array, Array]:
        """Return the segments' tallies and their summed counters, without the burn-in."""
        burn_in = len(self.tallies) // _BURN_IN_PARTS
        return np.array(self.tallies[burn_in:]), np.sum(self.counters[burn_in:], axis=0)

    def kept_snapshots(self) -> Array:
        return np.array(self.snapshots[len(self.snapshots) // _BURN_IN_PARTS :])
