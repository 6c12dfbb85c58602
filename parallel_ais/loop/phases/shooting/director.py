"""The director keeps the root's accounts of shots. It launches pairs, and credits landed ones."""

import math
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.config.choices import Goal
from parallel_ais.estimation.pairs import Pairs, Reservoir
from parallel_ais.estimation.shot_rates import BOUND_TESTED, ShotColumns
from parallel_ais.estimation.tally import TERMS
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.shooting.calibration import Calibration, courses
from parallel_ais.loop.phases.shooting.effort import Effort
from parallel_ais.loop.phases.shooting.estimator import ShotEstimator
from parallel_ais.loop.phases.shooting.orders import BoundTest, FlightOrders, Landings, NewPairs
from parallel_ais.loop.phases.stages.reweight import Weighed
from parallel_ais.loop.phases.state import Progress
from parallel_ais.movers.streams import Purpose, generator, key, systematic_draw
from parallel_ais.parallel.roles import from_root, on_root
from parallel_ais.parallel.world import World
from parallel_ais.sampling.shots.cores import core_levels
from parallel_ais.training.labels import Labels
from parallel_ais.training.objectives.committor import TERM_COUNT

_MOST_UNDER_WAY = 0.01
"""The method is judged only while the pairs under way are at most this share of the finished."""
_FEWEST_PROBES, _PROBES_PER_PAIR = 256, 4
"""The first number of probes judges a bound's tightness to a tenth. Later, the second number for
each pair that tests the bound lets those be aimed well."""


@dataclass
class ShotDirector:
    world: World
    ensemble: Ensemble
    progress: Progress
    calibration: Calibration
    goal: Goal
    walkers_per_window: int
    seed: int

    @property
    def _basins(self) -> Array:
        assert self.ensemble.plan.basins is not None
        return self.ensemble.plan.basins

    @property
    def columns(self) -> ShotColumns:
        return ShotColumns(TERMS + TERM_COUNT, len(self._basins) + 2)

    @property
    def window_weights(self) -> Array:
        """These stay fixed in the estimate. They only steer the draws; true weights weigh them."""
        return np.exp(self.ensemble.plan.windows.log_weights)

    @property
    def effort(self) -> Effort:
        plan = self.ensemble.plan
        walkers = plan.windows.count * self.walkers_per_window
        return Effort(self.goal, walkers * plan.rounds * plan.steps_per_round, plan.chunks)

    def with_room(self, tally: Array) -> Array:
        """Return the windows' tally, with empty columns for what the shots will add."""
        if self.ensemble.plan.basins is None:
            return tally
        fired = self.columns.fired
        return np.insert(tally, [fired.start] * (fired.stop - fired.start), 0.0, axis=2)

    def review(self, found: ShotEstimator, is_met: bool) -> bool:
        """Learn from the estimate so far, and return whether it had to change its method."""
        state = found.state
        # Long shots land last, so while many are under way the others are no fair sample.
        fair = state.ledger.under_way <= _MOST_UNDER_WAY * state.ledger.finished
        if fair and self.calibration.check_time_step(
            state, self._basins, *found.time_step_effect()
        ):
            return True
        if fair and self.calibration.trains_again(state):
            return True
        if state.tight and (found.bound_is_loose or (fair and found.contradicts_the_bound())):
            state.tight = state.ceased = False
            return True
        self.effort.rebalance(state, self.progress.accumulator.chunks, is_met, *found.variances())
        return False

    @from_root
    @np.errstate(all="ignore")
    def new_pairs(self, weighed: Weighed) -> NewPairs:
        progress, blocks = self.progress, len(weighed.by_block)
        self._rng = rng = generator(self.seed, Purpose.PAIRS, progress.iteration)
        self._odds = np.repeat(self.window_weights, blocks // len(weighed.tally))
        self._noise: Array = np.zeros(0)
        mass = self._odds * weighed.shooting_odds
        due, state, chunks = (
            self.goal.fewest_at_once,
            progress.shooting,
            progress.accumulator.chunks,
        )
        if state is not None:
            due = self.effort.pairs_due(state, chunks)
        due = due if 0 < mass.sum() < np.inf else 0
        return NewPairs(
            np.bincount(systematic_draw(mass, due, rng), minlength=blocks),
            mass.sum() / self._odds,
            chunks - 1,
            key(self.seed, Purpose.SHOT_NOISE, progress.iteration),
            rng.random(),
            self._probes_wanted(due) if due else 0,
            is_first=state is None and due > 0,
        )

    def _probes_wanted(self, due: int) -> int:
        if (state := self.progress.shooting) is None:
            return _FEWEST_PROBES * self.calibration.has_residual
        return int(_PROBES_PER_PAIR * state.excess_pairs * due) * state.tight

    @from_root
    @np.errstate(all="ignore")
    def probe_rates(self, odds: list[float], wanted: int) -> Array:
        """Return the factor that turns each block's odds into chances, given their sums."""
        return wanted * self._odds / (self._odds @ odds or 1.0)

    @on_root
    def note_probes(self, by_rank: list[tuple[Array, Array]]) -> None:
        """Store each rank's noise[probes], and its part of the bound, of shape (blocks, groups)."""
        self._noise = np.concatenate([noise for noise, _ in by_rank])
        self._firsts = np.cumsum([0, *(len(noise) for noise, _ in by_rank)])
        by_block = np.vstack([bounds for _, bounds in by_rank if len(bounds)])
        self._bound = by_block.reshape(len(self.window_weights), -1, by_block.shape[1]).sum(1)

    @on_root
    @np.errstate(all="ignore")
    def calibrate(self, points: list[Array], weighed: Weighed) -> None:
        noise = np.inf  # of one shot that tests the bound, over the bound
        if len(self._noise):
            noise = float(self._noise.sum() / (self.window_weights @ self._bound.sum(1)))
        x = np.vstack(points).T
        self.progress.shooting = self.calibration.first(x, weighed.last_samples, noise, self._rng)

    @from_root
    @np.errstate(all="ignore")
    def launch(self, new_pairs: NewPairs) -> FlightOrders | None:
        """Return the orders for this iteration's flight, or None if there is nothing to fly."""
        state, new, test = self.progress.shooting, int(new_pairs.counts.sum()), None
        if state is None or not (new or state.ledger.under_way):
            return None
        if state.tight and len(self._noise):
            test = self._test_the_bound(math.ceil(state.excess_pairs * new), new_pairs.chunk)
            new += len(test.drawn)
        earlier = state.ledger.under_way  # most have one half left to fly
        state.ledger.fired += new
        return FlightOrders(
            courses(self.ensemble.problem, state, self._basins),
            self.effort.flight_steps(state, earlier + 2 * new),
            self.effort.longest_shot(state),
            starts_afresh=not earlier,
            least_priority=state.reactive.threshold if state.reactive else 0.0,
            wants_labels=not (state.labels and state.labels.are_enough),
            guesses=state.guesses,
            test=test,
        )

    def _test_the_bound(self, count: int, chunk: int) -> BoundTest:
        column, noise = self.columns.fired.start + BOUND_TESTED, self._noise
        # A batch counts by its size.
        self.progress.accumulator.tally_of(chunk)[:, :, column] += self._bound * count
        return BoundTest(systematic_draw(noise, count, self._rng), self._firsts, float(noise.sum()))

    @on_root
    @np.errstate(all="ignore")
    def land(self, reports: list[Landings]) -> None:
        state = self.progress.shooting
        assert state is not None

        def of_all(name: str) -> Array:
            return np.concatenate([getattr(report, name) for report in reports])

        order = np.argsort(of_all("keys"))  # so that the sums do not depend on who flew which
        state.ledger.add([report.counts for report in reports], of_all("shares")[order])
        if self.calibration.finds_basins(state, self._basins, of_all("stuck")):
            return
        lingering = sum(report.lingering for report in reports)
        if self.calibration.gives_up_the_bound(state, self._basins, lingering):
            return
        # A pair counts in the chunk that it started in, so burn-in drops short and long ones alike.
        places, rows = (of_all(name).take(order, axis=0) for name in ("places", "rows"))
        self.progress.accumulator.credit(places, self.columns.fired, rows)
        if labelled := Pairs.by_key([report.labelled for report in reports]):
            ends = core_levels(self._basins)[labelled.ends]
            state.labels = Labels(labelled.starts[:, 0].T, ends.T).after(state.labels)
        if paths := Pairs.by_key([report.paths for report in reports]):
            shares = paths.flux_shares(self._basins, self.ensemble.plan.windows.log_weights)
            state.reactive = Reservoir.merged(state.reactive, paths, shares, self.goal.paths)
        self.calibration.check_stability(state, self._basins)
