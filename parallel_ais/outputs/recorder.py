"""What the root writes and says while a run goes on."""

import math
import time
from typing import Any, Protocol

from parallel_ais.config import policy
from parallel_ais.engine.director import HISTORY_COLUMNS, PHASES, Director
from parallel_ais.outputs import results
from parallel_ais.store import storage
from parallel_ais.store.folder import HISTORY, STATUS, RunFolder

_STATUS_SECONDS = 1.0


class Listener(Protocol):
    def message(self, text: str) -> None: ...

    def update(self, status: dict[str, Any]) -> None: ...


class Silent:
    def message(self, text: str) -> None:
        pass

    def update(self, status: dict[str, Any]) -> None:
        pass


def _line(row: list[float]) -> str:
    cells = ["" if math.isnan(value) else f"{value:.10g}" for value in row]
    cells[HISTORY_COLUMNS.index("phase")] = PHASES[int(row[HISTORY_COLUMNS.index("phase")])]
    return ",".join(cells) + "\n"


class Recorder:
    def __init__(self, folder: RunFolder, listener: Listener) -> None:
        self.folder, self.listener = folder, listener
        self._started, self._last_status, self._rows_written = time.monotonic(), -math.inf, 0

    def begin(self, director: Director) -> None:
        """The history restarts from the checkpoint: a killed run may have written beyond it."""
        ensemble, plan = director.ensemble, director.progress.plan
        header = ",".join(HISTORY_COLUMNS) + "\n"
        text = header + "".join(map(_line, director.progress.history))
        storage.write_bytes(self.folder / HISTORY, text.encode())
        self._rows_written = len(director.progress.history)
        ranks, blocks = ensemble.world.size, ensemble.layout.blocks
        self.listener.message(
            f"{ensemble.problem.name}: {ensemble.problem.dimension}-D, "
            f"{plan.windows.count} windows of {ensemble.blueprint.walkers} walkers, "
            f"{ranks} rank{'s' * (ranks > 1)}. "
            + results.describe_path(ensemble.problem, ensemble.settings)
        )
        if ranks > blocks + ensemble.layout.free_root:
            self.listener.message(
                f"There are only {blocks} blocks of walkers for {ranks} ranks, so some are idle. "
                "Raise sampling.walkers to use them all."
            )

    def iteration(self, director: Director) -> None:
        changed = director.progress.plan.phase != director.ensemble.plan.phase
        if changed or time.monotonic() - self._last_status >= _STATUS_SECONDS:
            self.flush(director)

    def flush(self, director: Director, stopped_by: str | None = None) -> None:
        progress, ensemble = director.progress, director.ensemble
        try:
            with open(self.folder / HISTORY, "a") as file:
                file.write("".join(map(_line, progress.history[self._rows_written :])))
        except OSError as error:
            raise storage.cannot_write(self.folder / HISTORY, error) from error
        self._rows_written, self._last_status = len(progress.history), time.monotonic()
        status = {
            **dict(
                zip(HISTORY_COLUMNS, progress.history[-1] if progress.history else (), strict=False)
            ),
            "iteration": progress.iteration,
            "phase": progress.plan.phase,
            "cycle": progress.cycle,
            "error_goal": policy.estimate_goal(ensemble.problem, ensemble.settings)[0],
            "ranks": ensemble.world.size,
            "seconds": self._last_status - self._started,
            "stopped_by": stopped_by,
        }
        status = storage.plain(status)
        storage.write_json(self.folder / STATUS, status)
        self.listener.update(status)

    def finish(self, director: Director) -> None:
        results.write_results(self.folder, director)
        self.flush(director)
