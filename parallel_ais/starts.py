"""The root begins a job from a new first state, or from a checkpoint that it has verified.

The state of a run in epochs is a `Memory`, and that of a run in phases is a `Checkpoint`.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeGuard

from parallel_ais.errors import InputError, RunStopped
from parallel_ais.loop.epochs.begin import first_memory, goes_in_epochs, set_up
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.epochs.trying import make_the_trials
from parallel_ais.loop.force_calls import SET_UP
from parallel_ais.loop.interrupts import CutShort, Interrupts
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.loop.phases.setup import charge_set_up, first_state
from parallel_ais.loop.phases.state import Checkpoint
from parallel_ais.outputs.progress import Listener
from parallel_ais.parallel.world import World
from parallel_ais.problems.molecules.steering import cost_of_set_up
from parallel_ais.store import dependencies, storage
from parallel_ais.store.folder import (
    CHECKPOINT,
    DEPENDENCIES,
    ERROR,
    RESULT,
    STATUS,
    VALIDATION,
    RunFolder,
)
from parallel_ais.store.reopening import restored

Start = Checkpoint | Memory


def phase_of(start: Start) -> str:
    return start.phase if isinstance(start, Memory) else start.progress.plan.phase


def _lacks_its_set_up(start: Start | None) -> TypeGuard[Memory]:
    return isinstance(start, Memory) and start.steps is None and start.phase != "finished"


def _has_trials(start: Start | None) -> TypeGuard[Memory]:
    return isinstance(start, Memory) and bool(start.trials)


def stopped(folder: RunFolder, reason: str, when: str = "after a checkpoint") -> RunStopped:
    advice = f"Continue with `parallel-ais resume {folder.path}`."
    if reason == "run.max_force_calls":
        advice = f"There is no rate yet. {advice[:-2]} --set run.max_force_calls=...`, with more."
    if reason == "run.wall_time":
        advice += " Each resume gets that time anew; `--set run.wall_time=none` lifts the limit."
    return RunStopped(f"Stopped by {reason} {when}. {advice}")


@dataclass
class Starter:
    folder: RunFolder
    builder: ObjectiveBuilder
    interrupts: Interrupts
    listener: Listener
    stack: contextlib.ExitStack
    """It releases the folder when the job ends."""
    _start: Start | None = None
    _record: dependencies.Record | None = None
    _take_the_folder: Callable[[], None] | None = None

    def new(self, overwrite: bool, once_accepted: Callable[[], None]) -> Start:
        """A problem that is refused leaves no folder behind, unless a checkpoint came first."""

        def take_the_folder() -> None:
            once_accepted()
            self.stack.callback(self.folder.create(self.builder.definition, overwrite).release)

        if sentence := cost_of_set_up(self.builder.problem):
            self.listener.message(f"note: {sentence}")
        self._take_the_folder, reason = take_the_folder, self._set_up(wants_record=True)
        return self._start if reason is None and _has_trials(self._start) else self._kept(reason)

    def finish_the_set_up(self, world: World) -> None:
        """All ranks call it, once the root has its start."""
        own = self._start if _has_trials(self._start) else None
        if (outline := world.broadcast(own and own.outline())) is None:
            return
        with world.timing("setup"):
            memory, checkpoint = own or outline, lambda: self._checkpoint(None)
            reason = make_the_trials(world, self.builder, memory, self.interrupts, checkpoint)
        world.together(lambda: own and self._kept(reason, "after a checkpoint"))

    def resumed(self, extend: bool) -> Start:
        """With `extend`, a finished run goes on to its new limits."""
        folder, builder = self.folder, self.builder
        self.stack.callback(folder.lock().release)
        self._start, damage = folder.read_checkpoint()
        if damage:
            self.listener.message(f"warning: {damage[0]}. Resuming from the checkpoint before it.")
            (folder / CHECKPOINT).unlink()  # it must not take the good one's place
        dependencies.verify_walkers(folder, builder, self._start, with_potential=True)
        if self._start and extend:
            self._refuse_a_spent_budget(self._start)
        wants_record = self._start is None or not (folder / DEPENDENCIES).exists()
        if self._start and phase_of(self._start) == "finished":
            if wants_record:
                objective = restored(builder, *folder.read_model())
                dependencies.verify_samples(folder, builder.definition, objective)
            self._reopen(extend)
        reason = self._set_up(wants_record)
        phase = phase_of(self._start) if self._start else "warm-up"
        if phase in ("warm-up", "training"):
            # It judged another network. A longer estimate keeps the network, and so the verdict.
            (folder / VALIDATION).unlink(missing_ok=True)
        if phase != "finished":
            self._withdraw_the_result(extend)
        (folder / ERROR).unlink(missing_ok=True)
        folder.write_definition(builder.definition)
        return self._kept(reason)

    def _refuse_a_spent_budget(self, start: Start) -> None:
        spent = sum((start if isinstance(start, Memory) else start.progress).force_calls.values())
        if (budget := self.builder.settings.run.max_force_calls) and budget <= spent:
            raise InputError(
                f"run.max_force_calls ({budget:,.0f}) is for the whole run, which has made "
                f"{spent:,} calls already. Raise it, or set it to none."
            )

    def _reopen(self, extend: bool) -> None:
        start = self._start
        if isinstance(start, Checkpoint) and extend:
            start.progress.replan(phase="estimate")
            start.progress.network_is_final = True
            self._start = replace(start, adopted=start.progress.plan)
        # An earlier release's memory holds no sums from which a lost result could be written.
        elif isinstance(start, Memory) and (
            extend or not (start.turn or (self.folder / RESULT).exists())
        ):
            start.reopen()

    def _withdraw_the_result(self, extend: bool) -> None:
        start, result = self._start, self.folder / RESULT
        if isinstance(start, Memory) and start.notes and not start.turn:
            self.listener.message(f"note: {start.notes[-1]}")
            self.folder.set_the_result_aside()
        if start and extend:
            self.folder.write_checkpoint(start)
        result.unlink(missing_ok=True)

    def _set_up(self, wants_record: bool) -> str | None:
        """Do what the state still lacks, and return why that was cut short, if it was."""
        builder, is_new = self.builder, self._start is None
        asked, problem = builder.settings.run.max_force_calls, builder.problem
        in_epochs = goes_in_epochs(problem)

        def is_spent() -> bool:
            """A set-up in epochs is short, and ends with a verdict that names the budget."""
            return bool(asked and not in_epochs and problem.force_count.calls > asked)

        try:
            with self.interrupts.cutting_short(builder.settings.run, is_spent):
                if self._start is None:
                    self._start = (first_memory if in_epochs else first_state)(builder)
                start = self._start
                with self._charged(is_new):
                    if _lacks_its_set_up(start):
                        set_up(builder, start, self.listener.message)
                    if wants_record:
                        self._record = dependencies.take_record(builder, start)
        except CutShort as cut:
            return str(cut)
        return None

    @contextlib.contextmanager
    def _charged(self, is_new: bool) -> Iterator[None]:
        """A new run pays for all that this process has asked. A resume only verifies, for free."""
        problem, start = self.builder.problem, self._start
        count, unready = problem.force_count, start if _lacks_its_set_up(start) else None
        calls, failures = (0, 0) if is_new else (count.calls, count.failures)
        try:
            yield
        finally:
            if isinstance(start, Checkpoint) and is_new:
                charge_set_up(problem, start)
            elif unready:
                count = problem.force_count  # that of a compiled potential is only a copy
                unready.force_calls[SET_UP] = (
                    unready.force_calls.get(SET_UP, 0) + count.calls - calls
                )
                unready.failed_calls += count.failures - failures
                unready.last_failure = count.last_failure or unready.last_failure

    def _open_the_folder(self) -> None:
        if self._take_the_folder:
            self._take_the_folder()
        if self._record:
            self._record.write(self.folder)
        self._take_the_folder = self._record = None

    def _checkpoint(self, stopped_by: str | None) -> None:
        self._open_the_folder()
        if self._start:
            self.folder.write_checkpoint(self._start)
        status = {"phase": "set-up", "iteration": 0, "seconds": self.interrupts.seconds}
        storage.write_json(self.folder / STATUS, status | {"stopped_by": stopped_by})

    def _kept(self, reason: str | None, fate: str = "which will be repeated") -> Start:
        if reason is not None:
            self._checkpoint(reason)
            raise stopped(self.folder, reason, f"during the set-up, {fate}")
        self._open_the_folder()
        assert self._start is not None
        return self._start
