"""The windows of one estimate as a table, and the bins in which their samples are counted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.movers.contract import Bias

BINS_PER_SPAN = 24
"""log W changes by about 0.2 across a bin, so taking it at the bin's middle errs by 0.2%."""
OUTER_SPANS = 3
"""Before the first window's span and after the last's. The outermost reach the range's ends."""
_DIVIDERS = 19
"""One of them then lies within a fortieth of the way from any barrier."""


@dataclass(frozen=True)
class Ladder:
    edges: Array
    """Of the bins, along the windows' coordinate. Window l lies on span l + OUTER_SPANS."""
    table: Array
    """log W at those edges, with shape (windows, edges). In between it is linear."""
    log_weights: Array
    """A guess of log E[W] for each window."""
    ceiling: float
    """No walker goes beyond this level. If B absorbs, a soft wall on the barrier comes first."""
    steps: int
    """That a walker takes between two swaps."""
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
        """Their edges."""
        return self.edges[::BINS_PER_SPAN]

    @cached_property
    def knots(self) -> Array:
        """The edges of the windows' own spans."""
        return self.spans[OUTER_SPANS:-OUTER_SPANS]

    @property
    def centres(self) -> Array:
        return self.edges[BINS_PER_SPAN // 2 :: BINS_PER_SPAN][OUTER_SPANS:-OUTER_SPANS]

    @cached_property
    def middles(self) -> Array:
        """Of the bins."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def dividers(self) -> Array:
        """The numbers of some edges between the rims. Any of them divides A from B."""
        between = np.flatnonzero((self.edges > 0) & (self.edges < 1))
        gaps = self.edges[between, None] - np.linspace(0, 1, _DIVIDERS + 2)[1:-1]
        return np.unique(between[np.abs(gaps).argmin(0)])

    def bins_of(self, levels: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], levels)

    @cached_property
    def in_bins(self) -> Array:
        """log W at their middles, with shape (windows, bins)."""
        return (self.table[:, :-1] + self.table[:, 1:]) / 2

    @cached_property
    def _slopes(self) -> Array:
        return np.diff(self.table) / np.diff(self.edges)

    def log_values(self, levels: Array) -> Array:
        """log W, with shape (windows, n)."""
        bins = self.bins_of(levels)
        return np.asarray(self.table[:, bins] + self._slopes[:, bins] * (levels - self.edges[bins]))

    def rise_from(self, window: int, levels: Array) -> Array:
        """log W of the next window, less that of this one."""
        return np.interp(levels, self.edges, self.table[window + 1] - self.table[window])

    def bias(self, window: int) -> Bias:
        return self._biases[window]

    @cached_property
    def _biases(self) -> list[Bias]:
        return [Bias(self.edges, values) for values in self.table]
