"""What the loop asks of a mover.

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
"""Where a walker holds the value of the windows' coordinate."""


@dataclass(frozen=True)
class Bias:
    """log W of one window at the edges of bins, along the coordinate. In between it is linear."""

    edges: Array
    values: Array

    @cached_property
    def slopes(self) -> Array:
        return np.diff(self.values) / np.diff(self.edges)

    def at(self, level: float) -> tuple[float, float]:
        """log W and its slope."""
        bin_ = self.edges[1:-1].searchsorted(level)
        return self.values[bin_] + self.slopes[bin_] * (level - self.edges[bin_]), self.slopes[bin_]


class Outcome(IntEnum):
    """Of a stretch, which is as many steps as are accepted or refused together."""

    ACCEPTED = 0
    REFUSED = 1
    """A force changed too quickly for the steps."""
    AT_A_WALL = 2
    """It met an infinite energy."""
    AT_THE_CEILING = 3
    """It went where an absorbing B's forces need not even be defined."""
    FAILED = 4
    """A step could not be taken."""


class Moved(NamedTuple):
    walkers: Array
    levels: Array
    """Samples of the coordinate in the window, with shape (walkers, samples)."""
    squared_steps: Array
    """For each walker, the mean squared change of the coordinate in one step."""
    outcomes: Array
    """How many stretches had each `Outcome`."""


@dataclass(frozen=True)
class Steps:
    stride: float
    """The length of a step in the windows, in the mover's own unit."""
    time_step: float
    """Of the shots."""
    heat: float = 1.0
    """The companions' temperature over the true one."""
    most_warmth: float = 1.0
    """The factor on the temperature up to which the system is known to stay what it is."""
    warmth: float = 1.0
    """That of all walkers and shots. It is above 1 only in the rehearsal."""
    leap: int = 1
    """Under OpenMM, the steps from one push of a window to the next."""
    pace: float = 1.0
    """How fast the shots leave the barrier, beside the true dynamics: see `Integrator.pace`."""

    @property
    def time_covered(self) -> float:
        """The time in which the true dynamics does what one step of a shot does."""
        return self.pace * self.time_step


@dataclass(frozen=True)
class Workload:
    """The amounts of work that suit what a step costs."""

    seats: int
    """In each window. A seat holds one block."""
    block: int
    """The walkers that move together."""
    least_steps: int
    """The fewest that are worth a task of their own."""
    steps_per_hill: int
    """Of a climb."""
    steps_per_look: int
    """Of a shot, from one look at the windows' coordinate to the next."""
    usual_error: float
    usual_steps: float
    """The goal of an estimate, and the steps after which it gives up, unless the user sets them."""
    longest_shot: float = 1e6
    """In steps. At 2 fs, that is 2 ns."""
    calls_per_step: int = 1
    """Of a shot. Differences stand in for a gradient that is not given."""
    wall_depth: float = math.inf
    """How far walkers may enter the soft wall of a closed ladder, in its widths. A steep fall into
    B can outweigh that wall, but each stretch that is refused wastes its force calls."""
    heat: float = 1.0
    """Above 1, each walker has a companion at up to so many times its temperature. That takes the
    second half of its row, and stays in its window when the walker swaps."""
    warmth: float = 1.0
    """The most by which the temperature may be raised for the rehearsal."""
    climbers: int = 1
    """The blocks that share the hills of one climb."""
    queue: int = 1
    """For each seat, the batches that wait for each other. Ranks idle while the last ones land."""
    flight: float = 2.0
    """The steps of a pair in one turn, over those of a walker. A rank idles once its pair lands."""

    @property
    def copies(self) -> int:
        """The force calls of one walker's step."""
        return 1 + (self.heat > 1)

    @property
    def walkers(self) -> int:
        """In each window."""
        return self.seats * self.block


def position_of(walker: Array, dimension: int) -> Array:
    return walker[..., LEVEL + 1 : LEVEL + 1 + dimension]


class Mover(Protocol):
    workload: Workload

    def set_up(self, say: Callable[[str], None]) -> Steps:
        """Check the forces at the start of A, and measure the steps that suit them there."""

    def suited_to(self, steps: Steps, walkers: Array, q_per_stride: float) -> Steps:
        """Those steps, made fit for these walkers from all windows and for the barrier's width."""

    def shorter(self, steps: Steps) -> Steps | None:
        """The steps to try if those keep failing or are often refused, if there are any."""

    def use(self, steps: Steps) -> None: ...

    def seed(self, key: int) -> None:
        """Make the noise of all later calls a function of the key."""

    def first_walkers(self, coordinate: Coordinate) -> Array:
        """A block at the start of A."""

    def advance(
        self, walkers: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Moved:
        """Move a block in a window. That need only leave W times the Boltzmann density unchanged.

        A stretch is given up as soon as the coordinate exceeds the ceiling."""

    def climb(self, walkers: Array, coordinate: Coordinate, bias: Bias, ceiling: float) -> Moved:
        """The same from one hill of a climb to the next, and without hot companions."""

    def launch(self, walkers: Array) -> Array:
        """Two shots for each walker, from which the true dynamics runs forwards and backwards in
        time. shots.py says what their rows hold."""

    def fly(
        self, shots: Array, coordinate: Coordinate, looks: int, edges: Array, frames: Array
    ) -> Array:
        """Bring the rows up to date after so many further looks on average, or at their arrival or
        failure.

        The first shots are recorded into `frames`. Returns how often each shot was seen in each bin
        between those edges."""

    def why_it_fails(self) -> str:
        """Whole sentences for the user, once steps have failed again and again."""
