"""In this stage the root fits step sizes and windows to what the walkers have just met."""

from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.definition.settings import BRIDGE, WindowSettings
from parallel_ais.estimation.placement import Profile, balanced
from parallel_ais.estimation.weights import solve
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.stages.reweight import Weighed
from parallel_ais.loop.phases.state import Progress
from parallel_ais.loop.phases.transitions import Phases
from parallel_ais.parallel.roles import on_root
from parallel_ais.parallel.world import World
from parallel_ais.sampling.tuning import steps_to_cross
from parallel_ais.sampling.walkers import SAMPLES, swap_rates
from parallel_ais.training.schedule import Schedule

_WARM_UP, _ADAPTING, _STILL = 16, 24, 12
"""The warm-up, and the adapting and the still part of equilibration, take this many iterations.
That is a few times what the gains below need."""
_FIRST_PLACING, _RECOUNT_AT = 5, 12
"""Windows first move, and are recounted, at these iterations of a phase. The profile means little
before the steps are tuned, and its length takes longer to settle."""
_STEP_GAINS = {"warm-up": 1.0, "training": 0.3, "equilibration": 0.5, "still": 0.15}
_WINDOW_GAINS = {"warm-up": 0.2, "training": 0.15, "equilibration": 0.2}
"""Steps and windows move this share of the way in an iteration. It is large after a poor start, and
small where noise must average out."""
_COUNT_TOLERANCE = 0.25
"""A new count of windows costs the walkers their equilibrium, so one within this share is kept."""


@dataclass(frozen=True)
class Adapt:
    world: World
    ensemble: Ensemble
    progress: Progress
    phases: Phases
    schedule: Schedule
    asked: WindowSettings
    best_acceptance: float | None
    """The step sizes aim at this acceptance rate. It is None if the user has fixed the step."""
    longest_steps: Array
    shortens_trajectories: bool

    @on_root
    @np.errstate(all="ignore")
    def __call__(self, weighed: Weighed) -> None:
        progress, phase = self.progress, self.ensemble.plan.phase
        if phase == "training":
            ends_cycle = progress.step + 1 == self.schedule.cycle(progress.cycle).length
            self._tune_steps(weighed, _STEP_GAINS[phase])
            self._place_windows(weighed, _WINDOW_GAINS[phase], recount=ends_cycle)
        elif phase in ("warm-up", "equilibration"):
            progress.step += 1
            if progress.step > _ADAPTING:
                self._hold_still(weighed)
                return
            self._tune_steps(weighed, _STEP_GAINS[phase])
            if progress.step >= _FIRST_PLACING:
                self._place_windows(weighed, _WINDOW_GAINS[phase], progress.step == _RECOUNT_AT)
            if phase == "warm-up" and progress.step == _WARM_UP:
                self.phases.enter("training")

    def _hold_still(self, weighed: Weighed) -> None:
        """Weigh the final windows well, since the estimate is quietest with the true weights."""
        progress = self.progress
        self._tune_steps(weighed, _STEP_GAINS["still"])
        rows, windows = weighed.tally.sum(1), progress.plan.windows
        progress.pooled = rows if progress.pooled is None else progress.pooled + rows
        if progress.step == _ADAPTING + _STILL:
            log_weights = solve(progress.pooled, windows.log_weights, BRIDGE).log_weights
            progress.replan(windows=replace(windows, log_weights=log_weights))
            self.phases.enter("estimate")

    def _tune_steps(self, weighed: Weighed, gain: float) -> None:
        progress, best = self.progress, self.best_acceptance
        if best is not None:
            tuning = progress.tuning.adapted(weighed.counters, best, self.longest_steps, gain)
            progress.tuning = tuning
            progress.replan(step_sizes=tuning.step_sizes)
        if self.shortens_trajectories and (sampled := self.ensemble.plan).phase != "warm-up":
            widths = np.diff(sampled.windows.knots)
            progress.replan(
                short_leapfrog=steps_to_cross(widths, weighed.z_per_step, sampled.leapfrog)
            )

    def _place_windows(self, weighed: Weighed, gain: float, recount: bool) -> None:
        progress, asked, objective = self.progress, self.asked, self.ensemble.objective
        old, sampled = progress.plan.windows, self.ensemble.plan
        if asked.spacing != "adaptive" or old.count == 1 or objective.own_windows():
            return
        tempering = self.ensemble.temperature / sampled.annealing
        profile = Profile.from_histogram(sampled.windows, weighed.equilibrium.histogram, tempering)
        span = objective.span(weighed.means)
        count = profile.window_count(span) if recount and asked.count is None else old.count
        noise = weighed.counters[0, SAMPLES] ** -0.5  # which makes a profile look longer
        if abs(count - old.count) <= (_COUNT_TOLERANCE + noise) * old.count:
            knots = old.knots + gain * (profile.knots(span, old.count) - old.knots)
            moved = profile.windows(knots, asked.sharpness)
            rates = swap_rates(weighed.counters)
            # One round tries only every other pair, and so says nothing of which way to lean.
            windows = balanced(moved, old.tilts, rates * (sampled.rounds > 1), gain)
        else:
            windows = profile.windows(profile.knots(span, count), asked.sharpness)
            progress.tuning = progress.tuning.taken_from(old.nearest(windows.centres))
        progress.replan(windows=windows, step_sizes=progress.tuning.step_sizes)
