"""What the root writes and says while a run in epochs goes on."""

import math
import time
from collections.abc import Callable

from parallel_ais.engine.objective_builder import ObjectiveBuilder
from parallel_ais.engine.state import HISTORY_COLUMNS
from parallel_ais.errors import in_words
from parallel_ais.estimation.assessment import Assessment
from parallel_ais.loop.limits import Limits
from parallel_ais.loop.state import Memory
from parallel_ais.outputs import epoch_results, results
from parallel_ais.outputs.places import about_a_trap
from parallel_ais.outputs.progress import Listener
from parallel_ais.outputs.recorder import STATUS_SECONDS, history_text
from parallel_ais.problems.problem import Problem
from parallel_ais.store import storage
from parallel_ais.store.folder import CHOICES, HISTORY, STATUS, RunFolder
from parallel_ais.training.objectives.committor import CommittorObjective

OnTrap = Callable[[Problem, Memory], bool]
"""It is told once of a basin that traps shots, and says whether the run is to stop for it."""


class FolderJournal:
    """The loop's `Journal`."""

    def __init__(
        self, folder: RunFolder, listener: Listener, builder: ObjectiveBuilder, on_trap: OnTrap
    ) -> None:
        self._on_trap = on_trap
        self._folder, self._listener, self._builder = folder, listener, builder
        self._limits = Limits.of(builder.policy)
        self._started, self._last_status = time.monotonic(), -math.inf

    def begin(self, memory: Memory, ranks: int) -> None:
        problem, self._ranks = self._builder.problem, ranks
        self._phase, self._rows, self._guide = memory.phase, -1, memory.guide
        self._first_turn: tuple[float, int] | None = None
        self._end_foreseen, self._has_forecast = math.nan, False
        self._has_counted_seats, self._knows_a_trap = False, memory.trap_is_known
        self._listener.message(
            f"{problem.name}: {problem.dimension}-D, {ranks} rank{'s' * (ranks > 1)}. "
            f"{results.describe_path(self._builder.policy)}"
        )

    def turn(self, memory: Memory) -> str | None:
        # The first turn pays for compiling, so the pace is measured from its end.
        self._first_turn = self._first_turn or (time.monotonic(), memory.calls)
        is_new = (memory.phase, len(memory.history)) != (self._phase, self._rows)
        if is_new:
            self._end_foreseen = memory.calls + memory.calls_left
            self._remark(memory)
        if is_new or time.monotonic() - self._last_status >= STATUS_SECONDS:
            self.flush(memory)
        if memory.trap_is_known > self._knows_a_trap:
            self._knows_a_trap, problem = True, self._builder.problem
            if self._on_trap(problem, memory):
                return "a basin that traps shots"
            self._listener.message(f"note: {about_a_trap(problem, memory.trapped.rows[-1])}")
        return None

    def _remark(self, memory: Memory) -> None:
        say, workload = self._listener.message, self._limits.workload
        if memory.guide is not self._guide:
            self._guide, self._has_forecast = memory.guide, False
            say("note: The network foretells the shots better, so the windows now follow it.")
        if memory.phase == "estimate" and memory.estimate and not self._has_counted_seats:
            self._has_counted_seats = True
            if (seats := memory.estimate.ladder.count * workload.seats) < self._ranks:
                what = "walkers" if workload.block == 1 else "blocks of walkers"
                say(
                    f"There are only {seats} {what} for {self._ranks} ranks, so some are idle. "
                    "Raise sampling.walkers to use them all."
                )
        calls, seconds = self._left(memory)
        if memory.phase == "estimate" and calls and seconds and not self._has_forecast:
            self._has_forecast = True
            rounded = float(f"{calls:.1g}")
            say(f"Expect about {rounded:,.0f} more force calls, or {in_words(seconds)}.")

    def _left(self, memory: Memory) -> tuple[float | None, float | None]:
        """The force calls and the seconds still to come, as far as they can be foreseen."""
        if memory.phase == "finished" or math.isnan(self._end_foreseen):
            return None, None
        calls = max(min(self._end_foreseen, self._limits.max_force_calls) - memory.calls, 0.0)
        if not self._first_turn or memory.calls == self._first_turn[1]:
            return calls, None
        began, calls_before = self._first_turn
        return calls, calls * (time.monotonic() - began) / (memory.calls - calls_before)

    def checkpoint(self, memory: Memory) -> None:
        self._folder.write_checkpoint(memory)

    def flush(self, memory: Memory, stopped_by: str | None = None) -> None:
        if (memory.phase, len(memory.history)) != (self._phase, self._rows):
            self._phase, self._rows = memory.phase, len(memory.history)
            storage.write_bytes(self._folder / HISTORY, history_text(memory.history).encode())
            goal = {key: value for key, value in vars(self._limits).items() if key != "workload"}
            choices = epoch_results.method(self._builder, memory) | {"goal": goal}
            storage.write_json(self._folder / CHOICES, storage.plain(choices))
        self._last_status, (calls, seconds) = time.monotonic(), self._left(memory)
        last_row = memory.history[-1] if memory.history else [math.nan] * len(HISTORY_COLUMNS)
        status = {
            **dict(zip(HISTORY_COLUMNS, last_row, strict=True)),
            "iteration": len(memory.history),
            "phase": memory.phase,
            "walker_steps": memory.walker_steps,
            "relative_error": memory.relative_error,
            "cycle": memory.coordinates,
            "error_goal": self._limits.relative_error,
            "force_calls": memory.calls,
            "force_calls_left": calls,
            "seconds_left": seconds,
            "waiting_for": memory.waiting_for if memory.phase == "estimate" else [],
            "ranks": self._ranks,
            "seconds": self._last_status - self._started,
            "stopped_by": stopped_by,
        }
        storage.write_json(self._folder / STATUS, status := storage.plain(status))
        self._listener.update(status)

    def finish(
        self, memory: Memory, objective: CommittorObjective, found: Assessment | None
    ) -> None:
        epoch_results.write_results(self._folder, self._builder, memory, objective, found)
