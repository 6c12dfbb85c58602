"""In a two-way shot, the true dynamics runs both ways in time from one frame until it meets a
state.

Together the two halves are a piece of an equilibrium trajectory. estimation/crossings.py needs to
know only where it ends, and how long it stays in each window.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.coordinate import BETWEEN, IN_A, IN_B, Coordinate
from parallel_ais.movers.contract import LEVEL, Mover, position_of
from parallel_ais.movers.shots import (
    ABANDONED,
    END,
    FLAW,
    FRAMES,
    LOST,
    POSITION,
    SEEN_AT,
    SOUND,
    STEPS,
    recorded_frames,
)
from parallel_ais.problems.dynamics import Dynamics
from parallel_ais.sampling.ladder import Ladder


@dataclass
class Batch:
    """A batch shoots a pair from each walker of one block. Arrays have a row for each pair."""

    walkers: Array
    window: int
    round: int
    in_windows: Array
    """Entry [pair, window] is the integral of W over the pair's time between the states."""
    in_zones: Array
    """Entry [pair, zone] is the time spent before, between or beyond the ladder's dividers."""
    frames: Array
    """Only the first pairs are recorded here, with shape (shots, FRAMES, d)."""
    shots: Array | None = None
    """Each pair has two rows here once it is launched, as movers/shots.py describes."""

    @classmethod
    def starting(
        cls, walkers: Array, window: int, round_: int, ladder: Ladder, d: int, recorded: int = 1
    ) -> "Batch":
        sums = (np.zeros((len(walkers), n)) for n in (ladder.count, len(ladder.dividers) + 1))
        frames = position_of(walkers[:recorded, None], d).repeat(2, axis=0).repeat(FRAMES, axis=1)
        return cls(walkers, window, round_, next(sums), next(sums), frames)

    def column(self, column: int) -> Array:
        """Return one column of the shots' rows, with shape (pairs, 2)."""
        if self.shots is None:
            return np.zeros((len(self.walkers), 2))
        return self.shots[:, column].reshape(-1, 2)

    @property
    def has_landed(self) -> bool:
        return bool((self.column(END) != BETWEEN).all())

    def still_flying_after(self, steps: float) -> Array:
        """Return x[n, d] of the shots that have taken more steps than this and have not arrived."""
        assert self.shots is not None
        is_late = (self.shots[:, STEPS] > steps) & (self.shots[:, END] == BETWEEN)
        return self.shots[is_late, POSITION : POSITION + self.frames.shape[2]]

    def is_recorded(self, pair: int) -> bool:
        return 2 * pair < len(self.frames)

    def ends(self, pairs: Array) -> Array:
        """Return where reactive pairs end in A, start, and end in B, with shape (pairs, 3, d)."""
        assert self.shots is not None
        d, halves = self.frames.shape[2], 2 * pairs[:, None] + np.argsort(self.column(END)[pairs])
        in_a, in_b = self.shots[halves.T, POSITION : POSITION + d]
        return np.stack([in_a, position_of(self.walkers[pairs], d), in_b], axis=1)

    def descents(self, steps_per_look: int) -> Array:
        """Return a row for each sound, recorded shot: its end, and an x[d] from its later half."""
        assert self.shots is not None
        shots = self.shots[: len(self.frames)]
        looks = np.maximum(shots[:, STEPS] - 1, 0) // steps_per_look
        last = looks // 2 ** np.frexp(looks // FRAMES)[1]
        shares = 0.5 + (self.round + np.arange(len(shots))) % 4 / 8
        x = self.frames[np.arange(len(shots)), np.ceil(shares * last).astype(int)]
        return np.column_stack([shots[:, END], x])[(last > 0) & (shots[:, FLAW] == SOUND)]

    def trajectory(self, pair: int, steps_per_look: int, time_step: float) -> Array:
        """Return a recorded reactive pair's path from A to B. Each row is the time, then x[d]."""
        assert self.shots is not None
        halves = 2 * pair + np.argsort(self.column(END)[pair])
        to_a, to_b = (
            recorded_frames(self.shots[n], self.frames[n], steps_per_look) for n in halves
        )
        to_a[:, 0] *= -1
        rows = np.vstack([to_a[::-1], to_b[1:]])
        rows[:, 0] = time_step * (rows[:, 0] - rows[0, 0])
        return rows


@dataclass(frozen=True)
class Flight:
    """A flight holds what all shots of one estimate share."""

    mover: Mover
    coordinate: Coordinate
    ladder: Ladder
    time_step: float
    barrier: float
    """Above this level B counts as the nearer state, and below it A does."""
    longest: float
    """A shot is abandoned after this many steps."""
    dynamics: Dynamics

    def fly(self, batch: Batch, steps: int) -> Batch:
        """Take about so many steps of each pair, or fewer if it lands.

        A shot that has failed or taken too long counts as ending in the nearer state."""
        ladder, per_look = self.ladder, self.mover.workload.steps_per_look
        is_new = batch.shots is None
        shots = batch.shots = self.mover.launch(batch.walkers) if is_new else batch.shots
        assert shots is not None
        looks = max(min(steps // 2, int(self.longest) + per_look) // per_look, 1)
        seen = self.mover.fly(shots, self.coordinate, looks, ladder.edges, batch.frames)
        seen = seen[::2] + seen[1::2]
        if is_new:  # A pair that starts inside a state has landed, and counts for nothing.
            between = np.flatnonzero(batch.column(STEPS).any(1))
            starts = batch.walkers[between]
            factor = self.dynamics.factor(position_of(starts, batch.frames.shape[2]).T)
            seen[between, ladder.bins_of(starts[:, LEVEL])] += 1 / np.maximum(factor, 1e-300)
        windows = np.exp(ladder.in_bins) * (ladder.middles < ladder.ceiling)
        time = per_look * self.time_step * seen
        batch.in_windows = batch.in_windows + time @ windows.T
        batch.in_zones = batch.in_zones + np.add.reduceat(time, [0, *ladder.dividers], axis=1)
        under_way = shots[:, END] == BETWEEN
        shots[under_way & (shots[:, STEPS] > self.longest), FLAW] = ABANDONED
        given_up = under_way & np.isin(shots[:, FLAW], (LOST, ABANDONED))
        shots[given_up, END] = np.where(shots[given_up, SEEN_AT] > self.barrier, IN_B, IN_A)
        return batch
