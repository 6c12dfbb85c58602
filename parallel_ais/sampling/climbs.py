"""Climbs out of A find the way to B, the first walkers and a rough free energy.

A climber raises the ground under itself by a small hill every few steps, as in metadynamics (Laio
and Parrinello, PNAS 99, 12562, 2002), until it spills over into B. It tries every direction again
and again as the basin fills, so it leaves by a low exit, where a pull would take the softest one.
Unless B absorbs, it then fills B until it is back in A. The walkers of a block share their hills.
So do the climbers of a team, from turn to turn, as the multiple walkers of metadynamics do.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.contract import LEVEL, Bias, Moved, Mover, Outcome
from parallel_ais.problems.progress import PROGRESS_RANGE

CLIMBS = 4
"""A run makes this many independent climbs, since one alone takes a higher exit now and then."""
GRID = np.linspace(*PROGRESS_RANGE, 1201)
_HILL_HEIGHT = 0.2
"""A hill is this many kT high, so a climber crosses the filled part often before it spills over."""
_HILL_WIDTH = 3.0
"""A hill is this many steps of free flight wide, so that steps resolve it in any coordinate."""
_SPACING = float(GRID[1] - GRID[0])
_STORED_LEVELS = 20
"""A walker is kept at each of this many levels between the rims, so one is near every window."""


@dataclass(frozen=True)
class Climb:
    walkers: Array | None = None
    heights: Array = field(default_factory=lambda: np.zeros(len(GRID)))
    """This is the sum of the hills at each point of GRID, in kT."""
    speeds: Array = field(default_factory=lambda: np.zeros(len(GRID)))
    """In this sum, each hill is multiplied by the coordinate's mean squared step there."""
    barrier: float | None = None
    """A was filled to this height, in kT, when the climber first reached B."""
    is_over: bool = False
    failures_in_a_row: int = 0
    visits: dict[str, Array] = field(default_factory=dict)
    """The number of each stored level maps to the last walker that was there."""
    team: int | None = None
    """Climbers with the same number share their hills. One that climbs alone has None."""


def new_climbs(climbers: int) -> list[Climb]:
    return [Climb(team=n // climbers if climbers > 1 else None) for n in range(CLIMBS * climbers)]


def _with_hill(climb: Climb, moved: Moved) -> Climb:
    levels, squared_steps = moved.walkers[:, LEVEL], moved.squared_steps
    widths = np.maximum(_HILL_WIDTH * np.sqrt(squared_steps), 2 * _SPACING)
    squares = np.minimum(((GRID[:, None] - levels) / widths) ** 2, 100)  # Underflow is slow.
    hills = _HILL_HEIGHT / len(levels) * np.exp(-0.5 * squares)
    places = np.floor(levels * _STORED_LEVELS).astype(int).tolist()
    return replace(
        climb,
        walkers=moved.walkers,
        heights=climb.heights + hills.sum(1),
        speeds=climb.speeds + hills @ squared_steps,
        failures_in_a_row=0,
        visits=climb.visits | dict(zip(map(str, places), moved.walkers, strict=True)),
    )


def climb_on(
    climb: Climb, mover: Mover, coordinate: Coordinate, hills: int, returns: bool
) -> Climb:
    """Return the climb after so many more hills, or at its end. If `returns`, it must end in A."""
    walkers = mover.first_walkers(coordinate) if climb.walkers is None else climb.walkers
    ceiling = math.inf if returns else 1.0
    for _ in range(hills):
        moved = mover.climb(walkers, coordinate, Bias(GRID, -climb.heights), ceiling)
        walkers = moved.walkers
        if moved.outcomes[Outcome.FAILED]:
            climb = replace(climb, walkers=walkers, failures_in_a_row=climb.failures_in_a_row + 1)
            continue
        climb = _with_hill(climb, moved)
        has_arrived = moved.outcomes[Outcome.AT_THE_CEILING] or moved.levels.max() > 1
        if climb.barrier is None and has_arrived:
            if returns:  # Most of the block would otherwise stay behind, and go on filling A.
                walkers = np.tile(walkers[np.argmax(walkers[:, LEVEL])], (len(walkers), 1))
            climb = replace(climb, walkers=walkers, barrier=float(climb.heights.max()))
        if climb.barrier is not None and (not returns or walkers[:, LEVEL].min() <= 0):
            return replace(climb, is_over=True)
    return climb


def with_shared_hills(before: list[Climb], after: list[Climb]) -> list[Climb]:
    """Pool the hills that each team's climbers have laid in a turn, which they all began alike."""
    after = list(after)
    for team in {climb.team for climb in before} - {None}:
        places = [n for n, climb in enumerate(before) if climb.team == team]
        for place, climb in zip(
            places, _joined(before[places[0]], [after[n] for n in places]), strict=True
        ):
            after[place] = climb
    return after


def _joined(start: Climb, team: list[Climb]) -> list[Climb]:
    """All go on from the first that reaches B, and the first to end the climb is the one that
    counts. Its visits thus lie on one path, and none in the others' dead ends."""
    heights = start.heights + sum(climb.heights - start.heights for climb in team)
    speeds = start.speeds + sum(climb.speeds - start.speeds for climb in team)
    team = [replace(climb, heights=heights, speeds=speeds) for climb in team]
    barrier = float(heights.max()) if start.barrier is None else start.barrier
    if winner := next((climb for climb in team if climb.is_over), None):
        return [replace(c, is_over=True, barrier=barrier if c is winner else None) for c in team]
    if start.barrier is None and (first := next((c for c in team if c.barrier is not None), None)):
        return [replace(first, barrier=barrier)] * len(team)
    return team
