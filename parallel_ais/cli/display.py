"""This module puts progress and results into words."""

import sys
import time
from typing import Any

from parallel_ais.cli.terminal import say
from parallel_ais.outputs.progress import progress_line
from parallel_ais.outputs.wording import (
    MANUAL,
    answers,
    exits,
    meaning_of_errors,
    routes,
)

UNTRUSTED = 3
_LOG_SECONDS = 15.0


class Progress:
    """A terminal gets one live line. A log gets a line per phase, and then one every so often."""

    def __init__(self, quiet: bool) -> None:
        self.quiet, self._phase, self._printed = quiet, "", 0.0
        self.understood = None if quiet else say
        # Open MPI makes every rank's stdout a terminal, even in a batch job, but not its stderr.
        watched = sys.stdout.isatty() and sys.stderr.isatty()
        self._live = None
        if watched and not quiet:
            from rich.console import Console  # A batch job is spared the import.

            self._live = Console().status("setting up")

    def __enter__(self) -> "Progress":
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def message(self, text: str) -> None:
        if text.startswith("warning"):
            say(text, to_stderr=True)
        elif not self.quiet:
            say(text)

    def update(self, status: dict[str, Any]) -> None:
        due = status["phase"] != self._phase or time.monotonic() - self._printed > _LOG_SECONDS
        if self._live:
            self._live.update(progress_line(status))
        elif due:
            self.message(progress_line(status))
            self._phase, self._printed = status["phase"], time.monotonic()


class Countdown:
    """It prints a line every so often on how much of the shooting is left."""

    def __init__(self) -> None:
        self._started = self._printed = time.monotonic()

    def __call__(self, done: float) -> None:
        now = time.monotonic()
        if now - self._printed > _LOG_SECONDS and done < 1:
            self._printed, left = now, (now - self._started) * (1 - done) / done
            say(f"{done:4.0%} of the shots are done, about {left:.0f} s to go")


def summary(result: dict[str, Any]) -> str:
    lines = [f"  {label:<20} {text}" for label, text in answers(result)]
    lines += filter(None, [routes(result), *exits(result)])
    if calls := result.get("force_calls"):
        lines.append(f"The run took {calls['total']:,} force calls.")
    if result["trusted"]:
        lines.append(f"All checks passed. {meaning_of_errors(result)}")
    else:
        lines.append("NOT TO BE TRUSTED:")
    lines += [f"  warning: {warning}" for warning in result["warnings"]]
    if not result["trusted"]:
        lines.append(f"  {MANUAL} Look for: {', '.join(dict.fromkeys(result['warning_codes']))}.")
    return "\n".join(lines + [f"  note: {note}" for note in result["notes"]])
