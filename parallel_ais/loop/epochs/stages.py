"""Climbing, exploring and shooting are the work that costs force calls. All ranks take part."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.loop.epochs.orders import Order
from parallel_ais.loop.epochs.state import Guide
from parallel_ais.models.coordinate import BETWEEN, IN_A, IN_B, Barrier, Coordinate
from parallel_ais.movers.contract import LEVEL, Moved, Mover, Steps, position_of
from parallel_ais.movers.streams import Purpose, generator, key
from parallel_ais.movers.tasks import do_all
from parallel_ais.parallel.seats import Seat, Seats
from parallel_ais.parallel.tasks import share_out_hands
from parallel_ais.parallel.world import World
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.climbs import Climb, climb_on, with_shared_hills
from parallel_ais.sampling.ladder import Ladder
from parallel_ais.sampling.two_way import Batch, Flight

Task = TypeVar("Task")
_MOST_FRAMES, _MOST_FRAME_VALUES = 8000, 2_000_000
"""All seats together keep at most this many frames, and this many coordinates. That is enough for a
smooth map, in at most 16 MB."""


def most_frames(dimension: int) -> int:
    return min(_MOST_FRAMES, _MOST_FRAME_VALUES // dimension)


@dataclass(frozen=True)
class Plan:
    """All ranks must know the plan. It stands still within an epoch."""

    ladder: Ladder | None
    barrier: Barrier | None
    guide: Guide | None
    steps: Steps | None


@dataclass
class Stretch:
    """The root hears this much of one seat in one round."""

    window: int
    moved: Moved
    """Its walkers are left out, unless pairs of shots are to start from them."""
    arrivals: tuple[int, int]
    """This many walkers have just reached the barrier from A's basin, and from B's."""
    visits: Array
    """For each walker, this is the last round in which it was down in a basin, or -inf."""
    swaps_up: int = 0
    positions: Array | None = None
    """If a snapshot is due, these are the seat's positions, with shape (walkers, d)."""


def _arrivals(
    seat: Seat, levels: Array, ladder: Ladder, barrier: Barrier, round_: int
) -> tuple[int, int]:
    """Count arrivals at the barrier. A walker forgets its exit once it is down in a basin."""
    origins, (lowest, highest) = seat.origins.copy(), (levels.min(1), levels.max(1))
    from_a = (origins == IN_A) & (barrier.logit(highest) > -1)
    from_b = (origins == IN_B) & (barrier.logit(lowest) < 1)
    in_a, in_b = lowest < ladder.knots[1], (highest > ladder.knots[-2]) & (not ladder.is_closed)
    origins[in_b], origins[in_a] = IN_B, IN_A
    origins[from_a | from_b] = BETWEEN
    seat.origins, seat.visits = origins, np.where(in_a | in_b, round_, seat.visits)
    return int(from_a.sum()), int(from_b.sum())


@dataclass(frozen=True)
class Stages:
    world: World
    problem: Problem
    mover: Mover
    coordinate: Coordinate
    seats: Seats
    seed: int

    def _keys(self, purpose: Purpose, turn: int) -> Callable[[int], int]:
        return lambda number: int(key(self.seed, purpose, turn, number)) >> 2

    def _share_out(
        self, purpose: Purpose, turn: int, tasks: list[Task] | None,
        work: Callable[[Mover, Task], Task],
    ) -> list[Task]:  # fmt: skip
        keys = self._keys(purpose, turn)
        return share_out_hands(
            self.world, tasks or [], lambda hand: do_all(self.mover, hand, keys, work), lambda _: 1
        )

    def climb(self, turn: int, climbs: list[Climb] | None, hills: int) -> list[Climb]:
        """Add this many hills to each climb. The root passes the climbs, and gets them back."""

        def work(mover: Mover, climb: Climb) -> Climb:
            return climb_on(climb, mover, self.coordinate, hills, not self.problem.b.absorbing)

        with self.world.timing("sampling"):
            return with_shared_hills(
                climbs or [], self._share_out(Purpose.SETUP, turn, climbs, work)
            )

    def explore(self, order: Order, plan: Plan) -> list[Stretch]:
        """Each walker moves in its window, and then neighbours swap. The root hears of it.

        Rounds before 0 only let the walkers settle."""
        turn, round_ = order.turn, order.amount
        ladder, barrier = plan.ladder, plan.barrier
        assert ladder is not None and barrier is not None
        with self.world.timing("sampling"):
            done = do_all(
                self.mover,
                {number: number for number in self.seats.own},
                self._keys(Purpose.MOVE, turn),
                lambda mover, number: self._stretch(mover, number, ladder, barrier, round_),
            )
        for number, stretch in done.items():
            walkers = stretch.moved.walkers
            if order.takes_a_snapshot:
                stretch.positions = position_of(walkers, self.problem.dimension)
            if number not in order.chosen:
                stretch.moved = stretch.moved._replace(walkers=walkers[:0])
        workload = self.mover.workload
        chances = generator(self.seed, Purpose.SWAP, turn).random(
            (self.seats.count, workload.block)
        )
        for number, made in self.seats.swap(ladder, round_ % 2, chances, workload.copies).items():
            done[number].swaps_up = made
        return self.world.gather(list(done.values()))

    def _stretch(
        self, mover: Mover, number: int, ladder: Ladder, barrier: Barrier, round_: int
    ) -> Stretch:
        seat, window = self.seats.own[number], number * ladder.count // self.seats.count
        bias, ceiling = ladder.bias(window), ladder.ceiling
        moved = mover.advance(seat.walkers, self.coordinate, bias, ladder.steps, ceiling)
        seat.walkers, d, count = moved.walkers, self.problem.dimension, len(moved.walkers)
        if round_ >= 0:
            # The order rotates, or the store's even steps would keep meeting the same walkers.
            frames = moved.walkers[(np.arange(count) + round_) % count, : LEVEL + 1 + d]
            most = max(most_frames(d) // self.seats.count, 2)
            seat.frames.offer_all(np.column_stack([np.full(count, round_), frames]), most)
        arrivals = _arrivals(seat, moved.levels, ladder, barrier, round_)
        return Stretch(window, moved, arrivals, seat.visits)

    def shoot(
        self, turn: int, plan: Plan, batches: list[Batch] | None, steps: int, longest: float
    ) -> list[Batch]:
        """Fly each pair for this many steps. The root passes the batches, and gets them back."""
        assert plan.ladder and plan.barrier and plan.steps
        ladder, time_step, top = plan.ladder, plan.steps.time_covered, plan.barrier.centre

        def work(mover: Mover, batch: Batch) -> Batch:
            dynamics = self.problem.dynamics
            flight = Flight(mover, self.coordinate, ladder, time_step, top, longest, dynamics)
            return flight.fly(batch, steps)

        with self.world.timing("shots"):
            return self._share_out(Purpose.SHOTS, turn, batches, work)
