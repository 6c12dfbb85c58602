"""A ladder holds the windows of one estimate as a table, and the bins that count their samples."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.movers.contract import Bias

BINS_PER_SPAN = 24
"""With so many bins log W changes by about 0.2 across one, so its middle value errs by 0.2%."""
OUTER_SPANS = 3
"""So many spans precede the first window's and follow the last's, out to the ends of the range."""
_DIVIDERS = 19
"""With this many dividers, one lies within a fortieth of the way from any barrier."""


@dataclass(frozen=True)
class Ladder:
    edges: Array
    """The bins have these edges along the coordinate. Window l lies on span l + OUTER_SPANS."""
    table: Array
    """This is log W at those edges, with shape (windows, edges). In between it is linear."""
    log_weights: Array
    """Each window has a guess of its log E[W] here."""
    ceiling: float
    """No walker goes beyond this level. If B absorbs, a soft wall on the barrier comes first."""
    steps: int
    """A walker takes this many steps between two swaps."""
    core: float = 0.0
    """A shot has arrived in A once it is at or below this level."""

    @property
    def is_closed(self) -> bool:
        return self.ceiling < math.inf

    @property
    def count(self) -> int:
        return len(self.table)

    @property
    def spans(self) -> Array:
        """These are the edges of all spans, including the outer ones."""
        return self.edges[::BINS_PER_SPAN]

    @cached_property
    def knots(self) -> Array:
        """These are the edges of the windows' own spans, with shape (windows + 1,)."""
        return self.spans[OUTER_SPANS:-OUTER_SPANS]

    @property
    def centres(self) -> Array:
        return self.edges[BINS_PER_SPAN // 2 :: BINS_PER_SPAN][OUTER_SPANS:-OUTER_SPANS]

    @cached_property
    def middles(self) -> Array:
        """These are the levels in the middles of the bins."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def dividers(self) -> Array:
        """These indices pick some edges between the rims, any of which divides A from B."""
        between = np.flatnonzero((self.edges > 0) & (self.edges < 1))
        gaps = self.edges[between, None] - np.linspace(0, 1, _DIVIDERS + 2)[1:-1]
        return np.unique(between[np.abs(gaps).argmin(0)])

    def bins_of(self, levels: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], levels)

    @cached_property
    def in_bins(self) -> Array:
        """This is log W at the middles of the bins, with shape (windows, bins)."""
        return (self.table[:, :-1] + self.table[:, 1:]) / 2

    @cached_property
    def _slopes(self) -> Array:
        return np.diff(self.table) / np.diff(self.edges)

    def log_values(self, levels: Array) -> Array:
        """Return log W at levels[n], with shape (windows, n)."""
        bins = self.bins_of(levels)
        return np.asarray(self.table[:, bins] + self._slopes[:, bins] * (levels - self.edges[bins]))

    def rise_from(self, window: int, levels: Array) -> Array:
        """Return log W of the next window less that of this one, at each level."""
        return np.interp(levels, self.edges, self.table[window + 1] - self.table[window])

    def bias(self, window: int) -> Bias:
        return self._biases[window]

    @cached_property
    def _biases(self) -> list[Bias]:
        return [Bias(self.edges, values) for values in self.table]
