"""What the root writes and says while a run goes on."""

import math
import time
from dataclasses import asdict

from parallel_ais.config.choices import Choices
from parallel_ais.config.policy import Policy
from parallel_ais.engine.analysis import Analysis
from parallel_ais.engine.state import HISTORY_COLUMNS, PHASES, Checkpoint, Plan, Progress
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.outputs import forecast, results
from parallel_ais.outputs.notes import on_undoing
from parallel_ais.outputs.progress import Listener
from parallel_ais.parallel.layout import Layout
from parallel_ais.store import storage
from parallel_ais.store.folder import CHOICES, HISTORY, STATUS, RunFolder

STATUS_SECONDS, _PACE_SECONDS = 1.0, 3.0


def _line(row: list[float]) -> str:
    cells = ["" if math.isnan(value) else f"{value:.10g}" for value in row]
    cells[HISTORY_COLUMNS.index("phase")] = PHASES[int(row[HISTORY_COLUMNS.index("phase")])]
    return ",".join(cells) + "\n"


def history_text(rows: list[list[float]]) -> str:
    return ",".join(HISTORY_COLUMNS) + "\n" + "".join(map(_line, rows))


class Recorder:
    """The engine's `Records`."""

    def __init__(self, folder: RunFolder, listener: Listener, policy: Policy) -> None:
        self.folder, self.listener, self.policy = folder, listener, policy
        self._started, self._last_status, self._rows_written = time.monotonic(), -math.inf, 0
        self._first: tuple[float, float] | None = None
        self._has_forecast = False

    def begin(self, progress: Progress, choices: Choices, layout: Layout) -> None:
        """The history restarts from the checkpoint: a killed run may have written beyond it."""
        problem, ranks = self.policy.problem, layout.ranks
        self._undone = progress.guard.undone
        self._ranks, self._phase, self._choices = ranks, progress.plan.phase, choices
        storage.write_bytes(self.folder / HISTORY, history_text(progress.history).encode())
        self._rows_written = len(progress.history)
        self._write_choices(progress.plan)
        self.listener.message(
            f"{problem.name}: {problem.dimension}-D, "
            f"{progress.plan.windows.count} windows of {choices.walkers} walkers, "
            f"{ranks} rank{'s' * (ranks > 1)}. {results.describe_path(self.policy)}"
        )
        if ranks > layout.blocks + layout.free_root:
            self.listener.message(
                f"There are only {layout.blocks} blocks of walkers for {ranks} ranks, so some are "
                "idle. Raise sampling.walkers to use them all."
            )

    def _write_choices(self, plan: Plan) -> None:
        content = asdict(self._choices) | results.adapted_choices(self.policy, plan)
        content["goal"] = asdict(self.policy.goal())
        storage.write_json(self.folder / CHOICES, storage.plain(content))

    def iteration(self, progress: Progress) -> None:
        if (self._phase, progress.plan.phase) == ("estimate", "training"):
            self.listener.message("note: The first shots call for a better q, so training goes on.")
        changed, self._phase = progress.plan.phase != self._phase, progress.plan.phase
        if changed:
            self._write_choices(progress.plan)
        self._forecast(progress)
        if progress.guard.undone > self._undone:
            self._undone = progress.guard.undone
            self.listener.message(f"warning: {on_undoing(self._undone)}")
        if changed or time.monotonic() - self._last_status >= STATUS_SECONDS:
            self.flush(progress)

    def _forecast(self, progress: Progress) -> None:
        """Once, from the pace of training. The first iteration pays for loading kernels."""
        if self._has_forecast or progress.plan.phase not in ("warm-up", "training"):
            return
        now = time.monotonic(), progress.walker_steps
        self._first = first = self._first or now
        if now[0] - first[0] > _PACE_SECONDS:
            pace, self._has_forecast = (now[0] - first[0]) / (now[1] - first[1]), True
            schedule, goal = self.policy.schedule(self._choices), self.policy.goal()
            if text := forecast.before_the_estimate(progress, self._choices, schedule, goal, pace):
                self.listener.message(text)

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        self.folder.write_checkpoint(checkpoint)

    def flush(self, progress: Progress, stopped_by: str | None = None) -> None:
        try:
            with open(self.folder / HISTORY, "a", encoding="utf-8") as file:
                file.write("".join(map(_line, progress.history[self._rows_written :])))
        except OSError as error:
            raise storage.cannot_write(self.folder / HISTORY, error) from error
        self._rows_written, self._last_status = len(progress.history), time.monotonic()
        last_row = progress.history[-1] if progress.history else ()
        status = {
            **dict(zip(HISTORY_COLUMNS, last_row, strict=False)),
            "iteration": progress.iteration,
            "phase": progress.plan.phase,
            "cycle": progress.cycle,
            "error_goal": self.policy.goal().relative_error,
            "seconds_left": forecast.seconds_left(progress, self.policy.goal().relative_error),
            "force_calls": progress.calls_so_far,
            "waiting_for": progress.waiting_for if progress.plan.phase == "estimate" else [],
            "ranks": self._ranks,
            "seconds": self._last_status - self._started,
            "stopped_by": stopped_by,
        }
        status = storage.plain(status)
        storage.write_json(self.folder / STATUS, status)
        self.listener.update(status)

    def finish(self, analysis: Analysis, paths: list[TransitionPath]) -> None:
        results.write_results(self.folder, self.policy, analysis, paths)
