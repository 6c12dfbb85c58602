"""Moves. Each leaves the distribution of every window unchanged."""

from typing import Protocol

from parallel_ais.arrays import Array
from parallel_ais.sampling.walkers import Target, Walkers


class Move(Protocol):
    @property
    def steps(self) -> int:
        """Evaluations of the potential per walker and call."""

    @property
    def best_acceptance(self) -> float:
        """What the step size is tuned to."""

    def __call__(self, walkers: Walkers, target: Target, step_sizes: Array, round_: int) -> None:
        """Advance all blocks and add to their counters. step_sizes is (windows, coordinates)."""
