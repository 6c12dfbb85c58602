"""Several states: a run from each against all the others, one after the other, in one folder.

Each is an ordinary run with an absorbing B, whose parts are the other states. So each stops,
resumes and opens as any run does, and the result of the whole is made from theirs alone.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from parallel_ais.assembly.build import assemble
from parallel_ais.definition.definition import SeveralDefinition, flattened
from parallel_ais.definition.reading import Overrides, read_definition
from parallel_ais.definition.several import about_state
from parallel_ais.errors import InputError, RunStopped
from parallel_ais.jobs import Job, as_resumed
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.recorder import Listener
from parallel_ais.outputs.several_results import combined
from parallel_ais.outputs.several_states import SeveralStates
from parallel_ais.problems.states import contains
from parallel_ais.store import storage
from parallel_ais.store.folder import DEFINITION, RESULT, STATUS, RunFolder


def _refuse_faulty_states(definition: SeveralDefinition) -> None:
    """Before any force call, so that the last state's fault does not show only after hours."""
    for name in definition.sources:
        with about_state(name):
            problem = assemble(definition.from_state(name), False, lambda p: p.a.start)[0]
        if problem.displacements:
            raise InputError(
                "`displacement` measures from the structure of A, so it cannot tell several states "
                "apart. Write the conditions with coordinates, distances or coordination numbers."
            )
        start = problem.a.start[:, None]
        with np.errstate(all="ignore"):
            if not contains(problem.a.region, start)[0]:
                raise InputError(
                    f"states.{name}.start is outside state {name}. Move it inside, or change the "
                    "condition."
                )
            for other, region in zip(problem.b.names, problem.b.named_regions, strict=True):
                if contains(region, start)[0]:
                    raise InputError(
                        f"The states overlap: {name} starts inside {other} too. Separate them."
                    )


@dataclass
class _Relay:
    """A `Listener` that says which state is being left, and keeps the status of the whole."""

    listener: Listener
    folder: RunFolder
    state: str
    calls_before: int

    def message(self, text: str) -> None:
        self.listener.message(text)

    def update(self, status: dict[str, Any]) -> None:
        status = status | {"state": self.state}
        status["force_calls"] += self.calls_before
        storage.write_json(self.folder / STATUS, status)
        self.listener.update(status)


@dataclass
class Driver:
    job: Job
    folder: RunFolder
    definition: SeveralDefinition
    _stack: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)

    @classmethod
    def of_stored(
        cls, job: Job, folder: RunFolder, before: SeveralDefinition, settings: Overrides
    ) -> "Driver":
        definition = job.world.together(lambda: read_definition(before, settings))
        assert isinstance(definition, SeveralDefinition), "no setting can remove a state"
        return cls(job, folder, definition)

    def start(self, overwrite: bool) -> Run:
        """The folder is taken only once the first state's set-up has accepted the problem."""

        def take_the_folder() -> None:
            self._stack.callback(self.folder.create(self.definition, overwrite).release)

        with self._stack:
            self.job.world.together(lambda: _refuse_faulty_states(self.definition))
            return self._run_all({}, take_the_folder)

    def resume(self) -> Run:
        def take_the_folder() -> list[str]:
            self._stack.callback(self.folder.lock().release)
            if self.definition.sources != getattr(self.folder.read_definition(), "sources", None):
                raise InputError("A resumed run cannot change its states. Start a new run.")
            begun = [n for n in self.definition.sources if (self._of(n) / DEFINITION).exists()]
            is_over = len(begun) == len(self.definition.sources)
            for name in begun:
                with about_state(name):
                    is_over &= not as_resumed(self._of(name), self._settings_for(name))[1]
            if not is_over:
                (self.folder / RESULT).unlink(missing_ok=True)
            self.folder.write_definition(self.definition)
            return begun

        with self._stack:
            begun = self.job.world.on_root(take_the_folder)
            changes = self.job.world.together(lambda: {n: self._settings_for(n) for n in begun})
            return self._run_all(changes, lambda: None)

    def _of(self, name: str) -> RunFolder:
        return self.folder.from_state(name)

    def _settings_for(self, name: str) -> dict[str, Any]:
        """What the run from this state is to be resumed with: all that it has not stored."""
        stored = self._of(name).read_definition()
        wanted = flattened(self.definition.from_state(name).document())
        return {key: value for key, value in wanted.items() if stored.given(key) != value}

    def _run_all(self, begun: dict[str, dict[str, Any]], before_any: Callable[[], None]) -> Run:
        """`begun` has the settings for the states whose runs exist."""
        world, sources, runs = self.job.world, self.definition.sources, dict[str, Run]()
        calls = 0
        for number, name in enumerate(sources):
            job = replace(self.job, listener=_Relay(self.job.listener, self.folder, name, calls))
            if world.is_root:
                job.listener.message(f"From {name}, state {number + 1} of {len(sources)}:")
            try:
                with about_state(name):
                    if name in begun:
                        runs[name] = job.resume(self._of(name), begun[name])
                    else:
                        first = before_any if number == 0 else lambda: None
                        definition = self.definition.from_state(name)
                        runs[name] = job.start(self._of(name), definition, False, first)
            except RunStopped as stop:
                stop.args = (str(stop).replace(str(self._of(name).path), str(self.folder.path)),)
                raise
            calls += runs[name].result["force_calls"]["total"] if world.is_root else 0
            world.reset_accounts()
        world.on_root(lambda: self._write_the_result(runs))
        return SeveralStates(self.folder, self.definition, runs)

    def _write_the_result(self, runs: dict[str, Run]) -> None:
        result = combined(self.definition, {name: run.result for name, run in runs.items()})
        storage.write_json(self.folder / RESULT, storage.plain(result))
