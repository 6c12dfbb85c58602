"""The root's bookkeeping of shots: launching pairs, and crediting those that have landed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import LANES
from parallel_ais.config.choices import Goal
from parallel_ais.engine.ensemble import Ensemble
from parallel_ais.engine.shooting.calibration import Calibration, courses
from parallel_ais.engine.shooting.effort import Effort
from parallel_ais.engine.shooting.estimator import ShotEstimator
from parallel_ais.engine.shooting.excess import Probes
from parallel_ais.engine.shooting.starts import engine_pairs, two_way_pairs
from parallel_ais.engine.stages.reweight import Weighed
from parallel_ais.engine.state import Progress, Shooting
from parallel_ais.estimation.pairs import Pairs, Reservoir
from parallel_ais.estimation.shot_rates import BOUND_TESTED, COARSE, EXCESS, ShotColumns
from parallel_ais.estimation.tally import TERMS
from parallel_ais.parallel.roles import from_root, on_root
from parallel_ais.parallel.world import World
from parallel_ais.sampling.external.flight import batch_size, without_engine_states
from parallel_ais.sampling.shots import flight
from parallel_ais.sampling.shots.cores import core_levels
from parallel_ais.sampling.streams import Purpose, generator, systematic_draw
from parallel_ais.training.labels import Labels
from parallel_ais.training.objectives.committor import TERM_COUNT, CommittorObjective

_PYTHON_BATCH = 1024
"""Shots. Python's overhead per step is then small beside the work."""
_MOST_UNDER_WAY = 0.01
"""Of the finished pairs, for the method to be judged by those."""
_FEWEST_PROBES, _PROBES_PER_PAIR, _PROBES_AT_ONCE = 256, 4, 32
"""The first judge a bound's tightness to a tenth. With the second, shots can be aimed well."""


@dataclass(frozen=True)
class Batch:
    course: flight.Course
    shots: Array
    keys: Array
    steps: int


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
    def _objective(self) -> CommittorObjective:
        assert isinstance(self.ensemble.objective, CommittorObjective)
        return self.ensemble.objective

    @property
    def _columns(self) -> ShotColumns:
        return ShotColumns(TERMS + TERM_COUNT, len(self._basins) + 2)

    @property
    def _window_weights(self) -> Array:
        """Fixed for the whole estimate. They only steer the draws; the true ones weigh them."""
        return np.exp(self.ensemble.plan.windows.log_weights)

    @property
    def effort(self) -> Effort:
        plan = self.ensemble.plan
        walkers = plan.windows.count * self.walkers_per_window
        return Effort(self.goal, walkers * plan.rounds * plan.steps_per_round, plan.chunks)

    def with_room(self, tally: Array) -> Array:
        """The windows' tally, with empty columns for what the shots will add."""
        if self.ensemble.plan.basins is None:
            return tally
        fired = self._columns.fired
        return np.insert(tally, [fired.start] * (fired.stop - fired.start), 0.0, axis=2)

    def review(self, found: ShotEstimator) -> bool:
        """Learn from the estimate so far. Returns whether it had to change its method."""
        state = found.state
        # Long shots land last, so while many are under way the others are no fair sample.
        fair = len(state.under_way or ()) <= _MOST_UNDER_WAY * state.ledger.finished
        if fair and self.calibration.check_time_step(
            state, self._basins, *found.time_step_effect()
        ):
            return True
        if fair and self.calibration.trains_again(state):
            return True
        if state.tight and (found.bound_is_loose or (fair and found.contradicts_the_bound())):
            state.tight = state.ceased = False
            return True
        self.effort.rebalance(state, self.progress.accumulator.chunks, *found.variances())
        return False

    @from_root
    def volley(self, weighed: Weighed) -> tuple[Array, int]:
        """The pairs that each block is to start, and the probes wanted of all together."""
        progress, blocks = self.progress, len(weighed.by_block)
        self._rng = generator(self.seed, Purpose.PAIRS, progress.iteration)
        self._odds = np.repeat(self._window_weights, blocks // len(weighed.tally))
        self._mass = self._odds * weighed.shooting_odds
        due, state = self.goal.volley, progress.shooting
        if state is not None:
            due = self.effort.pairs_due(state, progress.accumulator.chunks)
        if not (due and 0 < self._mass.sum() < np.inf):
            return np.zeros(blocks, dtype=int), 0
        drawn = systematic_draw(self._mass, due, self._rng)
        return np.bincount(drawn, minlength=blocks), self._probes_wanted(due)

    def _probes_wanted(self, due: int) -> int:
        if (state := self.progress.shooting) is None:
            return _FEWEST_PROBES * self.calibration.has_residual
        return int(_PROBES_PER_PAIR * state.excess_pairs * due) * state.tight

    @from_root
    @np.errstate(all="ignore")
    def probe_rates(self, odds: list[float], wanted: int) -> Array:
        """Per block, from the sum of its samples' odds: what turns those into chances."""
        return wanted * self._odds / (self._odds @ odds or 1.0)

    @on_root
    def probes(self, drawn: list[Array]) -> list[Array]:
        """Points at which to take the residual, in parts that any rank can work on."""
        self._probes = Probes.of(drawn, self._window_weights, self.progress.accumulator.chunks - 1)
        x = self._probes.x
        return [x[:, i : i + _PROBES_AT_ONCE] for i in range(0, x.shape[1], _PROBES_AT_ONCE)]

    @on_root
    @np.errstate(all="ignore")
    def launch(
        self, points: list[tuple[Array, Array]], residuals: list[Array], weighed: Weighed
    ) -> list[Batch]:
        progress, (x, groups) = self.progress, map(np.hstack, zip(*points, strict=True))
        if len(groups):
            block = np.repeat(np.arange(len(points)), [len(each) for _, each in points])
            window = block // (len(points) // len(weighed.tally))
            places = np.column_stack([0 * block + progress.accumulator.chunks - 1, window, groups])
            weights = self._mass.sum() / self._odds[block]
            x, states = np.split(x, [self.ensemble.problem.dimension])
            rest = weights, places, self._columns.cores, self._rng
            pairs = engine_pairs(x, states, *rest) if len(states) else two_way_pairs(x, *rest)
            if progress.shooting is None:
                noise = self._probes.relative_noise(np.hstack(residuals)) if residuals else np.inf
                progress.shooting = self.calibration.first(
                    x, weighed.last_samples, noise, self._rng
                )
            state = progress.shooting
            if state.tight and residuals:
                count = math.ceil(state.excess_pairs * len(pairs))
                pairs = self._test_the_bound(np.hstack(residuals), count).joined(pairs)
            state.ledger.fired += len(pairs)
            state.under_way = pairs.joined(state.under_way)
        return self._batches(progress.shooting) if progress.shooting else []

    def _test_the_bound(self, residual: Array, count: int) -> Pairs:
        rows = self._columns.empty(len(residual))
        rows[:, BOUND_TESTED] = self._probes.bound * count  # a volley counts by its size
        self.progress.accumulator.credit(self._probes.places, self._columns.fired, rows)
        return self._probes.pairs(residual, count, self._rng)

    def _batches(self, state: Shooting) -> list[Batch]:
        self._flown: list[tuple[Array, Array]] = []
        if not (pairs := state.under_way):
            return []
        flying, batches = pairs.ends == flight.UNDER_WAY, []
        steps = self.effort.flight_steps(state, int(flying.sum()))
        for kind, course in enumerate(courses(self.ensemble.problem, state, self._basins)):
            pair, half = np.nonzero(flying & ((pairs.kinds == COARSE) == (kind == COARSE))[:, None])
            count = min(self.world.size, -(-len(pair) // LANES))
            if external := self.ensemble.problem.external:
                count = -(-len(pair) // batch_size(external))
            elif not flight.is_compiled(self.ensemble.problem, self._objective.committor):
                count = -(-len(pair) // _PYTHON_BATCH)
            for first in range(count):
                which = pair[first::count], half[first::count]
                batches.append(Batch(course, pairs.shots[which], pairs.keys[which], steps))
                self._flown.append(which)
        return batches

    @on_root
    @np.errstate(all="ignore")
    def land(self, flown: list[Array]) -> None:
        state = self.progress.shooting
        if state is None or not (pairs := state.under_way):
            return
        for which, shots in zip(self._flown, flown, strict=True):
            state.ledger.steps += float((shots - pairs.shots[which])[:, flight.AGE].sum())
            pairs.shots[which] = shots
        if self.calibration.finds_basins(state, self._basins):
            return
        self._abandon_the_overdue(state, pairs)
        landed = (pairs.ends != flight.UNDER_WAY).all(1)
        state.under_way, done, columns = pairs[~landed], pairs[landed], self._columns
        if (problem := self.ensemble.problem).external:
            lean = without_engine_states(done.shots, columns.cores, problem.dimension)
            done = replace(done, shots=lean)
        rows = columns.of_pairs(done.shots, done.kinds, done.weights, done.predicted)
        # To the chunk that they started in, so that the burn-in drops short and long ones alike.
        self.progress.accumulator.credit(done.places, columns.fired, rows)
        two_way = done[done.kinds != EXCESS]
        ends = core_levels(self._basins)[two_way.ends]
        state.labels = Labels(two_way.starts[:, 0].T, ends.T).after(state.labels)
        shares = done.flux_shares(self._basins, self._window_weights)
        state.ledger.add(done, shares, columns.cores)
        shares *= done.shots[:, :, flight.AGE].max(1) < self.goal.longest_shot  # or it is no path
        state.reactive = Reservoir.merged(state.reactive, done, shares, self.goal.paths, self._rng)
        self.calibration.check_stability(state, self._basins)

    def _abandon_the_overdue(self, state: Shooting, pairs: Pairs) -> None:
        """The network guesses their ends, and the verdict is told how many there were."""
        late = pairs.shots[:, :, flight.AGE] >= self.goal.longest_shot
        if (late := late & (pairs.ends == flight.UNDER_WAY)).any():
            d = self.ensemble.problem.dimension
            q = self.ensemble.objective.solution(pairs.shots[late][:, -2 * d : -d].T)[0]
            pairs.shots[late, flight.END] = (self._rng.random(len(q)) < q) * (
                self._columns.cores - 1
            )
            state.ledger.abandoned += int(late.any(1).sum())
