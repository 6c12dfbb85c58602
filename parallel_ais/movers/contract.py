"""The loop in epochs asks these things of a mover.

A walker is one row of numbers, so that it can be sent and stored: the windows' coordinate, then
the problem's d coordinates, and then whatever else its mover needs to go on from there. Walkers
move in blocks of a fixed size, with a row for each.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.coordinate import Coordinate

LEVEL = 0
"""This column of a walker's row holds its level, which is the value of the windows' coordinate."""
SHORTER = 0.6
"""Steps or leaps that keep failing are shortened by this factor. That cuts their error to a third,
and does not double their cost."""


@dataclass(frozen=True)
class Bias:
    """A bias holds one window's log W at the edges of the bins, and is linear in between."""

    edges: Array
    values: Array

    @cached_property
    def slopes(self) -> Array:
        return np.diff(self.values) / np.diff(self.edges)

    def at(self, level: float) -> tuple[float, float]:
        """Return log W at this level, and its slope along the coordinate."""
        bin_ = self.edges[1:-1].searchsorted(level)
        return self.values[bin_] + self.slopes[bin_] * (level - self.edges[bin_]), self.slopes[bin_]


class Outcome(IntEnum):
    """A stretch, whose steps are accepted or refused together, ends in one of these ways."""

    ACCEPTED = 0
    REFUSED = 1
    """A force changed too quickly for the steps."""
    AT_A_WALL = 2
    """The walker met an infinite energy."""
    AT_THE_CEILING = 3
    """The walker went so far into an absorbing B that the forces need not even be defined."""
    FAILED = 4
    """A step could not be taken."""


class Moved(NamedTuple):
    walkers: Array
    levels: Array
    """These are samples of the coordinate in the window, with shape (walkers, samples)."""
    squared_steps: Array
    """Each walker has an entry, which is the mean squared change of its level in one step."""
    outcomes: Array
    """Entry i counts the stretches that ended in `Outcome` i."""


@dataclass(frozen=True)
class Steps:
    stride: float
    """A step in the windows has this length, in the mover's own unit."""
    time_step: float
    """Shots take this time step, in the problem's unit of time."""
    heat: float = 1.0
    """The companions' temperature is this many times the true one."""
    most_warmth: float = 1.0
    """Up to this factor on the temperature, the system is known to stay what it is."""
    warmth: float = 1.0
    """All walkers and shots have this factor on the temperature. Only the rehearsal raises it."""
    leap: int = 1
    """Under OpenMM, this many steps lie between one push of a window and the next."""
    pace: float = 1.0
    """Shots leave the barrier this many times as fast as the true dynamics (`Integrator.pace`)."""

    @property
    def time_covered(self) -> float:
        """In this time the true dynamics does what one step of a shot does."""
        return self.pace * self.time_step


@dataclass(frozen=True)
class Workload:
    """These amounts of work are chosen to suit the cost of one step."""

    seats: int
    """Each window has this many seats, and a seat holds one block."""
    block: int
    """A block has this many walkers, which move together."""
    least_steps: int
    """Fewer steps than this are not worth a task of their own."""
    steps_per_hill: int
    """A climber takes this many steps from one hill to the next."""
    steps_per_look: int
    """A shot takes this many steps from one look at the windows' coordinate to the next."""
    usual_error: float
    """An estimate aims at this relative error, unless the user sets a goal."""
    usual_steps: float
    """An estimate gives up after this many steps, unless the user sets a limit."""
    longest_shot: float = 1e6
    """A shot is abandoned after this many steps. At 2 fs a step, the default is 2 ns."""
    calls_per_step: int = 1
    """A shot's step takes this many force calls, as differences stand in for a missing gradient."""
    wall_depth: float = math.inf
    """Walkers may enter a closed ladder's soft wall by this many of its widths. A steep fall into B
    can outweigh that wall, but each stretch that is refused wastes its force calls."""
    heat: float = 1.0
    """If this exceeds 1, each walker has a companion at up to so many times its temperature. The
    companion takes the second half of the row, and stays in its window when the walker swaps."""
    warmth: float = 1.0
    """The rehearsal may raise the temperature by at most this factor."""
    climbers: int = 1
    """This many blocks share the hills of one climb."""
    queue: int = 1
    """This many batches for each seat are collected and then flown together, because ranks idle
    while the last ones land."""
    flight: float = 2.0
    """In one turn, a pair of shots takes this many times as many steps as a walker does. A rank
    idles once its pair lands."""

    @property
    def copies(self) -> int:
        """A walker's row holds this many copies of the system, each with its own force calls."""
        return 1 + (self.heat > 1)

    @property
    def walkers(self) -> int:
        """Each window has this many walkers."""
        return self.seats * self.block


def position_of(walker: Array, dimension: int) -> Array:
    return walker[..., LEVEL + 1 : LEVEL + 1 + dimension]


class Mover(Protocol):
    workload: Workload

    def set_up(self, say: Callable[[str], None]) -> Steps:
        """Check the forces at the start of A, and measure the steps that suit them there."""

    def suited_to(self, steps: Steps, walkers: Array, q_per_stride: float) -> Steps:
        """Fit the steps to these walkers from all windows, and to the barrier's width.

        On the barrier, q changes by `q_per_stride` in one step of a walker."""

    def shorter(self, steps: Steps) -> Steps | None:
        """Return the steps to try if these keep failing or are often refused, or else None."""

    def use(self, steps: Steps) -> None: ...

    def seed(self, key: int) -> None:
        """Make the noise of all later calls a function of the key."""

    def first_walkers(self, coordinate: Coordinate) -> Array:
        """Return a block of walkers at the start of A, with a row for each."""

    def advance(
        self, walkers: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Moved:
        """Move a block in a window, in any way that keeps W times the Boltzmann density.

        A stretch is given up as soon as the coordinate exceeds the ceiling."""

    def climb(self, walkers: Array, coordinate: Coordinate, bias: Bias, ceiling: float) -> Moved:
        """Move a block from one hill of a climb to the next, like `advance` without companions."""

    def launch(self, walkers: Array) -> Array:
        """Return two shots for each walker, from which the true dynamics runs forwards and
        backwards in time. shots.py says what their rows hold."""

    def fly(
        self, shots: Array, coordinate: Coordinate, looks: int, edges: Array, frames: Array
    ) -> Array:
        """Fly the shots in place, for so many looks on average or until they arrive or fail.

        The first shots are recorded into frames[shots, FRAMES, d]. The result has the shape (shots,
        bins), and counts how often each shot was seen in each bin between the edges."""

    def why_it_fails(self) -> str:
        """Tell the user in whole sentences why steps have failed again and again."""
