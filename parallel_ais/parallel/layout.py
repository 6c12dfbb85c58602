"""Which rank owns which blocks of walkers."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array


def _even_runs(costs: Array, most: int) -> Array:
    """Numbers for runs of consecutive tasks, such that the costliest run is as cheap as can be."""
    for limit in itertools.count(max(costs.max(), -(-costs.sum() // most))):
        runs, run, load = [], 0, 0
        for cost in costs.tolist():
            run, load = (run + 1, cost) if load + cost > limit else (run, load + cost)
            runs.append(run)
        if run < most:
            break
    return np.array(runs)


@dataclass(frozen=True)
class Layout:
    """Blocks are numbered window by window, and each rank owns a run of them."""

    windows: int
    blocks_per_window: int
    ranks: int
    free_root: bool = False
    """Leave the root without walkers, so that its step overlaps the others' sampling."""
    moves: tuple[int, ...] = ()
    """Per window and round, if they differ."""

    @property
    def blocks(self) -> int:
        return self.windows * self.blocks_per_window

    @cached_property
    def owners(self) -> Array:
        workers = min(self.ranks - self.free_root, self.blocks)
        index = np.arange(self.blocks)
        if self.moves:
            return self.free_root + _even_runs(
                np.repeat(self.moves, self.blocks_per_window), workers
            )
        if workers <= self.windows:
            return self.free_root + index // self.blocks_per_window * workers // self.windows
        return self.free_root + index * workers // self.blocks

    def owned_by(self, rank: int) -> Array:
        return np.flatnonzero(self.owners == rank)
