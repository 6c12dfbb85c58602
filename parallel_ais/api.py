"""Starting and resuming runs."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from parallel_ais.compiler.cache.kernel_cache import prepare_to_load
from parallel_ais.definition.reading import Overrides, read_definition
from parallel_ais.engine.interrupts import Interrupts
from parallel_ais.engine.missing_start import find_start_for_b
from parallel_ais.engine.objective_builder import ObjectiveBuilder
from parallel_ais.engine.wiring import build_engine
from parallel_ais.errors import InputError
from parallel_ais.loop.state import Memory
from parallel_ais.loop.wiring import build_loop
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.journal import FolderJournal
from parallel_ais.outputs.recorder import Listener, Recorder, Silent
from parallel_ais.parallel import job, launch
from parallel_ais.parallel.independence import check_independence
from parallel_ais.parallel.machine import record_machines
from parallel_ais.parallel.world import World
from parallel_ais.problems.problem import Problem
from parallel_ais.starts import Start, Starter, phase_of, stopped
from parallel_ais.store import dependencies, inheritance, storage, verdict
from parallel_ais.store.folder import (
    CALCULATOR,
    ERROR,
    MODEL,
    RESULT,
    TIMING,
    RunFolder,
)
from parallel_ais.store.reopening import builder_for, redefined
from parallel_ais.training.objectives.base import Objective

PathLike = str | os.PathLike[str]


def run(
    problem: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    seed: int | None = None,
    settings: Overrides | None = None,
    overwrite: bool = False,
    comm: Any = None,
    listener: Listener | None = None,
) -> Run:
    """Solve a problem. Under mpiexec every rank must make this call, and all get the result.

    Args:
        problem: A built-in's name, a TOML file, or a dict with the same sections.
        out: The run's folder. It is made if it does not exist.
        seed: Stands for the setting `run.seed`.
        settings: Values by `"section.key"`, or a list of `"section.key=value"`.
        overwrite: Whether to replace a run that is already in the folder.
        comm: An mpi4py communicator to use in place of the whole job.
        listener: An object whose `message(text)` and `update(status)` the root calls as the run
            goes on. `status` is the content of status.json.

    Raises:
        InputError: If the problem or a setting cannot be used.
        RunStopped: If a signal or `run.wall_time` has stopped the run, after a checkpoint.
    """
    folder, listener = RunFolder(Path(out)), listener or Silent()

    def define() -> ObjectiveBuilder:
        folder.refuse_if_taken(overwrite)
        definition, inherited = inheritance.inherit(read_definition(problem, settings or (), seed))
        builder = builder_for(definition, find_start=find_start_for_b)
        inheritance.refuse_conflicts(builder)
        if inherited and world.is_root:
            listener.message(f"Taken over with network.start_from: {', '.join(inherited)}.")
        return builder

    with _job(comm) as (world, interrupts, stack):
        builder = world.together(define)
        check_independence(world, builder.problem.external)

        def begin() -> Start:
            with world.timing("setup"):
                return Starter(folder, builder, interrupts, listener, stack).new(overwrite)

        start = world.together(begin if world.is_root else prepare_to_load)
        return _drive(world, folder, builder, interrupts, start, listener)


def resume(
    folder: PathLike,
    *,
    settings: Overrides | None = None,
    comm: Any = None,
    listener: Listener | None = None,
) -> Run:
    """Continue a run on any number of ranks, or extend a finished one to a new estimate goal.

    Args:
        folder: The run's folder.
        settings: May change `[estimate]`, `run.wall_time`, `run.max_force_calls` and
            `run.checkpoint_every`. Must give again any Python objects that the run was started
            with, and files that have moved.
        comm: As for `run`.
        listener: As for `run`.
    """
    stored, listener = RunFolder(Path(folder)), listener or Silent()

    def define() -> tuple[ObjectiveBuilder, bool]:
        definition, changed, refused = redefined(stored, settings or ())
        if refused:
            raise InputError(
                f"A resumed run cannot change {', '.join(refused)}: only [estimate], "
                "run.wall_time, run.max_force_calls and run.checkpoint_every. Start a new run, "
                "with network.start_from if you like."
            )
        extend = any(key.startswith(("estimate.", "run.max_force_calls")) for key in changed)
        return builder_for(definition), extend

    def verify() -> None:
        if (stored / MODEL).exists():  # or nothing has been computed yet
            dependencies.verify_record(stored, builder, with_potential=True)

    with _job(comm) as (world, interrupts, stack):
        builder, extend = world.together(define)
        check_independence(world, builder.problem.external)
        world.together(verify)

        starter = Starter(stored, builder, interrupts, listener, stack)
        start = world.together(lambda: starter.resumed(extend) if world.is_root else None)
        return _drive(world, stored, builder, interrupts, start, listener)


@contextlib.contextmanager
def _job(comm: Any) -> Iterator[tuple[World, Interrupts, contextlib.ExitStack]]:
    with World.of(comm) as world, job.one_thread(), launch.hidden_from_children():
        with Interrupts() as interrupts, contextlib.ExitStack() as stack:
            yield world, interrupts, stack


@contextlib.contextmanager
def _keeping_calculator_files(problem: Problem, folder: Path) -> Iterator[None]:
    try:
        yield
    finally:
        if problem.external and problem.external.workspace:
            with contextlib.suppress(OSError):  # they are logs, and not worth losing a run for
                problem.external.workspace.keep_written_files(folder)


def _drive(
    world: World, folder: RunFolder, builder: ObjectiveBuilder, interrupts: Interrupts,
    start: Start | None, listener: Listener,
) -> Run:  # fmt: skip
    """`start` exists on the root."""
    with job.ending_all_ranks(world, folder / ERROR):
        if world.broadcast(start and phase_of(start) != "finished"):
            for sentence in record_machines(world, folder.path):
                listener.message(f"note: {sentence}")
        outline: Start = world.broadcast(start.outline() if start else None)
        start = start or outline
        with _keeping_calculator_files(builder.problem, folder / CALCULATOR / f"rank-{world.rank}"):
            stopped_by, objective = _loop(world, folder, builder, interrupts, start, listener)
        count = builder.problem.force_count
        usage = {"seconds": world.seconds, **world.traffic, "peak_memory": job.peak_memory()}
        usage["force_calls"] = count.calls + count.aside
        ranks = world.gather([usage])
        if world.is_root:
            verdict.update_result(folder)
            storage.write_json(folder / TIMING, {"ranks": ranks})
        world.broadcast(None)  # no rank returns before the files exist
    if stopped_by:
        raise stopped(folder, stopped_by)
    return Run(folder, builder.problem, builder.settings, objective())


def _loop(
    world: World, folder: RunFolder, builder: ObjectiveBuilder, interrupts: Interrupts,
    start: Start, listener: Listener,
) -> tuple[str | None, Callable[[], Objective]]:  # fmt: skip
    """Returns why it stopped early, if it did, and a way to its network."""
    if isinstance(start, Memory):
        if world.broadcast(start.phase == "finished" and (folder / RESULT).exists()):
            return None, lambda: builder(start.blueprint, start.hidden, start.weights)
        journal = FolderJournal(folder, listener, builder)
        loop = build_loop(world, builder, start, interrupts, journal)
        stopped_by = loop.run()
        if world.is_root:
            journal.flush(start, stopped_by)
        return stopped_by, lambda: loop.objective
    recorder = Recorder(folder, listener, builder.policy)
    engine = build_engine(world, builder, start, interrupts, recorder)
    stopped_by = engine.run()
    if world.is_root:
        recorder.flush(start.progress, stopped_by)
    return stopped_by, lambda: engine.ensemble.objective
