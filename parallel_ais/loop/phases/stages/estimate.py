"""In this stage all else is frozen, and the root adds up the samples until they suffice."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from parallel_ais.config.choices import Goal
from parallel_ais.estimation.accumulator import FEWEST_CHUNKS
from parallel_ais.loop.phases.analysis import Analysis
from parallel_ais.loop.phases.shooting.director import ShotDirector
from parallel_ais.loop.phases.stages.reweight import Weighed
from parallel_ais.loop.phases.state import Progress
from parallel_ais.loop.phases.transitions import Phases
from parallel_ais.parallel.roles import on_root
from parallel_ais.parallel.world import World

_MOST_SAMPLES, _MOST_SAMPLE_VALUES = 40_000, 2_000_000
"""samples.npz keeps at most this many samples, and this many coordinates. That is enough for a
smooth map, in a file of at most 16 MB."""
_WORTH_MORE_TRAINING = 10
"""Training resumes if the estimate still needs this many times the steps taken before it. That is
about the cost of two more cycles and their steps."""
_FOR_TRAINING = 0.5
"""Training may take this share of run.max_force_calls."""
_LATEST = 1.05
"""A run that has no estimate by this multiple of run.max_force_calls stops at a checkpoint."""


@dataclass
class Estimate:
    world: World
    progress: Progress
    phases: Phases
    shots: ShotDirector
    goal: Goal
    dimension: int
    analyse: Callable[[], Analysis]
    _last_call: float | None = field(default=None, init=False)

    def count_calls(self, unsettled: int) -> str | None:
        """Bring the root's count up to date. Return a reason to stop, if the budget would run out
        before there is an estimate."""
        progress = self.progress
        calls = sum(progress.force_calls.values()) + unsettled
        step = calls - (progress.calls_so_far or calls)
        progress.calls_so_far, progress.calls_foreseen = calls, calls + 2 * step
        is_spent = calls + step > _LATEST * self.goal.max_force_calls
        has_rates = progress.plan.phase == "estimate" and progress.accumulator.has_enough_segments
        return "run.max_force_calls" if is_spent and not has_rates else None

    @on_root
    def keep_its_share(self) -> None:
        """Training ends for good once it has had its part of run.max_force_calls. If the rest would
        buy no estimate anyway, it is left to go on when the run is resumed with more."""
        progress, plan, choices = self.progress, self.progress.plan, self.phases.choices
        chunk = plan.windows.count * choices.walkers * plan.steps_per_round * choices.chunk_rounds
        budget = self.goal.max_force_calls
        if _FOR_TRAINING * budget < progress.calls_foreseen < budget - FEWEST_CHUNKS * chunk:
            progress.network_is_final = True
            if progress.plan.phase == "training":
                self.phases.enter("equilibration")

    @on_root
    def add(self, weighed: Weighed) -> None:
        progress, sums, snapshot = self.progress, self.progress.accumulator, weighed.last_samples
        if progress.shooting and progress.shooting.ceased:
            progress.replan(chunks=1)
            return  # or a long wait would push the pairs into the burn-in
        walkers = len(weighed.tally) * self.phases.choices.walkers
        most = min(_MOST_SAMPLES, _MOST_SAMPLE_VALUES // self.dimension) // walkers
        tally = self.shots.with_room(weighed.tally)
        plan = progress.plan
        sums.add(tally, weighed.counters, snapshot if plan.snapshot else None, most, plan.chunks)
        batch = sums.next_batch(self.phases.choices.most_chunks_at_once)
        progress.replan(snapshot=sums.wants_snapshot(batch), chunks=batch)
        now = time.monotonic()
        if sums.chunks > plan.chunks:  # or the last call was an earlier estimate's
            progress.estimate_seconds += now - (self._last_call or now)
        self._last_call = now

    @on_root
    @np.errstate(all="ignore")
    def judge(self) -> None:
        progress, sums, shooting = self.progress, self.progress.accumulator, self.progress.shooting
        waiting = bool(shooting and shooting.ledger.under_way)
        ceased = bool(shooting and shooting.ceased)
        spent = self._budget_is_spent() and sums.has_enough_segments
        if waiting if ceased else not (spent or sums.can_be_judged):
            return
        analysis = self.analyse()
        progress.relative_error = analysis.relative_error
        progress.calls_in_all = progress.calls_so_far + self._calls_to_come(analysis.relative_error)
        enough = spent or analysis.is_final()
        if self.phases.may_resume_training and not spent and self._needs_training(analysis, enough):
            self.phases.resume_training()
            return
        if analysis.shots and self.shots.review(analysis.shots, analysis.meets_the_goal):
            return
        if shooting:
            # Long shots land last, so an estimate that left them out would be biased.
            shooting.ceased = enough and waiting
        progress.waiting_for = ["shots"] * (enough and waiting)
        if not enough and analysis.meets_the_goal:
            progress.waiting_for = [each.code for each in analysis.findings if each.cured_by_time]
        if enough and not waiting:
            if analysis.connected:
                progress.replan(means=analysis.equilibrium.means)
            self.phases.enter("finished")

    def _needs_training(self, analysis: Analysis, ending: bool) -> bool:
        """Return whether a pause in training costs the verdict, or more time than it has saved."""
        if ending:
            return bool(analysis.findings)
        progress, effort = self.progress, self.shots.effort
        sampled = progress.accumulator.chunks * effort.walker_steps
        so_far = sampled + (effort.in_walker_steps(progress.shooting) if progress.shooting else 0.0)
        growth = np.fmin(
            (analysis.relative_error / self.goal.relative_error) ** 2, self.goal.max_steps / sampled
        )
        return bool(
            so_far * (growth - 1) > _WORTH_MORE_TRAINING * (progress.walker_steps - sampled)
        )

    def _calls_to_come(self, relative_error: float) -> float:
        """The estimate's error falls as the root of its length, until a limit ends it."""
        progress, goal, sums = self.progress, self.goal, self.progress.accumulator
        sampled = sums.chunks * self.shots.effort.walker_steps
        wanted = max((relative_error / goal.relative_error) ** 2, FEWEST_CHUNKS / sums.chunks)
        in_time = goal.seconds / max(progress.estimate_seconds, 1e-9)
        growth = max(min(wanted, goal.max_steps / sampled, in_time), 1.0)
        return (growth - 1) * (
            sampled + (progress.shooting.ledger.steps if progress.shooting else 0)
        )

    def _calls_to_end(self) -> float:
        """Return the force calls of the shots under way, and of replaying the transition paths."""
        if not self.progress.shooting:
            return 0.0
        ledger = self.progress.shooting.ledger
        pairs = ledger.under_way + min(ledger.reactive, self.goal.paths)
        return float(pairs * ledger.steps / max(ledger.finished, 1))

    def _budget_is_spent(self) -> bool:
        progress, goal, sums = self.progress, self.goal, self.progress.accumulator
        patience = goal.patience if progress.relative_error <= goal.relative_error else 1.0
        return (
            sums.chunks * self.shots.effort.walker_steps >= patience * goal.max_steps
            or progress.calls_foreseen + self._calls_to_end() >= goal.max_force_calls
            or progress.estimate_seconds >= goal.seconds
            or bool(progress.shooting and progress.shooting.ledger.steps >= goal.shot_steps)
        )
