"""Signals and clocks. They only set flags: the root turns those into orders that all ranks obey."""

import signal
import threading
import time
from dataclasses import dataclass
from types import FrameType
from typing import Any

from parallel_ais.definition.settings import RunSettings

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


@dataclass(frozen=True)
class Orders:
    checkpoint: bool
    stop: str | None
    """Why the run must stop."""


class Interrupts:
    def __init__(self) -> None:
        self.received: str | None = None
        self._started = self._last_checkpoint = self._last_orders = time.monotonic()
        self._previous: dict[int, Any] = {}
        self._interrupted_at: float | None = None

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: FrameType | None) -> None:
        self.received = signal.Signals(number).name
        if number == signal.SIGINT:
            # A terminal and a launcher may both deliver the first Ctrl-C, so allow for an echo.
            self._interrupted_at = self._interrupted_at or time.monotonic()
            if time.monotonic() - self._interrupted_at > 1:
                raise KeyboardInterrupt

    def orders(self, signals: list[str], settings: RunSettings) -> Orders:
        """On the root, from the signals that any rank has received."""
        now = time.monotonic()
        iteration, self._last_orders = now - self._last_orders, now
        stop = signals[0] if signals else None
        if settings.wall_time and now + min(iteration, 60) - self._started > settings.wall_time:
            stop = stop or "run.wall_time"
        due = stop is not None or now - self._last_checkpoint >= settings.checkpoint_every
        if due:
            self._last_checkpoint = now
        return Orders(due, stop)
