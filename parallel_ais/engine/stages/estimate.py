"""Estimate: with all else frozen, the root adds up the samples and decides when they suffice."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from parallel_ais.config.choices import Goal
from parallel_ais.engine.analysis import Analysis
from parallel_ais.engine.phases import Phases
from parallel_ais.engine.shooting.director import ShotDirector
from parallel_ais.engine.stages.reweight import Weighed
from parallel_ais.engine.state import Progress
from parallel_ais.parallel.roles import on_root
from parallel_ais.parallel.world import World

_MOST_SAMPLES, _MOST_SAMPLE_VALUES = 40_000, 2_000_000
"""Kept for samples.npz: enough for a smooth map, in a file of at most 16 MB."""


@dataclass
class Estimate:
    world: World
    progress: Progress
    phases: Phases
    shots: ShotDirector
    goal: Goal
    analyse: Callable[[], Analysis]
    _last_call: float | None = field(default=None, init=False)

    @on_root
    def add(self, weighed: Weighed) -> None:
        progress, sums, snapshot = self.progress, self.progress.accumulator, weighed.last_samples
        if progress.shooting and progress.shooting.ceased:
            progress.replan(chunks=1)
            return  # or a long wait would push the pairs into the burn-in
        windows, rows, walkers = snapshot.shape
        most = min(_MOST_SAMPLES, _MOST_SAMPLE_VALUES // (rows - 2)) // (windows * walkers)
        tally = self.shots.with_room(weighed.tally)
        plan = progress.plan
        sums.add(tally, weighed.counters, snapshot if plan.snapshot else None, most, plan.chunks)
        batch = sums.next_batch(self.phases.choices.most_chunks_at_once)
        progress.replan(snapshot=sums.wants_snapshot(batch), chunks=batch)
        now = time.monotonic()
        progress.estimate_seconds += now - (self._last_call or now)
        self._last_call = now

    @on_root
    @np.errstate(all="ignore")
    def judge(self) -> None:
        progress, sums, shooting = self.progress, self.progress.accumulator, self.progress.shooting
        waiting, ceased = bool(shooting and shooting.under_way), bool(shooting and shooting.ceased)
        spent = self._budget_is_spent() and sums.has_enough_segments
        if waiting if ceased else not (spent or sums.can_be_judged):
            return
        analysis = self.analyse()
        progress.relative_error = analysis.relative_error
        if analysis.shots and self.shots.review(analysis.shots):
            return
        enough = spent or analysis.is_final(self.goal.relative_error)
        if shooting:
            # Long shots land last, so an estimate that left them out would be biased.
            shooting.ceased = enough and waiting
        if enough and not waiting:
            if analysis.connected:
                progress.replan(means=analysis.equilibrium.means)
            self.phases.enter("finished")

    def _budget_is_spent(self) -> bool:
        progress, goal = self.progress, self.goal
        return (
            progress.accumulator.chunks * self.shots.effort.walker_steps >= goal.max_steps
            or progress.estimate_seconds >= goal.seconds
            or bool(progress.shooting and progress.shooting.ledger.steps >= goal.shot_steps)
        )
