"""Starting and resuming runs."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from parallel_ais.compiler.cache.kernel_cache import prepare_to_load
from parallel_ais.definition.reading import Overrides, read_definition
from parallel_ais.engine.force_calls import charge_set_up
from parallel_ais.engine.interrupts import Interrupts
from parallel_ais.engine.missing_start import find_start_for_b
from parallel_ais.engine.objective_builder import ObjectiveBuilder
from parallel_ais.engine.setup import first_state
from parallel_ais.engine.state import Checkpoint
from parallel_ais.engine.wiring import build_engine
from parallel_ais.errors import InputError, RunStopped
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.recorder import Listener, Recorder, Silent
from parallel_ais.parallel import job, launch
from parallel_ais.parallel.independence import check_independence
from parallel_ais.parallel.machine import record_machines
from parallel_ais.parallel.world import World
from parallel_ais.problems.molecules.steering import cost_of_set_up
from parallel_ais.problems.problem import Problem
from parallel_ais.store import dependencies, inheritance, storage, verdict
from parallel_ais.store.folder import (
    CALCULATOR,
    CHECKPOINT,
    DEPENDENCIES,
    ERROR,
    MODEL,
    RESULT,
    TIMING,
    VALIDATION,
    RunFolder,
)
from parallel_ais.store.reopening import builder_for, redefined, restored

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

        def begin() -> Checkpoint:
            if sentence := cost_of_set_up(builder.problem):
                listener.message(f"note: {sentence}")
            with world.timing("setup"):
                start = first_state(builder, listener.message)
                record = dependencies.take_record(builder, start)
                charge_set_up(builder.problem, start)
            stack.callback(folder.create(builder.definition, overwrite).release)
            if record:
                record.write(folder)
            return start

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
        settings: May change `[estimate]`, `run.wall_time` and `run.checkpoint_every`. Must give
            again any Python objects that the run was started with, and files that have moved.
        comm: As for `run`.
        listener: As for `run`.
    """
    stored, listener = RunFolder(Path(folder)), listener or Silent()

    def define() -> tuple[ObjectiveBuilder, bool]:
        definition, changed, refused = redefined(stored, settings or ())
        if refused:
            raise InputError(
                f"A resumed run cannot change {', '.join(refused)}: only [estimate], run.wall_time "
                "and run.checkpoint_every. Start a new run, with network.start_from if you like."
            )
        extend = any(key.startswith("estimate.") for key in changed)
        return builder_for(definition), extend

    def verify() -> None:
        if (stored / MODEL).exists():  # or nothing has been computed yet
            dependencies.verify_record(stored, builder, with_potential=True)

    with _job(comm) as (world, interrupts, stack):
        builder, extend = world.together(define)
        check_independence(world, builder.problem.external)
        world.together(verify)

        def begin() -> Checkpoint:
            stack.callback(stored.lock().release)
            start, damage = stored.read_checkpoint()
            if damage:
                listener.message(f"warning: {damage[0]}. Resuming from the checkpoint before it.")
                (stored / CHECKPOINT).unlink()  # or it would take the good one's place
            start = _verified_start(stored, builder, start)
            if extend and start.progress.plan.phase == "finished":
                start.progress.replan(phase="estimate")
                start.progress.network_is_final = True
                start = replace(start, adopted=start.progress.plan)
                stored.write_checkpoint(start)
            if start.progress.plan.phase != "finished":
                (stored / RESULT).unlink(missing_ok=True)
            (stored / ERROR).unlink(missing_ok=True)
            stored.write_definition(builder.definition)
            return start

        start = world.together(lambda: begin() if world.is_root else None)
        return _drive(world, stored, builder, interrupts, start, listener)


@contextlib.contextmanager
def _job(comm: Any) -> Iterator[tuple[World, Interrupts, contextlib.ExitStack]]:
    with World.of(comm) as world, job.one_thread(), launch.hidden_from_children():
        with Interrupts() as interrupts, contextlib.ExitStack() as stack:
            yield world, interrupts, stack


def _verified_start(
    folder: RunFolder, builder: ObjectiveBuilder, checkpoint: Checkpoint | None
) -> Checkpoint:
    """The checkpoint, or a first state. A folder that lacks a record of dependencies gets one."""
    dependencies.verify_walkers(folder, builder, checkpoint, with_potential=True)
    start = checkpoint or first_state(builder)
    if checkpoint is None or not (folder / DEPENDENCIES).exists():
        if record := dependencies.take_record(builder, start):
            if start.progress.plan.phase == "finished":
                objective = restored(builder, start.blueprint, start.progress.plan)
                dependencies.verify_samples(folder, builder.definition, objective)
            record.write(folder)
    if checkpoint is None:
        charge_set_up(builder.problem, start)
    if start.progress.plan.phase in ("warm-up", "training"):
        # It judged another network. A longer estimate keeps the network, and so the verdict.
        (folder / VALIDATION).unlink(missing_ok=True)
    return start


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
    start: Checkpoint | None, listener: Listener,
) -> Run:  # fmt: skip
    """`start` exists on the root."""
    recorder = Recorder(folder, listener, builder.policy)
    with job.ending_all_ranks(world, folder / ERROR):
        if world.broadcast(start and start.progress.plan.phase != "finished"):
            for sentence in record_machines(world, folder.path):
                listener.message(f"note: {sentence}")
        outline = world.broadcast(start.outline() if start else None)
        engine = build_engine(world, builder, start or outline, interrupts, recorder)
        with _keeping_calculator_files(builder.problem, folder / CALCULATOR / f"rank-{world.rank}"):
            stopped_by = engine.run()
        count = builder.problem.force_count
        usage = {"seconds": world.seconds, **world.traffic, "peak_memory": job.peak_memory()}
        usage["force_calls"] = count.calls + count.aside
        ranks = world.gather([usage])
        if start:
            recorder.flush(start.progress, stopped_by)
            verdict.update_result(folder)
            storage.write_json(folder / TIMING, {"ranks": ranks})
        world.broadcast(None)  # no rank returns before the files exist
    if stopped_by:
        advice = f"Continue with `parallel-ais resume {folder.path}`."
        if stopped_by == "run.wall_time":
            advice += (
                " Each resume gets that time anew; `--set run.wall_time=none` lifts the limit."
            )
        raise RunStopped(f"Stopped by {stopped_by} after a checkpoint. {advice}")
    return Run(folder, builder.problem, builder.settings, engine.ensemble.objective)
