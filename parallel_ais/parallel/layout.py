"""A layout says which rank owns which blocks of walkers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array


@dataclass(frozen=True)
class Layout:
    """Blocks are numbered window by window, and each rank owns a run of them."""

    windows: int
    blocks_per_window: int
    ranks: int
    free_root: bool = False
    """If this is set, the root has no walkers, so that its step overlaps the others' sampling."""

    @property
    def blocks(self) -> int:
        return self.windows * self.blocks_per_window

    @cached_property
    def owners(self) -> Array:
        workers = min(self.ranks - self.free_root, self.blocks)
        index = np.arange(self.blocks)
        if workers <= self.windows:
            return self.free_root + index // self.blocks_per_window * workers // self.windows
        return self.free_root + index * workers // self.blocks

    def owned_by(self, rank: int) -> Array:
        return np.flatnonzero(self.owners == rank)
