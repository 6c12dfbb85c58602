"""The root's decisions: solve for the weights, adapt windows and steps, move through the phases."""

import math
import time
from dataclasses import replace

import numpy as np

from parallel_ais.config import policy
from parallel_ais.engine.analysis import Analysis
from parallel_ais.engine.ensemble import BlockReport, Ensemble, Gradient, GradientRequest
from parallel_ais.engine.state import Phase, Progress
from parallel_ais.engine.trainer import Trainer
from parallel_ais.errors import SamplingError
from parallel_ais.estimation.placement import Profile, balanced
from parallel_ais.estimation.tally import TERMS
from parallel_ais.estimation.weights import solve
from parallel_ais.sampling import walkers as counted
from parallel_ais.sampling.streams import systematic_draw
from parallel_ais.training.metric import Renewal
from parallel_ais.training.objectives.base import IMPORTANCE

PHASES: tuple[Phase, ...] = ("warm-up", "training", "equilibration", "estimate", "finished")
HISTORY_COLUMNS = (
    "iteration phase walker_steps loss windows acceptance lowest_swap_rate relative_error".split()
)
_WARM_UP, _ADAPTING, _STILL = 16, 24, 12
_RECOUNT_AT = 12
_BRIDGE = 1e-4
_ROULETTE = 0.25
_MOST_SAMPLES, _MOST_SAMPLE_VALUES = 40_000, 2_000_000


class Director:
    def __init__(self, ensemble: Ensemble, progress: Progress) -> None:
        self.ensemble, self.progress, self.settings = ensemble, progress, ensemble.settings
        self.relative_error = math.nan
        self._clock = time.monotonic()

    def receive(self, reports: list[BlockReport]) -> GradientRequest | None:
        """Take in one iteration's reports, in block order. Training needs a gradient next."""
        sampled, progress = self.ensemble.plan, self.progress
        count = sampled.windows.count
        blocks = np.array([report.tally for report in reports])
        self._tally = blocks.reshape(count, -1, *blocks.shape[1:]).sum(1)
        counters = np.array([report.counters for report in reports])
        self._counters = counters.reshape(count, -1, counters.shape[1]).sum(1)
        snapshots = [report.snapshot for report in reports if report.snapshot is not None]
        self._snapshot = None
        if snapshots:
            by_window = np.array(snapshots).reshape(count, -1, *snapshots[0].shape)
            self._snapshot = np.concatenate(by_window.swapaxes(0, 1), axis=2)
        self._equilibrium = solve(self._tally.sum(1), sampled.windows.log_weights, _BRIDGE)
        if not np.isfinite(self._equilibrium.means).all():
            raise SamplingError(
                f"The network or the sampled means stopped being finite in iteration "
                f"{progress.iteration}. Lower training.learning_rate, or check that the features "
                "and the potential are finite wherever walkers can go."
            )
        if sampled.phase != "training":
            return None
        objective, heat = self.ensemble.objective, self.ensemble.blueprint.heat
        self._trainer = Trainer(self.settings, progress, objective, heat)
        weights = np.repeat(self._equilibrium.sample_weights, len(blocks) // count)
        shares = blocks[:, 0, TERMS + IMPORTANCE] * weights
        shares /= shares.sum() or 1.0
        drawn = systematic_draw(shares, self._trainer.probe_count, self._trainer.rng)
        probes = np.bincount(drawn, minlength=len(blocks))
        if objective.importance_bounds_gradient:
            # Russian roulette: blocks that matter little are used now and then, weighted up.
            chance = np.minimum(shares / (_ROULETTE * shares @ shares), 1.0)
            # One draw for all of them gives every rank a steady load.
            used = np.diff(np.floor(np.cumsum([self._trainer.rng.random(), *chance]))) > 0
            weights = np.divide(weights, chance, out=np.zeros_like(weights), where=used)
        return GradientRequest(
            weights, probes, self._equilibrium.means, self._trainer.renews_metric
        )

    def renewal(self, gradient: Gradient) -> Renewal:
        return self._trainer.renewal(gradient.probes, gradient.walkers, self._equilibrium.means)

    def decide(self, gradient: Gradient | None) -> None:
        """Make the next plan."""
        progress, phase = self.progress, self.ensemble.plan.phase
        with np.errstate(all="ignore"):
            self._record()
            progress.plan = replace(progress.plan, means=self._equilibrium.means)
            if gradient is not None:
                self._train(gradient)
            elif phase == "estimate":
                self._estimate()
            else:
                self._settle(phase)
        progress.history[-1][-1] = self.relative_error
        progress.iteration += 1
        self._clock = time.monotonic()

    def _record(self) -> None:
        progress, sampled, counters = self.progress, self.ensemble.plan, self._counters
        walkers = sampled.windows.count * self.ensemble.blueprint.walkers
        progress.walker_steps += walkers * sampled.rounds * sampled.leapfrog
        self._swap_rates = swap_rates = counted.swap_rates(counters)
        row = [progress.iteration, PHASES.index(sampled.phase), progress.walker_steps]
        row += [self.ensemble.objective.loss(self._equilibrium.means), sampled.windows.count]
        row += [counters[:, counted.ACCEPTED].sum() / counters[:, counted.PROPOSED].sum()]
        progress.history.append([float(x) for x in (*row, swap_rates.min(initial=1.0), math.nan)])

    def _enter(self, phase: Phase) -> None:
        progress, ensemble = self.progress, self.ensemble
        progress.plan = replace(progress.plan, phase=phase, lag_next=False)
        progress.step, progress.pooled, progress.optimiser = 0, None, {}
        if phase == "training" and self.settings.training.iterations == 0:
            self._enter("equilibration")
        elif phase == "equilibration":
            rounds = policy.chunk_rounds(ensemble.problem, self.settings)
            rounds = max(rounds // 8, policy.training_rounds(ensemble.problem, self.settings))
            progress.plan = replace(progress.plan, rounds=rounds)
        elif phase == "estimate":
            rounds = policy.chunk_rounds(ensemble.problem, self.settings)
            progress.plan = replace(progress.plan, rounds=rounds, snapshot=True)

    def _train(self, gradient: Gradient) -> None:
        progress = self.progress
        self._tune_steps(0.3)
        self._place_windows(0.15, recount=progress.step + 1 == self._trainer.cycle.length)
        if self._counters[:, counted.WALL_HITS].any() and self.settings.training.estimator is None:
            # Where the density ends at a hard wall, integration by parts leaves a surface term.
            progress.training["walls"] = progress.training.get("walls", 0) + 1
            if progress.training["walls"] > 10 + progress.training.get("iterations", 0) // 2:
                progress.plan = replace(progress.plan, residual=False)
        means = self._equilibrium.means
        if self._trainer.step(gradient.total, gradient.probes, gradient.walkers, means):
            self._enter("equilibration")
        # The root samples too, and may have to go on with the old network like all the others.
        self.ensemble.objective.model.set_weights(self.ensemble.plan.weights)

    def _settle(self, phase: Phase) -> None:
        """Adapt to a network that stands still. Last, hold the windows still too, to weigh them."""
        progress = self.progress
        progress.step += 1
        if phase == "warm-up" or progress.step <= _ADAPTING:
            self._tune_steps(1.0 if phase == "warm-up" else 0.5)
            if progress.step > 4:
                self._place_windows(0.2, recount=progress.step == _RECOUNT_AT)
            if phase == "warm-up" and progress.step == _WARM_UP:
                self._enter("training")
            return
        self._tune_steps(0.15)
        rows, windows = self._tally.sum(1), progress.plan.windows
        progress.pooled = rows if progress.pooled is None else progress.pooled + rows
        if progress.step == _ADAPTING + _STILL:
            log_weights = solve(progress.pooled, windows.log_weights, _BRIDGE).log_weights
            progress.plan = replace(
                progress.plan, windows=replace(windows, log_weights=log_weights)
            )
            self._enter("estimate")

    def _tune_steps(self, gain: float) -> None:
        progress, blueprint = self.progress, self.ensemble.blueprint
        if self.settings.sampling.step_size is None:
            best = policy.build_move(blueprint.move, progress.plan.leapfrog).best_acceptance
            longest = np.maximum(blueprint.lengths, blueprint.widths)
            progress.tuning = progress.tuning.adapted(self._counters, best, longest, gain)
            progress.plan = replace(progress.plan, step_sizes=progress.tuning.step_sizes)

    def _place_windows(self, gain: float, recount: bool) -> None:
        progress, asked, objective = self.progress, self.settings.windows, self.ensemble.objective
        old = progress.plan.windows
        if asked.spacing != "adaptive" or old.count == 1 or objective.own_windows():
            return
        sampled, heat = self.ensemble.plan, self.ensemble.blueprint.heat
        histogram = self._equilibrium.histogram
        profile = Profile.from_histogram(sampled.windows, histogram, heat / sampled.loss_heat)
        span = objective.span(self._equilibrium.means)
        count = profile.window_count(span) if recount and asked.count is None else old.count
        if 0.75 * old.count <= count <= 1.25 * old.count:
            knots = old.knots + gain * (profile.knots(span, old.count) - old.knots)
            windows = balanced(
                profile.windows(knots, asked.sharpness), old.tilts, self._swap_rates, gain
            )
        else:
            windows = profile.windows(profile.knots(span, count), asked.sharpness)
            progress.tuning = progress.tuning.taken_from(old.nearest(windows.centres))
        progress.plan = replace(
            progress.plan, windows=windows, step_sizes=progress.tuning.step_sizes
        )

    def _estimate(self) -> None:
        progress, ensemble, sums = self.progress, self.ensemble, self.progress.accumulator
        plan = progress.plan
        walkers = plan.windows.count * ensemble.blueprint.walkers
        most = min(_MOST_SAMPLES, _MOST_SAMPLE_VALUES // ensemble.problem.dimension) // walkers
        sums.add(self._tally, self._counters, self._snapshot, most)
        progress.estimate_seconds += time.monotonic() - self._clock
        progress.plan = replace(plan, snapshot=sums.wants_snapshot)
        goal, budget = policy.estimate_goal(ensemble.problem, self.settings)
        spent = sums.chunks * walkers * plan.rounds * plan.leapfrog >= budget
        spent |= progress.estimate_seconds >= (self.settings.estimate.time or math.inf)
        if sums.can_be_judged or (spent and len(sums.tallies) >= 8):
            analysis = Analysis(
                ensemble.objective, self.settings, progress, ensemble.blueprint.heat
            )
            self.relative_error = analysis.relative_error
            if spent or analysis.is_final(goal):
                if analysis.connected:
                    progress.plan = replace(progress.plan, means=analysis.equilibrium.means)
                self._enter("finished")
