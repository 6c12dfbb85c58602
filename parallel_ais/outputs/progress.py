"""This module puts a run's progress in one line, and shows it live if somebody is watching."""

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from parallel_ais.errors import in_words
from parallel_ais.outputs.wording import WAITING_FOR
from parallel_ais.parallel.launch import launched_rank

_WORTH_SAYING, _MANY_CALLS = 15.0, 1e7
"""The time to go is shown if it is over the first number of seconds. Force calls get an exponent
from the second number on."""


class Listener(Protocol):
    def message(self, text: str) -> None: ...

    def update(self, status: dict[str, Any]) -> None: ...


class Silent:
    def message(self, text: str) -> None:
        pass

    def update(self, status: dict[str, Any]) -> None:
        pass


def progress_line(status: dict[str, Any]) -> str:
    text = f"{status['seconds']:6.0f} s  {status['phase']:<13} iteration {status['iteration']}"
    if "state" in status:
        text += f" from {status['state']}"
    if calls := status.get("force_calls"):
        text += f", {calls:,} force calls" if calls < _MANY_CALLS else f", {calls:.2e} force calls"
    if status.get("relative_error") is not None:
        text += f", error {status['relative_error']:.1%} (goal {status['error_goal']:.1%})"
        if codes := status.get("waiting_for"):
            text += f", waiting for {', and for '.join(WAITING_FOR.get(c, c) for c in codes)}"
        left = status.get("seconds_left") or 0.0
        return text + (f", about {in_words(left)} to go" if left > _WORTH_SAYING else "")
    if status.get("loss") is not None:
        text += f", loss {status['loss']:.4g}, {status['windows']:.0f} windows"
    return text


@dataclass
class _Shown:
    message: Callable[[str], object]
    show: Callable[[str], object]

    def update(self, status: dict[str, Any]) -> None:
        self.show(progress_line(status))


def _notebook_display() -> Any:
    """Return IPython's `display` inside a notebook's kernel, without importing IPython to ask."""
    shell = ipython.get_ipython() if (ipython := sys.modules.get("IPython")) else None
    return importlib.import_module("IPython.display").display if hasattr(shell, "kernel") else None


@contextlib.contextmanager
def listening(listener: Listener | None, is_wanted: bool) -> Iterator[Any]:
    """Yield the caller's listener, or else a live line in a notebook or terminal, or silence."""
    if listener is not None or not is_wanted or launched_rank() != 0:
        yield listener or Silent()
    elif display := _notebook_display():
        line = display({"text/plain": "setting up"}, raw=True, display_id=True)
        yield _Shown(print, lambda text: line.update({"text/plain": text}, raw=True))
    elif sys.stderr and sys.stderr.isatty():
        from rich.console import Console  # a batch job is spared the import
        from rich.live import Live
        from rich.text import Text

        # The program's own output stays where it was going, which may be a file.
        console = Console(stderr=True)
        with Live("setting up", console=console, transient=True, redirect_stdout=False) as live:
            yield _Shown(
                lambda text: console.print(Text(text)), lambda text: live.update(Text(text))
            )
    else:
        yield Silent()
