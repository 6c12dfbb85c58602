"""The three kinds of work that cost force calls. All ranks take part in each."""

import math
from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.loop.state import Guide
from parallel_ais.models.coordinate import BETWEEN, IN_A, IN_B, Barrier, Coordinate
from parallel_ais.movers.contract import LEVEL, Mover, Outcome, position_of
from parallel_ais.parallel.seats import Seat, Seats
from parallel_ais.parallel.tasks import share_out
from parallel_ais.parallel.world import World
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.climbs import Climb, climb_on
from parallel_ais.sampling.ladder import Ladder
from parallel_ais.sampling.streams import Purpose, generator, key
from parallel_ais.sampling.two_way import Flight, Pair

_MOST_FRAMES, _MOST_FRAME_VALUES = 8000, 2_000_000
"""That are kept, in all seats together: enough for a smooth map, in at most 16 MB."""


def most_frames(dimension: int) -> int:
    return min(_MOST_FRAMES, _MOST_FRAME_VALUES // dimension)


@dataclass(frozen=True)
class Plan:
    """What all ranks must know. It stands still within an epoch."""

    ladder: Ladder | None
    barrier: Barrier | None
    guide: Guide | None
    stride: float


@dataclass(frozen=True)
class Stretch:
    """What the root hears of one seat in one round."""

    window: int
    levels: Array
    """The samples: after each step, or as often where the walker began."""
    squared_step: float
    outcome: Outcome
    came_from: int
    """The state whose basin the walker has come from, if it has now reached the barrier."""
    has_swapped_up: bool = False
    start: Array | None = None
    """The walker, if a pair of shots is to start from it."""


def _arrival(seat: Seat, levels: Array, ladder: Ladder, barrier: Barrier) -> int:
    """A walker that has been down in a basin has forgotten which exit it was in."""
    origin, knots = seat.origin, ladder.knots
    if origin != BETWEEN and (origin * barrier.logit(levels)).min() < 1:
        seat.origin = BETWEEN
        return origin
    if levels.min() < knots[1]:
        seat.origin = IN_A
    elif levels.max() > knots[-2] and not ladder.is_closed:
        seat.origin = IN_B
    return BETWEEN


@dataclass(frozen=True)
class Stages:
    world: World
    problem: Problem
    mover: Mover
    coordinate: Coordinate
    seats: Seats
    seed: int

    def _seed(self, purpose: Purpose, turn: int, number: int) -> None:
        self.mover.seed(int(key(self.seed, purpose, turn, number)) >> 2)

    def climb(self, turn: int, climbs: list[Climb] | None, hills: int) -> list[Climb]:
        """The root has the climbs, and gets them back."""

        def work(task: tuple[int, Climb]) -> Climb:
            self._seed(Purpose.SETUP, turn, task[0])
            return climb_on(
                task[1], self.mover, self.coordinate, hills, not self.problem.b.absorbing
            )

        with self.world.timing("sampling"):
            return share_out(self.world, list(enumerate(climbs or ())), work, lambda task: 1)

    def explore(self, turn: int, plan: Plan, round_: int, starts: list[int]) -> list[Stretch]:
        """Each walker moves in its window, and then neighbours swap. The root hears of it.

        Rounds before 0 only let the walkers settle. Shots start from the seats in `starts`."""
        ladder, barrier = plan.ladder, plan.barrier
        assert ladder is not None and barrier is not None
        with self.world.timing("sampling"):
            done = {n: self._stretch(turn, n, ladder, barrier, round_) for n in self.seats.own}
        for number in done.keys() & starts:
            done[number] = replace(done[number], start=self.seats.own[number].walker)
        chances = generator(self.seed, Purpose.SWAP, turn).random(self.seats.count)
        for number in self.seats.swap(ladder, round_ % 2, chances):
            done[number] = replace(done[number], has_swapped_up=True)
        return self.world.gather(list(done.values()))

    def _stretch(
        self, turn: int, number: int, ladder: Ladder, barrier: Barrier, round_: int
    ) -> Stretch:
        seat, window = self.seats.own[number], number * ladder.count // self.seats.count
        self._seed(Purpose.MOVE, turn, number)
        bias, ceiling = ladder.bias(window), 1.0 if ladder.is_closed else math.inf
        moved = self.mover.advance(seat.walker, self.coordinate, bias, ladder.steps, ceiling)
        seat.walker, d, levels = moved.walker, self.problem.dimension, moved.levels[1:]
        if moved.outcome is not Outcome.ACCEPTED:
            levels = np.full(ladder.steps, seat.walker[LEVEL])
        if round_ >= 0:
            frame = np.concatenate([[round_], levels[-1:], position_of(seat.walker, d)])
            seat.frames.offer(frame, max(most_frames(d) // self.seats.count, 2))
        came_from = _arrival(seat, levels, ladder, barrier)
        return Stretch(window, levels, moved.squared_step, moved.outcome, came_from)

    def shoot(
        self, turn: int, plan: Plan, pairs: list[Pair] | None, steps: int, longest: float
    ) -> list[Pair]:
        """The root has the pairs, and gets them back after so many steps of each."""
        assert plan.ladder is not None and plan.barrier is not None
        d = self.problem.dimension
        flight = Flight(self.mover, self.coordinate, plan.ladder, d, plan.barrier.centre, longest)

        def work(task: tuple[int, Pair]) -> Pair:
            self._seed(Purpose.SHOTS, turn, task[0])
            return flight.fly(task[1], steps)

        with self.world.timing("shots"):
            return share_out(self.world, list(enumerate(pairs or ())), work, lambda task: 1)
