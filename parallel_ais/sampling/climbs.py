"""Climbs out of A. They find the way to B, the first walkers and a rough free energy.

A climber raises the ground under itself by a small hill every few steps, as in metadynamics (Laio
and Parrinello, PNAS 99, 12562, 2002), until it spills over into B. It tries every direction again
and again as the basin fills, so it leaves by a low exit, where a pull would take the softest one.
Unless B absorbs, it then fills B until it is back in A.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.contract import LEVEL, Bias, Mover, Outcome
from parallel_ais.problems.progress import PROGRESS_RANGE

GRID = np.linspace(*PROGRESS_RANGE, 1201)
STEPS_PER_HILL, _HILL_HEIGHT = 10, 0.2
"""The height is in kT. A climber then crosses the filled part many times before it spills over."""
_HILL_WIDTH = 3.0
"""In steps of free flight, so that the time step resolves a hill whatever the coordinate's unit."""
_SPACING = float(GRID[1] - GRID[0])
_STORED_LEVELS = 20
"""Between the rims. A walker is kept for each, which is then never far from a window's place."""


@dataclass(frozen=True)
class Climb:
    walker: Array | None = None
    heights: Array = field(default_factory=lambda: np.zeros(len(GRID)))
    """The sum of the hills on GRID, in kT."""
    speeds: Array = field(default_factory=lambda: np.zeros(len(GRID)))
    """The same sum, with each hill times the coordinate's mean squared step there."""
    barrier: float | None = None
    """How high A was filled when the climber first reached B."""
    is_over: bool = False
    failures_in_a_row: int = 0
    visits: dict[str, Array] = field(default_factory=dict)
    """By level, the walker when it was last there."""


def _downhill(heights: Array) -> Bias:
    slopes = -np.gradient(heights, _SPACING)
    return lambda level: (
        -float(np.interp(level, GRID, heights)),
        float(np.interp(level, GRID, slopes)),
    )


def _with_hill(climb: Climb, walker: Array, squared_step: float) -> Climb:
    level = walker[LEVEL]
    width = max(_HILL_WIDTH * math.sqrt(squared_step), 2 * _SPACING)
    hill = _HILL_HEIGHT * np.exp(-0.5 * ((GRID - level) / width) ** 2)
    return replace(
        climb,
        walker=walker,
        heights=climb.heights + hill,
        speeds=climb.speeds + hill * squared_step,
        failures_in_a_row=0,
        visits=climb.visits | {str(math.floor(level * _STORED_LEVELS)): walker},
    )


def climb_on(
    climb: Climb, mover: Mover, coordinate: Coordinate, hills: int, returns: bool
) -> Climb:
    """After so many further hills, or at its end. `returns` says whether it must come back."""
    walker = mover.first_walker(coordinate) if climb.walker is None else climb.walker
    for _ in range(hills):
        bias, ceiling = _downhill(climb.heights), math.inf if returns else 1.0
        walker = (moved := mover.advance(walker, coordinate, bias, STEPS_PER_HILL, ceiling)).walker
        if moved.outcome is Outcome.FAILED:
            climb = replace(climb, walker=walker, failures_in_a_row=climb.failures_in_a_row + 1)
            continue
        climb = _with_hill(climb, walker, moved.squared_step)
        if (
            climb.barrier is None
            and moved.outcome is not Outcome.REFUSED
            and moved.levels.max() > 1
        ):
            climb = replace(climb, barrier=float(climb.heights.max()))
        if climb.barrier is not None and (not returns or walker[LEVEL] <= 0):
            return replace(climb, is_over=True)
    return climb
