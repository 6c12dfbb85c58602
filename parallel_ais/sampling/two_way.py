"""Two-way shots: from one frame, the true dynamics runs both ways in time until it meets a state.

Together the two halves are a piece of an equilibrium trajectory. estimation/crossings.py needs to
know only where it ends, and how long it stays in each window.
"""

from dataclasses import dataclass, field

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.coordinate import BETWEEN, IN_A, IN_B, Coordinate
from parallel_ais.movers.contract import LEVEL, Mover, position_of
from parallel_ais.sampling.frames import Store
from parallel_ais.sampling.ladder import Ladder

_FRAMES_PER_HALF = 32


@dataclass
class Half:
    state: Array
    end: int = BETWEEN
    steps: int = 0
    level: float = 0.0
    """The windows' coordinate at the last look."""
    frames: Store = field(default_factory=Store)
    """Each is the time, and then x[d]."""


@dataclass
class Pair:
    walker: Array
    """The one that it starts from."""
    window: int
    round: int
    halves: list[Half] = field(default_factory=list)
    """Empty until it is launched."""
    in_windows: Array | None = None
    """The integral of each window's W over its time between the states."""
    in_zones: Array | None = None
    """The time that it has spent before, between and beyond the ladder's dividers."""
    is_lost: bool = False
    """Whether a step has failed. The half then counts as ending in the nearer state."""
    is_abandoned: bool = False
    """Whether a half has taken too long, with the same consequence."""

    @property
    def has_landed(self) -> bool:
        return bool(self.halves) and all(half.end != BETWEEN for half in self.halves)

    @property
    def is_reactive(self) -> bool:
        return self.halves[0].end != self.halves[1].end

    def trajectory(self) -> Array:
        """Of a reactive pair, from A to B. Each row is the time from 0, and then x[d]."""
        to_a, to_b = (np.array(h.frames.rows) for h in sorted(self.halves, key=lambda h: h.end))
        to_a[:, 0] *= -1
        rows = np.vstack([to_a[::-1], to_b[1:]])
        rows[:, 0] -= rows[0, 0]
        return rows


@dataclass(frozen=True)
class Flight:
    """What all shots of one estimate share."""

    mover: Mover
    coordinate: Coordinate
    ladder: Ladder
    dimension: int
    barrier: float
    """The level that tells which state is the nearer."""
    longest: float
    """In steps, of one half."""

    @property
    def _interval(self) -> float:
        return self.mover.steps_per_look * self.mover.time_step

    def fly(self, pair: Pair, steps: int) -> Pair:
        """Take about so many steps of the pair, or fewer if it lands."""
        levels = [] if pair.halves else self._launch(pair)
        looks = max(steps // self.mover.steps_per_look, 1)
        for half in pair.halves:
            if half.end == BETWEEN and looks:
                before = half.steps
                levels += self._fly_half(pair, half, looks)
                looks -= (half.steps - before) // self.mover.steps_per_look
        dividers = self.ladder.edges[self.ladder.dividers]
        zones = np.searchsorted(dividers, levels)
        in_zones = self._interval * np.bincount(zones, minlength=len(dividers) + 1)
        in_windows = self._interval * np.exp(self.ladder.log_values(np.array(levels))).sum(1)
        pair.in_zones = in_zones if pair.in_zones is None else pair.in_zones + in_zones
        pair.in_windows = in_windows if pair.in_windows is None else pair.in_windows + in_windows
        return pair

    def _launch(self, pair: Pair) -> list[float]:
        """A pair that starts inside a state has landed, and counts for nothing."""
        x, level = position_of(pair.walker, self.dimension), float(pair.walker[LEVEL])
        side = self.coordinate.side(x)
        states = self.mover.launch(pair.walker) if side == BETWEEN else np.zeros((2, 0))
        pair.halves = [Half(state, side, level=level) for state in states]
        for half in pair.halves:
            half.frames.offer(np.append(0.0, x), _FRAMES_PER_HALF)
        return [level] * (side == BETWEEN)

    def _fly_half(self, pair: Pair, half: Half, looks: int) -> list[float]:
        """Returns the levels at which it was seen between the states."""
        levels = []
        for x in self.mover.fly(half.state, looks):
            half.steps += self.mover.steps_per_look
            if not np.isfinite(x).all():
                pair.is_lost = True
            elif (side := self.coordinate.side(x)) != BETWEEN:
                half.end = side
                half.frames.rows.append(np.append(half.steps * self.mover.time_step, x))
                break
            elif half.steps > self.longest:
                pair.is_abandoned = True
            else:
                half.level = self.coordinate.at(x)[0]
                levels.append(half.level)
                half.frames.offer(np.append(half.steps * self.mover.time_step, x), _FRAMES_PER_HALF)
                continue
            half.end = IN_B if half.level > self.barrier else IN_A
            break
        return levels
