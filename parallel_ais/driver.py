"""The driver runs each of several states against all the others in turn, in one folder.

Each is an ordinary run with an absorbing B, whose parts are the other states. So each stops,
resumes and opens as any run does, and the result of the whole is made from theirs alone.

Shots would take too long to leave a deep basin that is no state. Such a basin is made a further
state, with a run of its own, and is taken out of the matrix of rates again at the end.
"""

import contextlib
import copy
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from parallel_ais.assembly.checks.several import check_states
from parallel_ais.definition.definition import SeveralDefinition, flattened
from parallel_ais.definition.reading import Overrides, read_definition
from parallel_ais.definition.several import about_state
from parallel_ais.errors import InputError, RunStopped, under_key
from parallel_ais.estimation.basins import basin_as_a_state
from parallel_ais.jobs import Job, as_resumed
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.progress import Listener
from parallel_ais.outputs.several_results import combined
from parallel_ais.outputs.several_states import SeveralStates
from parallel_ais.problems.problem import Problem
from parallel_ais.store import storage
from parallel_ais.store.folder import BASINS, DEFINITION, RESULT, STATUS, RunFolder

_MOST_BASINS = 8
"""At most this many basins become states. A landscape with more is better left to the shots."""


@dataclass
class _Relay:
    """This `Listener` says which state is being left, and keeps the status of the whole run."""

    listener: Listener
    folder: RunFolder
    state: str
    calls_before: int
    once_under_way: Callable[[], None]

    def message(self, text: str) -> None:
        self.listener.message(text)

    def update(self, status: dict[str, Any]) -> None:
        self.once_under_way()
        self.once_under_way = lambda: None
        status = status | {"state": self.state}
        status["force_calls"] += self.calls_before
        phase = "estimate" if status["phase"] == "finished" else status["phase"]
        storage.write_json(self.folder / STATUS, status | {"phase": phase})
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
        definition = job.world.together(
            lambda: read_definition(before, settings, keep_in=folder.path)
        )
        assert isinstance(definition, SeveralDefinition), "no setting can remove a state"
        return cls(job, folder, definition)

    def start(self, overwrite: bool) -> Run:
        """The folder is taken only once the first state's set-up has accepted the problem."""

        def take_the_folder() -> None:
            self._stack.callback(self.folder.create(self.definition, overwrite).release)

        with self._stack:
            self.job.world.on_root(self._check)
            return self._run_all([], take_the_folder)

    def _check(self) -> None:
        check_states(self.definition, find_start_for_b)
        if (earlier := self.definition.settings.network.start_from) is not None:
            if Path(earlier).resolve() == self.folder.path.resolve():
                raise InputError(
                    "network.start_from is the folder to be replaced. Choose another --out."
                )
            for name in self.definition.sources:
                with under_key("network.start_from"):
                    RunFolder(Path(earlier)).from_state(name).read_model()

    def _refuse_a_spent_share(self, name: str) -> None:
        budget, count = self.definition.settings.run.max_force_calls, len(self.definition.sources)
        status = self._of(name) / STATUS
        spent = storage.read_json(status).get("force_calls", 0) if status.exists() else 0
        if budget and budget / count <= spent:
            raise InputError(
                f"run.max_force_calls ({budget:,.0f}) is shared equally among {count} states, and "
                f"{name} has made {spent:,} calls already. Raise it, or set it to none."
            )

    def _withdraw_the_result(self) -> None:
        """Call this only once a state's run is under way, so a refused resume changes nothing."""
        (self.folder / RESULT).unlink(missing_ok=True)
        self.folder.write_definition(self.definition)

    def resume(self) -> Run:
        def take_the_folder() -> list[str]:
            self._stack.callback(self.folder.lock().release)
            if self.definition.sources != getattr(self.folder.read_definition(), "sources", None):
                raise InputError("A resumed run cannot change its states. Start a new run.")
            self._basins = self.folder.read_basins()
            begun = [name for name in self._whole.sources if self._is_begun(name)]
            for name in begun:
                with about_state(name):
                    extends = as_resumed(self._of(name), self._settings_for(name))[1]
                if extends:
                    self._refuse_a_spent_share(name)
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
        return all(basin["name"] in ends for basin in self._basins if name in basin["found_from"])

    def _settings_for(self, name: str) -> dict[str, Any]:
        """Return the settings that this state's run lacks, except for basins found later."""
        stored = self._of(name).read_definition()
        wanted = flattened(self._whole.from_state(name).document())
        for basin in self._basins:
            wanted.pop(f"states.B.parts.{basin['name']}", None)
        wanted.pop("states.B.start", None)
        return {key: value for key, value in wanted.items() if stored.given(key) != value}

    def _name_the_basin(self, source: str, problem: Problem, memory: Memory) -> bool:
        """On the root, make a state of a basin that traps shots, and say whether that was done.
        With a budget it is not, since that has been shared out among the user's states already."""
        if self.definition.settings.run.max_force_calls or len(self._basins) >= _MOST_BASINS:
            return False
        # A state that was run before a basin was found may meet it once it is run for longer.
        unmet = [b for b in self._basins if b["name"] not in (source, *problem.b.names)]
        if not unmet:
            if not (state := basin_as_a_state(problem, memory.trapped.table(problem.dimension))):
                return False
            taken = [name.casefold() for name in self._whole.names]
            name = next(n for number in itertools.count(1) if (n := f"basin-{number}") not in taken)
            unmet = [{"name": name, "state": state, "found_from": [], "force_calls": 0}]
            self._basins += unmet
            self.job.listener.message(
                f"note: Shots linger in a basin. It becomes the state {name}."
            )
        unmet[-1]["found_from"].append(source)
        unmet[-1]["force_calls"] += memory.calls
        storage.write_json(self.folder / BASINS, {"basins": self._basins})
        return True

    def _run_all(self, begun: list[str], before_any: Callable[[], None]) -> Run:
        world, runs = self.job.world, dict[str, Run]()
        self._basins = world.broadcast(self._basins)
        while name := next((n for n in self._whole.sources if n not in runs), None):
            before = copy.deepcopy(self._basins)
            try:
                with about_state(name):
                    runs[name] = self._run_from(name, runs, name in begun, before_any)
            except RunStopped as stop:
                self._basins = world.broadcast(self._basins)
                if self._basins == before:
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
        relay = _Relay(self.job.listener, self.folder, name, calls, self._withdraw_the_result)
        job = replace(self.job, listener=relay, on_trap=partial(self._name_the_basin, name))
        if is_begun:
            return job.resume(self._of(name), world.together(lambda: self._settings_for(name)))
        return job.start(self._of(name), self._whole.from_state(name), True, before_any)

    def _write_the_result(self, runs: dict[str, Run]) -> None:
        results = {name: run.result for name, run in runs.items()}
        result = combined(self.definition, results, self._basins)
        self.folder.write_definition(self.definition)
        storage.write_json(self.folder / RESULT, storage.plain(result))
