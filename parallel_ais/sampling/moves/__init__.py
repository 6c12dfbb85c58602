"""Moves. Each leaves the distribution of every window unchanged."""

import importlib
from typing import ClassVar, Protocol

from parallel_ais.arrays import Array
from parallel_ais.sampling.walkers import Target, Walkers

MOVES = {
    "hamiltonian": "hamiltonian.Hamiltonian",
    "langevin": "hamiltonian.Langevin",
    "random-walk": "random_walk.RandomWalk",
}
"""The values of sampling.move, each with its file in this folder and its class."""


class Move(Protocol):
    """Made from the number of evaluations of the potential per walker and call."""

    needs_gradient: ClassVar[bool]

    @property
    def best_acceptance(self) -> float:
        """What the step size is tuned to."""

    def __call__(self, walkers: Walkers, target: Target, step_sizes: Array, round_: int) -> None:
        """Advance all blocks and add to their counters. step_sizes is (windows, coordinates)."""


class MoveClass(Protocol):
    needs_gradient: bool

    def __call__(self, steps: int) -> Move: ...


def move_class(name: str) -> MoveClass:
    module, kind = MOVES[name].split(".")
    found: MoveClass = getattr(importlib.import_module(f"{__name__}.{module}"), kind)
    return found
