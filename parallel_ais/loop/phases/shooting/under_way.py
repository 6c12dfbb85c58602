"""Each rank holds some pairs of shots, flies them, and sums up those that land.

A compiled shot has the same bits in any company, so it stays on the rank that it is first given to.
Others are so costly that the root can hold them all, and deal them out in fixed batches.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.pairs import Ledger, Pairs, Reservoir
from parallel_ais.estimation.shot_rates import COARSE, EXCESS, FINE, ShotColumns
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.shooting import guessing
from parallel_ais.loop.phases.shooting.orders import FlightOrders, Landings
from parallel_ais.models.committor import Committor
from parallel_ais.movers.integrator import Integrator
from parallel_ais.parallel.balance import even_shares
from parallel_ais.parallel.tasks import share_out
from parallel_ais.parallel.world import World
from parallel_ais.sampling.shots import flight, trapping
from parallel_ais.training.objectives.committor import CommittorObjective

_PYTHON_BATCH = 1024
"""On the batched path this many shots fly together, so Python's overhead per step is small."""
_LAPS = 4
"""Pairs are dealt to the ranks in this many laps, since those of one window are alike in length."""


@dataclass(frozen=True)
class Batch:
    course: flight.Course
    shots: Array
    keys: Array
    steps: int


@dataclass
class PairsUnderWay:
    """Call its methods on all ranks."""

    world: World
    ensemble: Ensemble
    _pairs: Pairs | None = field(default=None, init=False)

    @property
    def _committor(self) -> Committor:
        assert isinstance(self.ensemble.objective, CommittorObjective)
        return self.ensemble.objective.committor

    @property
    def _batch_size(self) -> int | None:
        """Return the number of shots that fly together, or None if any number will do."""
        problem = self.ensemble.problem
        return None if flight.is_compiled(problem, self._committor) else _PYTHON_BATCH

    def take_on(self, new: list[Pairs], afresh: bool) -> None:
        """Every rank hands in what it has started, and gets a share of all."""
        pairs = Pairs.joined(new) if new else None
        parts = {0: pairs} if pairs else {}
        if self._batch_size is None:
            shares = even_shares(self.world, len(pairs or ()), _LAPS)
            parts = {rank: pairs[which] for rank, which in shares.items()} if pairs else {}
        self._pairs = Pairs.by_key([None if afresh else self._pairs, *self.world.all_to_all(parts)])

    def collect(self) -> Pairs | None:
        """Return copies of all ranks' pairs, on the root."""
        return Pairs.by_key(self.world.gather([self._pairs]))

    def fly(self, orders: FlightOrders, columns: ShotColumns) -> list[Landings]:
        """Fly this rank's pairs, and return a list of one report. It is empty if there are none."""
        pairs, batches, places = self._pairs, [], []
        for kind, course in enumerate(orders.courses if pairs else ()):
            assert pairs is not None
            on_course = (pairs.kinds == COARSE) == (kind == COARSE)
            pair, half = np.nonzero((pairs.ends == flight.UNDER_WAY) & on_course[:, None])
            count = -(-len(pair) // (self._batch_size or len(pair) or 1))
            for first in range(count):
                places.append(which := (pair[first::count], half[first::count]))
                batches.append(Batch(course, pairs.shots[which], pairs.keys[which], orders.steps))
        if self._batch_size is None:
            flown = list(map(self._fly, batches))
        else:
            flown = share_out(self.world, batches, self._fly, lambda batch: len(batch.keys))
        if not pairs:
            return []
        before = pairs.shots[:, :, flight.AGE].sum(1)
        is_lingering = np.zeros(pairs.ends.shape, bool)
        for which, shots, batch in zip(places, flown, batches, strict=True):
            pairs.shots[which] = shots
            is_lingering[which] = guessing.is_lingering(shots, batch.course)
        stuck = [
            trapping.stuck_shots(shots[:, : flight.TIMES], batch.course)
            for shots, batch in zip(flown, batches, strict=True)
        ]
        lingering = sum(map(trapping.lingering_steps, flown, (each.course for each in batches)))
        steps = pairs.shots[:, :, flight.AGE].sum(1) - before
        counts = {
            "steps": float(steps.sum()),
            "followed_steps": float(steps[pairs.is_followed].sum()),
            "abandoned": self._abandon_the_overdue(pairs, columns.cores, orders.longest_shot),
        }
        is_guessed = self._guess(pairs, is_lingering & orders.guesses, orders.courses[FINE].basins)
        return [self._land(pairs, is_guessed, orders, columns, counts, np.vstack(stuck), lingering)]

    def _fly(self, batch: Batch) -> Array:
        problem = self.ensemble.problem
        flown = self._committor, batch.course, batch.shots, batch.keys, batch.steps
        flight.fly(Integrator(problem, batch.course.time_step), *flown)
        return batch.shots

    @np.errstate(all="ignore")
    def _q_of(self, shots: Array) -> Array:
        d = self.ensemble.problem.dimension
        return self._committor.values(shots[:, -2 * d : -d].T).q

    def _abandon_the_overdue(self, pairs: Pairs, cores: int, longest: float) -> int:
        """Let the network guess late shots' ends, and count their pairs for the verdict."""
        late = pairs.shots[:, :, flight.AGE] >= longest
        if (late := late & (pairs.ends == flight.UNDER_WAY)).any():
            q = self._q_of(pairs.shots[late])
            pairs.shots[late, flight.END] = (pairs.lots[late] <= q) * (cores - 1)
        return int(pairs.stands_for @ late.any(1))

    def _guess(self, pairs: Pairs, is_lingering: Array, basins: Array) -> Array:
        ends = pairs.ends
        if (asked := is_lingering & (ends == flight.UNDER_WAY)).any():
            ends[asked] = guessing.expected_ends(self._q_of(pairs.shots[asked]), basins)
        return guessing.guess(pairs, ends)

    @np.errstate(all="ignore")
    def _land(
        self, pairs: Pairs, is_guessed: Array, orders: FlightOrders, columns: ShotColumns,
        counts: dict[str, float], stuck: Array, lingering: float,
    ) -> Landings:  # fmt: skip
        landed = (pairs.ends != flight.UNDER_WAY).all(1)
        self._pairs, done, credited = pairs[~landed], pairs[landed], pairs[landed | is_guessed]
        basins, log_weights = orders.courses[FINE].basins, self.ensemble.plan.windows.log_weights
        shares = np.zeros(len(pairs))
        shares[landed] = done.flux_shares(basins, log_weights)
        is_whole = ~is_guessed[landed] & (done.shots[:, :, flight.AGE].max(1) < orders.longest_shot)
        weighty = replace(done, weights=done.weights * done.stands_for)
        priorities = Reservoir.priorities_of(done, shares[landed] * done.stands_for)
        is_path = is_whole & (done.kinds == FINE) & (priorities > orders.least_priority)
        followed = int((is_guessed & ~landed).sum() - done.is_followed.sum())
        counts = counts | {"guessed": int(is_guessed.sum()), "followed": followed}
        return Landings(
            credited.keys[:, 0],
            credited.places,
            guessing.credits(credited, columns),
            shares[landed | is_guessed],
            counts | Ledger.counts_of(done, columns.cores),
            stuck,
            lingering,
            weighty[is_path] or None,
            done[done.kinds != EXCESS] or None if orders.wants_labels else None,
        )
