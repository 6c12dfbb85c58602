"""The root uses this module to write a run's status, history, forecast and checkpoints."""

import math
import time
from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from parallel_ais.config.policy import Policy
from parallel_ais.errors import in_words
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.history import HISTORY_COLUMNS, PHASES, Phase
from parallel_ais.loop.phases.state import Checkpoint
from parallel_ais.outputs.progress import Listener
from parallel_ais.outputs.results import describe_path
from parallel_ais.store import storage
from parallel_ais.store.folder import CHOICES, HISTORY, STATUS, RunFolder

STATUS_SECONDS = 1.0
_PACE_SECONDS = 3.0
"""A forecast from training waits this many seconds, since the first iterations are slow."""

State = TypeVar("State", bound=Checkpoint | Memory, contravariant=True)
Outcome = TypeVar("Outcome", contravariant=True)


class Standing(NamedTuple):
    """This says where a run stands after a turn."""

    phase: Phase
    history: list[list[float]]
    cycle: int
    walker_steps: float
    relative_error: float
    error_goal: float
    waiting_for: list[str]
    calls: int
    calls_in_all: float
    """The whole run is foreseen to take this many force calls. It is NaN if that is unknown."""


class Reporter(Protocol[State, Outcome]):
    """It tells the journal what an algorithm's own state means. reporters.py has one for each."""

    shortest_forecast: float
    """A run that has fewer seconds than this to go does not announce a forecast."""

    def standing(self) -> Standing: ...

    def milestone(self) -> object:
        """Return a value that changes whenever the run's choices may have changed."""

    def choices(self) -> dict[str, Any]:
        """Return the content of choices.json."""

    def news(self, ranks: int) -> Iterator[str]:
        """Yield the messages that the user has not had yet."""

    def write_results(self, folder: RunFolder, state: State, outcome: Outcome) -> None: ...


def _line(row: list[float]) -> str:
    cells = ["" if math.isnan(value) else f"{value:.10g}" for value in row]
    cells[HISTORY_COLUMNS.index("phase")] = PHASES[int(row[HISTORY_COLUMNS.index("phase")])]
    return ",".join(cells) + "\n"


class FolderJournal(Generic[State, Outcome]):
    """This is the `Journal` of loop/loop.py, and it writes into a run folder."""

    def __init__(
        self, folder: RunFolder, listener: Listener, policy: Policy,
        reporter: Reporter[State, Outcome],
    ) -> None:  # fmt: skip
        self._folder, self._listener, self._policy = folder, listener, policy
        self._reporter, self._milestone = reporter, object()
        self._started, self._last_status, self._rows_written = time.monotonic(), -math.inf, 0
        self._paced_from: tuple[float, int] | None = None
        self._phase, self._foretold = reporter.standing().phase, set[tuple[bool, int]]()

    def begin(self, ranks: int) -> None:
        """The history starts again from the checkpoint, since a killed run may have gone beyond."""
        problem, self._ranks = self._policy.problem, ranks
        storage.write_bytes(self._folder / HISTORY, (",".join(HISTORY_COLUMNS) + "\n").encode())
        self._write_the_history(self._reporter.standing().history)
        self._listener.message(
            f"{problem.name}: {problem.dimension}-D, {ranks} rank{'s' * (ranks > 1)}. "
            f"{describe_path(self._policy)}"
        )

    def turn(self) -> None:
        now = self._reporter.standing()
        # The first turn pays for compiling, and training pays for more than its force calls.
        if self._paced_from is None or self._phase == "training" != now.phase:
            self._paced_from = time.monotonic(), now.calls
        self._phase = now.phase
        for text in self._reporter.news(self._ranks):
            self._listener.message(text)
        self._foretell(now)
        is_due = time.monotonic() - self._last_status >= STATUS_SECONDS
        if is_due or self._reporter.milestone() != self._milestone:
            self._flush(now)

    def _left(self, now: Standing) -> tuple[float | None, float | None]:
        """Return the force calls and the seconds still to come, or None for what is not known."""
        if now.phase == "finished" or math.isnan(now.calls_in_all):
            return None, None
        budget = self._policy.settings.run.max_force_calls or math.inf
        calls = max(min(now.calls_in_all, budget) - now.calls, 0.0)
        if not self._paced_from or now.calls == self._paced_from[1]:
            return calls, None
        began, calls_before = self._paced_from
        return calls, calls * (time.monotonic() - began) / (now.calls - calls_before)

    def _foretell(self, now: Standing) -> None:
        """Announce the work that is left, once in each cycle. While a fine q is trained, only a
        lower limit is known."""
        (calls, seconds), is_sure = self._left(now), now.phase == "estimate"
        if not (calls and seconds and self._paced_from) or (is_sure, now.cycle) in self._foretold:
            return
        has_a_pace = time.monotonic() - self._paced_from[0] > _PACE_SECONDS
        if (is_sure or has_a_pace) and seconds > self._reporter.shortest_forecast:
            self._foretold.add((is_sure, now.cycle))
            self._listener.message(
                f"Expect {'about' if is_sure else 'at least'} {float(f'{calls:.1g}'):,.0f} more "
                f"force calls, or {in_words(seconds)}."
            )

    def _write_the_history(self, rows: list[list[float]]) -> None:
        try:
            with open(self._folder / HISTORY, "a", encoding="utf-8") as file:
                file.write("".join(map(_line, rows[self._rows_written :])))
        except OSError as error:
            raise storage.cannot_write(self._folder / HISTORY, error) from error
        self._rows_written = len(rows)

    def _flush(self, now: Standing, stopped_by: str | None = None) -> None:
        self._write_the_history(now.history)
        if (milestone := self._reporter.milestone()) != self._milestone:
            self._milestone = milestone
            storage.write_json(self._folder / CHOICES, storage.plain(self._reporter.choices()))
        self._last_status, (calls, seconds) = time.monotonic(), self._left(now)
        last_row = now.history[-1] if now.history else [math.nan] * len(HISTORY_COLUMNS)
        status = {
            **dict(zip(HISTORY_COLUMNS, last_row, strict=True)),
            "iteration": len(now.history),
            "phase": now.phase,
            "walker_steps": now.walker_steps,
            "relative_error": now.relative_error,
            "cycle": now.cycle,
            "error_goal": now.error_goal,
            "force_calls": now.calls,
            "force_calls_left": calls,
            "seconds_left": seconds,
            "waiting_for": now.waiting_for if now.phase == "estimate" else [],
            "ranks": self._ranks,
            "seconds": self._last_status - self._started,
            "stopped_by": stopped_by,
        }
        storage.write_json(self._folder / STATUS, status := storage.plain(status))
        self._listener.update(status)

    def checkpoint(self, state: State) -> None:
        self._folder.write_checkpoint(state)

    def stop(self, reason: str) -> None:
        self._flush(self._reporter.standing(), reason)

    def finish(self, state: State, outcome: Outcome) -> None:
        self._reporter.write_results(self._folder, state, outcome)
        self._flush(self._reporter.standing())
