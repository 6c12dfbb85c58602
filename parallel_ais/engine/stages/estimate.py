"""Estimate: with all else frozen, the root adds up the samples and decides when they suffice."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from parallel_ais.config.choices import Goal
from parallel_ais.engine.analysis import Analysis
from parallel_ais.engine.phases import Phases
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
    goal: Goal
    analyse: Callable[[], Analysis]
    walkers_per_window: int
    dimension: int
    _last_call: float | None = field(default=None, init=False)

    @on_root
    @np.errstate(all="ignore")
    def __call__(self, weighed: Weighed) -> None:
        progress, sums, plan = self.progress, self.progress.accumulator, self.progress.plan
        walkers = plan.windows.count * self.walkers_per_window
        most = min(_MOST_SAMPLES, _MOST_SAMPLE_VALUES // self.dimension) // walkers
        sums.add(weighed.tally, weighed.counters, weighed.snapshot, most)
        progress.replan(snapshot=sums.wants_snapshot)
        now = time.monotonic()
        progress.estimate_seconds += now - (self._last_call or now)
        self._last_call = now
        spent = sums.chunks * walkers * plan.rounds * plan.leapfrog >= self.goal.max_steps
        spent |= progress.estimate_seconds >= self.goal.seconds
        if sums.can_be_judged or (spent and sums.has_enough_segments):
            analysis = self.analyse()
            progress.relative_error = analysis.relative_error
            if spent or analysis.is_final(self.goal.relative_error):
                if analysis.connected:
                    progress.replan(means=analysis.equilibrium.means)
                self.phases.enter("finished")
