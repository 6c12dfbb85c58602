"""Signals and clocks only set flags. The root turns those into orders that all ranks obey."""

import _thread
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any

from parallel_ais.definition.settings import RunSettings

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_GRACE, _LEAST_LIMIT = 2.0, 1.0
"""Both are in seconds. An interrupted set-up has the first in which to finish. A wall time below
the second cannot be meant to cover a set-up, so it asks for the set-up and a first checkpoint."""


class CutShort(BaseException):
    """This ends a set-up early. It passes through a user's code that catches every Exception."""


@dataclass(frozen=True)
class Orders:
    checkpoint: bool
    stop: str | None
    """This is the reason why the run must stop, or None if it may go on."""


def for_a_set_up(asked: RunSettings) -> RunSettings:
    is_meant = (asked.wall_time or 0) >= _LEAST_LIMIT
    return asked if is_meant else asked.model_copy(update={"wall_time": None})


class Interrupts:
    def __init__(self) -> None:
        self.received: str | None = None
        self._started = self._last_checkpoint = self._last_orders = time.monotonic()
        self._previous: dict[int, Any] = {}
        self._interrupted_at: float | None = None
        self._overdue: str | None = None

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @property
    def seconds(self) -> float:
        """Return the wall time since the job began."""
        return time.monotonic() - self._started

    def _note(self, number: int, _: FrameType | None) -> None:
        if reason := self._overdue:
            self._overdue = None
            raise CutShort(reason)
        self.received = signal.Signals(number).name
        if number == signal.SIGINT:
            # A terminal and a launcher may both deliver the first Ctrl-C, so allow for an echo.
            self._interrupted_at = self._interrupted_at or time.monotonic()
            if time.monotonic() - self._interrupted_at > 1:
                raise KeyboardInterrupt

    @contextmanager
    def cutting_short(self, asked: RunSettings, is_spent: Callable[[], bool]) -> Iterator[None]:
        """Guard a set-up, which has no place at which to ask for orders. `CutShort` is raised in it
        soon after a signal, the end of the wall time, or the last force call that is allowed."""
        over = threading.Event()
        limit = for_a_set_up(asked).wall_time or math.inf

        def watch() -> None:
            while not over.wait(_GRACE / 10):
                reason = self.received or (self.seconds > limit) * "run.wall_time"
                if is_spent() or (reason and not over.wait(_GRACE)):
                    self._overdue = reason or "run.max_force_calls"
                    _thread.interrupt_main(signal.SIGTERM)
                    return

        watcher = threading.Thread(target=watch, daemon=True)
        if self._previous:  # only the main thread gets signals
            watcher.start()
        try:
            yield
        finally:
            over.set()
            if watcher.ident:
                watcher.join()

    def orders(self, signals: list[str], settings: RunSettings) -> Orders:
        """Decide, on the root, from the clock and the signals that any rank has received."""
        now = time.monotonic()
        iteration, self._last_orders = now - self._last_orders, now
        stop = signals[0] if signals else None
        if settings.wall_time and now + min(iteration, 60) - self._started > settings.wall_time:
            stop = stop or "run.wall_time"
        due = stop is not None or now - self._last_checkpoint >= settings.checkpoint_every
        if due:
            self._last_checkpoint = now
        return Orders(due, stop)
