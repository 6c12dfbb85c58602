"""What the loop asks of a mover.

A walker is one vector, so that it can be sent and stored: the windows' coordinate, then the
problem's d coordinates, and then whatever else its mover needs to go on from there.
"""

from collections.abc import Callable, Iterator
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.coordinate import Coordinate

LEVEL = 0
"""Where a walker holds the value of the windows' coordinate."""
Bias = Callable[[float], tuple[float, float]]
"""From a value of that coordinate to log W and its slope there, for a window W."""


class Outcome(Enum):
    ACCEPTED = "The stretch stands."
    REFUSED = "The window's force changed too quickly for the steps."
    AT_THE_CEILING = "It went where an absorbing B's forces need not even be defined."
    FAILED = "A step could not be taken."


class Moved(NamedTuple):
    walker: Array
    """Where it began, and turned round, unless the stretch was accepted."""
    levels: Array
    """The coordinate before the first step and after each one that was taken."""
    outcome: Outcome

    @property
    def squared_step(self) -> float:
        """The mean, of the coordinate."""
        return float(np.mean(np.diff(self.levels) ** 2)) if len(self.levels) > 1 else 0.0


def position_of(walker: Array, dimension: int) -> Array:
    return walker[..., LEVEL + 1 : LEVEL + 1 + dimension]


class Mover(Protocol):
    time_step: float
    """Of the true dynamics."""
    steps_per_look: int
    """A shot is seen, and can arrive, once in so many steps."""

    least_steps: int
    """The fewest that are worth a new seed."""

    def seed(self, key: int) -> None:
        """Make the noise of all later calls a function of the key."""

    def first_walker(self, coordinate: Coordinate) -> Array:
        """One at the start of A."""

    def set_stride(self, stride: float) -> None:
        """Make a step in the windows so many times as long as the true one: see stride.py."""

    def advance(
        self, walker: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Moved:
        """A stretch in a window. It need only leave W times the Boltzmann density unchanged.

        It is given up as soon as the coordinate exceeds the ceiling."""

    def launch(self, walker: Array) -> Array:
        """Two rows, from which the true dynamics runs forwards and backwards in time."""

    def fly(self, state: Array, looks: int) -> Iterator[Array]:
        """Go on from such a row under the true dynamics, and yield x[d] at each look.

        The row is brought up to date if all the looks are taken. After a failed step, x is NaN."""

    def why_it_fails(self) -> str:
        """Whole sentences for the user, once steps have failed again and again."""
