"""Several states: a run from each against all the others, one after the other, in one folder.

Each is an ordinary run with an absorbing B, whose parts are the other states. So each stops,
resumes and opens as any run does, and the result of the whole is made from theirs alone.

Shots would take too long to leave a deep basin that is no state. Such a basin is made a further
state, with a run of its own, and is taken out of the matrix of rates again at the end.
"""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from parallel_ais.assembly.build import assemble
from parallel_ais.definition.definition import SeveralDefinition, flattened
from parallel_ais.definition.reading import Overrides, read_definition
from parallel_ais.definition.several import about_state
from parallel_ais.errors import InputError, RunStopped
from parallel_ais.estimation.basins import basin_as_a_state
from parallel_ais.jobs import Job, as_resumed
from parallel_ais.loop.state import Memory
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.recorder import Listener
from parallel_ais.outputs.several_results import combined
from parallel_ais.outputs.several_states import SeveralStates
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains
from parallel_ais.store import storage
from parallel_ais.store.folder import BASINS, DEFINITION, RESULT, STATUS, RunFolder

_MOST_BASINS = 8
"""A landscape with more is better left to the shots."""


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
    _basins: list[dict[str, Any]] = field(default_factory=list)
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
            return self._run_all([], take_the_folder)

    def resume(self) -> Run:
        def take_the_folder() -> list[str]:
            self._stack.callback(self.folder.lock().release)
            if self.definition.sources != getattr(self.folder.read_definition(), "sources", None):
                raise InputError("A resumed run cannot change its states. Start a new run.")
            self._basins = self.folder.read_basins()
            begun = [name for name in self._whole.sources if self._is_begun(name)]
            is_over = len(begun) == len(self._whole.sources)
            for name in begun:
                with about_state(name):
                    is_over &= not as_resumed(self._of(name), self._settings_for(name))[1]
            if not is_over:
                (self.folder / RESULT).unlink(missing_ok=True)
            self.folder.write_definition(self.definition)
            return begun

        with self._stack:
            return self._run_all(self.job.world.on_root(take_the_folder), lambda: None)

    @property
    def _whole(self) -> SeveralDefinition:
        return self.definition.with_basins(self._basins)

    def _of(self, name: str) -> RunFolder:
        return self.folder.from_state(name)

    def _is_begun(self, name: str) -> bool:
        """A run that has found a basin begins again, with that among its ends."""
        if not (self._of(name) / DEFINITION).exists():
            return False
        ends = self._of(name).read_definition().given("states.B.parts")
        return all(basin["name"] in ends for basin in self._basins if basin["found_from"] == name)

    def _settings_for(self, name: str) -> dict[str, Any]:
        """All that the run from this state has not stored, but for basins found after it began."""
        stored = self._of(name).read_definition()
        wanted = flattened(self._whole.from_state(name).document())
        for basin in self._basins:
            wanted.pop(f"states.B.parts.{basin['name']}", None)
        wanted.pop("states.B.start", None)
        return {key: value for key, value in wanted.items() if stored.given(key) != value}

    def _name_the_basin(self, source: str, problem: Problem, memory: Memory) -> bool:
        """On the root. A budget has been shared out among the user's states already."""
        if self.definition.settings.run.max_force_calls or len(self._basins) >= _MOST_BASINS:
            return False
        if not (state := basin_as_a_state(problem, memory.trapped.table(problem.dimension))):
            return False
        taken = [name.casefold() for name in self._whole.names]
        name = next(n for number in itertools.count(1) if (n := f"basin-{number}") not in taken)
        basin = {"name": name, "state": state, "found_from": source, "force_calls": memory.calls}
        self._basins = [*self._basins, basin]
        storage.write_json(self.folder / BASINS, {"basins": self._basins})
        self.job.listener.message(f"note: Shots linger in a basin. It becomes the state {name}.")
        return True

    def _run_all(self, begun: list[str], before_any: Callable[[], None]) -> Run:
        world, runs = self.job.world, dict[str, Run]()
        self._basins = world.broadcast(self._basins)
        while name := next((n for n in self._whole.sources if n not in runs), None):
            basins = len(self._basins)
            try:
                with about_state(name):
                    runs[name] = self._run_from(name, runs, name in begun, before_any)
            except RunStopped as stop:
                self._basins = world.broadcast(self._basins)
                if len(self._basins) == basins:
                    stop.args = (
                        str(stop).replace(str(self._of(name).path), str(self.folder.path)),
                    )
                    raise
            begun, before_any = [other for other in begun if other != name], lambda: None
            world.reset_accounts()
        world.on_root(lambda: self._write_the_result(runs))
        return SeveralStates(self.folder, self.definition, runs)

    def _run_from(
        self, name: str, earlier: dict[str, Run], is_begun: bool, before_any: Callable[[], None]
    ) -> Run:
        world, calls = self.job.world, sum(basin["force_calls"] for basin in self._basins)
        if world.is_root:
            calls += sum(run.result["force_calls"]["total"] for run in earlier.values())
            count = len(self._whole.sources)
            self.job.listener.message(f"From {name}, state {len(earlier) + 1} of {count}:")
        relay = _Relay(self.job.listener, self.folder, name, calls)
        job = replace(self.job, listener=relay, on_trap=partial(self._name_the_basin, name))
        if is_begun:
            return job.resume(self._of(name), world.together(lambda: self._settings_for(name)))
        return job.start(self._of(name), self._whole.from_state(name), True, before_any)

    def _write_the_result(self, runs: dict[str, Run]) -> None:
        results = {name: run.result for name, run in runs.items()}
        result = combined(self.definition, results, self._basins)
        storage.write_json(self.folder / RESULT, storage.plain(result))
