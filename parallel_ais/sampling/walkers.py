"""This module holds a rank's blocks of walkers, and the distribution that they sample.

A block is one array with a column per walker. Its rows are the position, the gradients of V and of
z, and then V, z and the heading. So a swap exchanges columns, and nothing is evaluated again.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.wide_vectors import aligned_zeros
from parallel_ais.movers.streams import Purpose, key
from parallel_ais.problems.space import Space

ENERGY, COORDINATE, HEADING = -3, -2, -1
"""These rows of a block hold V, z and the heading. The heading is +1 if the replica last visited
the first window, -1 if it has since reached the last, and 0 before it has visited the first."""

SAMPLES, ACCEPTED, PROPOSED, NON_FINITE, WALL_HITS = range(5)
SWAPPED, SWAPS_TRIED, ROUND_TRIPS, SQUARED_FORCES = range(5, 9)
"""These are the columns of a block's counters. SQUARED_FORCES begins d columns, one an axis."""

SlopeBias = tuple[Array, float, float]
"""A slope bias holds the mobility[d] over the floor, the power, and the step of a difference."""
NO_SLOPE_BIAS: SlopeBias = (np.zeros(0), 0.0, 0.0)


def swap_rates(counters: Array) -> Array:
    """Return the share of swaps accepted between each window and the next, from a row for each."""
    return counters[:-1, SWAPPED] / np.maximum(counters[:-1, SWAPS_TRIED], 1.0)


@dataclass(frozen=True)
class Target:
    """Walkers in window l sample exp(-beta V(x)) W_l(z(x)), where W_l is row l of `windows`."""

    potential: Field
    beta: float
    space: Space
    collective_variable: Field
    windows: Array
    bias: SlopeBias = NO_SLOPE_BIAS
    """This further factor on the density is common to all windows (slope_bias.py)."""

    def raise_failure(self) -> None:
        self.potential.raise_failure()
        self.collective_variable.raise_failure()


class Walkers:
    def __init__(self, seed: int, window: Array, block: Array, positions: Array) -> None:
        """Block i is block[i] of window[i], and starts at positions[i], of shape (d, size)."""
        count, self.dimension, self.size = positions.shape
        self.window, self.block = window, block
        self.state = aligned_zeros((count, 3 * self.dimension + 3, self.size))
        self.positions[:] = positions
        self.counters = np.zeros((count, SQUARED_FORCES + self.dimension))
        places = list(zip(window.tolist(), block.tolist(), strict=True))
        self.move_keys = np.array([key(seed, Purpose.MOVE, *p) for p in places], dtype=np.uint64)
        self.swap_key = key(seed, Purpose.SWAP)

    @classmethod
    def from_state(
        cls, seed: int, window: Array, block: Array, state: Array, dimension: int
    ) -> "Walkers":
        walkers = cls(seed, window, block, state[:, :dimension])
        walkers.state = aligned_zeros(state.shape)
        walkers.state[:] = state
        return walkers

    @property
    def count(self) -> int:
        return len(self.state) * self.size

    @property
    def positions(self) -> Array:
        return self.state[:, : self.dimension]

    @property
    def slopes(self) -> Array:
        """These are the gradients of z, with shape (blocks, d, size)."""
        return self.state[:, 2 * self.dimension : 3 * self.dimension]

    def evaluate_potential(self, target: Target) -> None:
        d = self.dimension
        for block in self.state:
            block[ENERGY], block[d : 2 * d] = target.potential(block[:d])

    def evaluate_collective_variable(self, target: Target) -> None:
        d = self.dimension
        for block in self.state:
            block[COORDINATE], block[2 * d : 3 * d] = target.collective_variable(block[:d])
