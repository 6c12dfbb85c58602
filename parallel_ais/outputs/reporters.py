"""Reporters tell the journal of each algorithm's state. Only the root's reporter is ever asked."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from parallel_ais.loop.epochs import algorithm as epochs
from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.loop.phases import algorithm as phases
from parallel_ais.loop.phases.forecast import least_calls_to_come
from parallel_ais.loop.phases.state import Checkpoint
from parallel_ais.outputs import epoch_results, results
from parallel_ais.outputs.journal import Standing
from parallel_ais.outputs.notes import on_undoing
from parallel_ais.store.folder import RunFolder


def _on_idle_ranks(count: int, what: str, ranks: int) -> str:
    return (
        f"There are only {count} {what} for {ranks} ranks, so some are idle. "
        "Raise sampling.walkers to use them all."
    )


class OfEpochs:
    shortest_forecast = 0.0

    def __init__(self, builder: ObjectiveBuilder, memory: Memory) -> None:
        self._builder, self._memory, self._limits = builder, memory, Limits.of(builder.policy)
        self._guide, self._has_counted_seats = memory.guide, False
        self._foreseen_at, self._calls_in_all = object(), math.nan

    def milestone(self) -> object:
        return self._memory.phase, len(self._memory.history)

    def standing(self) -> Standing:
        memory = self._memory
        if self.milestone() != self._foreseen_at:
            self._foreseen_at, self._calls_in_all = (
                self.milestone(),
                memory.calls + memory.calls_left,
            )
        return Standing(
            memory.phase,
            memory.history,
            memory.coordinates,
            memory.walker_steps,
            memory.relative_error,
            self._limits.relative_error,
            memory.waiting_for,
            memory.calls,
            self._calls_in_all,
        )

    def choices(self) -> dict[str, Any]:
        goal = {key: value for key, value in vars(self._limits).items() if key != "workload"}
        return epoch_results.method(self._builder, self._memory) | {"goal": goal}

    def news(self, ranks: int) -> Iterator[str]:
        memory, workload = self._memory, self._limits.workload
        if memory.guide is not self._guide:
            self._guide = memory.guide
            yield "note: The network foretells the shots better, so the windows now follow it."
        if memory.phase == "estimate" and memory.estimate and not self._has_counted_seats:
            self._has_counted_seats = True
            if (seats := memory.estimate.ladder.count * workload.seats) < ranks:
                what = "walkers" if workload.block == 1 else "blocks of walkers"
                yield _on_idle_ranks(seats, what, ranks)

    def write_results(self, folder: RunFolder, state: Memory, outcome: epochs.Outcome) -> None:
        epoch_results.write_results(folder, self._builder, state, *outcome)


class OfPhases:
    shortest_forecast = 60.0

    def __init__(self, builder: ObjectiveBuilder, algorithm: phases.InPhases) -> None:
        self._policy, self._algorithm, self._progress = (
            builder.policy,
            algorithm,
            algorithm.progress,
        )
        self._phase, self._undone = self._progress.plan.phase, self._progress.guard.undone
        self._has_counted_blocks = False

    def milestone(self) -> object:
        return self._progress.plan.phase

    def standing(self) -> Standing:
        progress, estimate = self._progress, self._algorithm.estimate
        calls_in_all = progress.calls_in_all
        if progress.plan.phase in ("warm-up", "training"):
            calls_in_all = progress.calls_so_far + least_calls_to_come(
                estimate.phases, estimate.goal
            )
        return Standing(
            progress.plan.phase,
            progress.history,
            progress.cycle,
            progress.walker_steps,
            progress.relative_error,
            estimate.goal.relative_error,
            progress.waiting_for,
            progress.calls_so_far,
            calls_in_all,
        )

    def choices(self) -> dict[str, Any]:
        adapted = results.adapted_choices(self._policy, self._progress.plan)
        goal = asdict(self._algorithm.estimate.goal)
        goal["volley"] = goal.pop("fewest_at_once")  # Users' programs know it by this key.
        return self._algorithm.start.choices | adapted | {"goal": goal}

    def news(self, ranks: int) -> Iterator[str]:
        progress, layout = self._progress, self._algorithm.ensemble.replicas.layout
        if not self._has_counted_blocks and ranks > layout.blocks + layout.free_root:
            yield _on_idle_ranks(layout.blocks, "blocks of walkers", ranks)
        if (self._phase, progress.plan.phase) == ("estimate", "training"):
            yield "note: The first shots call for a better q, so training goes on."
        if progress.guard.undone > self._undone:
            yield f"warning: {on_undoing(progress.guard.undone)}"
        self._phase, self._undone = progress.plan.phase, progress.guard.undone
        self._has_counted_blocks = True

    def write_results(
        self, folder: RunFolder, state: Checkpoint, outcome: phases.Outcome | None
    ) -> None:
        assert outcome is not None
        results.write_results(folder, self._policy, *outcome)
