"""All that surrounds the algorithm: handing out plans, obeying signals, and keeping records."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Protocol

from parallel_ais.config.choices import Choices
from parallel_ais.definition.settings import RunSettings
from parallel_ais.engine.analysis import Analysis
from parallel_ais.engine.ensemble import Ensemble
from parallel_ais.engine.force_calls import PATHS, ForceCalls
from parallel_ais.engine.interrupts import Interrupts, Orders
from parallel_ais.engine.state import Blueprint, Checkpoint, Plan, Progress
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.parallel.layout import Layout
from parallel_ais.parallel.roles import from_root, gathered, on_root
from parallel_ais.parallel.world import World

_LATEST = 1.05
"""Of run.max_force_calls. A run that has no estimate by then stops at a checkpoint."""


class Records(Protocol):
    """Where a run is written down. Only the root's is ever called."""

    def begin(self, progress: Progress, choices: Choices, layout: Layout) -> None: ...

    def iteration(self, progress: Progress) -> None: ...

    def checkpoint(self, checkpoint: Checkpoint) -> None: ...

    def finish(self, analysis: Analysis, paths: list[TransitionPath]) -> None: ...


@dataclass(frozen=True)
class Supervisor:
    world: World
    ensemble: Ensemble
    progress: Progress
    blueprint: Blueprint
    choices: Choices
    asked: RunSettings
    interrupts: Interrupts
    records: Records
    analyse: Callable[[], Analysis]
    completed: Callable[[Progress], Progress]
    """Called on all ranks: adds what they hold of it."""
    force_calls: ForceCalls

    def begin(self) -> None:
        if self.world.is_root:
            self.records.begin(self.progress, self.choices, self.ensemble.replicas.layout)
        if self.ensemble.round == 0:
            self.save()

    @from_root
    def newest_plan(self) -> Plan:
        return self.progress.plan

    def orders(self) -> Orders:
        """The same on all ranks, whichever got a signal."""
        return self._decide(self._signals())

    @gathered
    def _signals(self) -> list[tuple[str | None, int]]:
        return [(self.interrupts.received, self.force_calls.unsettled)]

    @from_root
    def _decide(self, by_rank: list[tuple[str | None, int]]) -> Orders:
        progress, (signals, unsettled) = self.progress, zip(*by_rank, strict=True)
        calls = sum(progress.force_calls.values()) + sum(unsettled)
        step = calls - (progress.calls_so_far or calls)
        progress.calls_so_far, progress.calls_foreseen = calls, calls + 2 * step
        reasons = [signal for signal in signals if signal]
        has_estimate = (
            progress.plan.phase == "estimate" and progress.accumulator.has_enough_segments
        )
        if calls + step > _LATEST * (self.asked.max_force_calls or math.inf) and not has_estimate:
            reasons.append("run.max_force_calls")
        return self.interrupts.orders(reasons, self.asked)

    @on_root
    def end_iteration(self) -> None:
        self.progress.history[-1][-1] = self.progress.relative_error
        self.progress.iteration += 1
        self.records.iteration(self.progress)

    def save(self) -> None:
        with self.world.timing("checkpoint"):
            self.force_calls.settle()
            ensemble, walkers = self.ensemble, self.ensemble.replicas.collect()
            progress = self.completed(self.progress)
            if self.world.is_root:
                parts = self.blueprint, asdict(self.choices), progress, ensemble.plan
                self.records.checkpoint(Checkpoint(*parts, walkers, ensemble.round))

    def finish(self, replay: Callable[[], list[TransitionPath]]) -> None:
        self.progress.force_calls.pop(PATHS, None)  # a resume of a finished run flies them again
        with self.force_calls.charged_to(PATHS):
            paths = replay()
        self.save()
        self.progress.calls_so_far = sum(self.progress.force_calls.values())
        if self.world.is_root:
            self.records.finish(self.analyse(), paths)
