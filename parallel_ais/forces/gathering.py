"""One batch serves many tasks, each of which asks for the forces of one configuration.

Each task has a thread, but only so that it can pause in the middle of a step. They take turns in a
fixed order and never run at once, and the forces are computed in the thread that began them.
"""

import contextvars
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.forces.contract import Forces

Result = TypeVar("Result")
LARGEST_BATCH = 512
"""At most so many tasks are gathered, since clusters often allow only a few thousand threads."""


class _Abandoned(BaseException):
    """It ends a paused task, once another has failed."""


class _Task(threading.Thread):
    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__(daemon=True)
        self._work, self._surroundings = work, contextvars.copy_context()
        self._may_go_on, self._has_paused = threading.Lock(), threading.Lock()
        self._may_go_on.acquire(), self._has_paused.acquire()
        self._answer: tuple[Array, Array] | None = None
        self._error: BaseException | None = None
        self.question: tuple[Array, Array | None] | None = None
        """The task wants the forces at these positions and cells. It is None once it has ended."""
        self.result: Any = None

    def run(self) -> None:
        try:
            self.result = self._surroundings.run(self._work)
        except BaseException as error:
            self._error = error
        self.question = None
        self._has_paused.release()

    def ask(self, positions: Array, cells: Array | None) -> tuple[Array, Array]:
        """Pause until the energies and forces come. Only the task's own thread calls this."""
        self.question = positions, cells
        self._has_paused.release()
        self._may_go_on.acquire()
        if self._answer is None:
            raise _Abandoned
        return self._answer

    def take_a_turn(self, answer: tuple[Array, Array] | None = None) -> None:
        """Let it run up to its next question. Without an answer, a paused task is ended."""
        self._answer, self.question = answer, None
        if self.ident is None:
            self.start()
        else:
            self._may_go_on.release()
        self._has_paused.acquire()
        if self._error is not None and not isinstance(self._error, _Abandoned):
            raise self._error


class GatheredForces:
    """Outside `side_by_side`, a call goes straight through."""

    def __init__(self, forces: Forces) -> None:
        self._forces = forces

    def __call__(self, positions: Array, cells: Array | None) -> tuple[Array, Array]:
        if isinstance(task := threading.current_thread(), _Task):
            return task.ask(positions, cells)
        return self._forces(positions, cells)

    def side_by_side(self, works: Sequence[Callable[[], Result]]) -> list[Result]:
        results = []
        for first in range(0, len(works), LARGEST_BATCH):
            tasks = [_Task(work) for work in works[first : first + LARGEST_BATCH]]
            try:
                self._serve(tasks)
            finally:
                for task in tasks:
                    if task.question is not None:
                        task.take_a_turn()
            results += [task.result for task in tasks]
        return results

    def _serve(self, tasks: list[_Task]) -> None:
        for task in tasks:
            task.take_a_turn()
        while asking := [(task, *task.question) for task in tasks if task.question is not None]:
            tasks, positions, cells = (list(column) for column in zip(*asking, strict=True))
            energies, forces = self._forces(
                np.concatenate(positions), None if cells[0] is None else np.concatenate(cells)
            )
            end = 0
            for task, own in zip(tasks, positions, strict=True):
                start, end = end, end + len(own)
                task.take_a_turn((energies[start:end], forces[start:end]))
