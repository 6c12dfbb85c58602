"""Each move in this package leaves the distribution of every window unchanged."""

import importlib
from typing import ClassVar, Protocol

from parallel_ais.arrays import Array
from parallel_ais.sampling.walkers import Target, Walkers

MOVES = {
    "hamiltonian": "hamiltonian.Hamiltonian",
    "langevin": "hamiltonian.Langevin",
    "random-walk": "random_walk.RandomWalk",
}
"""Each value of sampling.move names a file in this folder and a class in it."""


class Move(Protocol):
    """A move is made from the number of force calls that it spends on each walker in one call."""

    needs_gradient: ClassVar[bool]

    @property
    def best_acceptance(self) -> float:
        """The step size is tuned until this share of the proposals is accepted."""

    def __call__(self, walkers: Walkers, target: Target, step_sizes: Array, round_: int) -> None:
        """Advance all blocks and add to their counters. step_sizes is (windows, coordinates)."""


class MoveClass(Protocol):
    needs_gradient: bool

    def __call__(self, steps: int) -> Move: ...


def move_class(name: str) -> MoveClass:
    module, kind = MOVES[name].split(".")
    found: MoveClass = getattr(importlib.import_module(f"{__name__}.{module}"), kind)
    return found
