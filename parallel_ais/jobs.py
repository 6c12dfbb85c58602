"""A job takes one run between two states from its start or checkpoint to its end, on all ranks."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from parallel_ais.compiler.cache.kernel_cache import prepare_to_load
from parallel_ais.definition.definition import Definition
from parallel_ais.definition.reading import Overrides
from parallel_ais.errors import FolderMoved, InputError
from parallel_ais.loop import loop
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.epochs.wiring import in_epochs
from parallel_ais.loop.interrupts import Interrupts
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.loop.phases.state import Checkpoint
from parallel_ais.loop.phases.wiring import in_phases
from parallel_ais.movers.choice import force_kind
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.journal import FolderJournal
from parallel_ais.outputs.places import about_a_trap
from parallel_ais.outputs.progress import Listener
from parallel_ais.outputs.reporters import OfEpochs, OfPhases
from parallel_ais.parallel import gpus, job, launch
from parallel_ais.parallel.machine import record_machines
from parallel_ais.parallel.world import World
from parallel_ais.problems.problem import Problem
from parallel_ais.starts import Start, Starter, phase_of, stopped
from parallel_ais.store import dependencies, inheritance, storage, verdict
from parallel_ais.store.folder import CALCULATOR, ERROR, MODEL, RESULT, TIMING, RunFolder
from parallel_ais.store.reopening import builder_for, redefined
from parallel_ais.training.objectives.base import Objective

OnTrap = Callable[[Problem, Memory], bool]
"""It is told once of a basin that traps shots, and says whether the run is to stop for it."""


@dataclass(frozen=True)
class Job:
    world: World
    interrupts: Interrupts
    listener: Listener
    on_trap: OnTrap = lambda problem, memory: False

    def start(
        self, folder: RunFolder, definition: Definition, overwrite: bool,
        once_accepted: Callable[[], None] = lambda: None,
        once_assembled: Callable[[Problem], None] = lambda problem: None,
    ) -> Run:  # fmt: skip
        """The root calls `once_assembled` before the set-up, and `once_accepted` after it and
        before it writes anything."""
        world = self.world

        def define() -> ObjectiveBuilder:
            whole, inherited = inheritance.inherit(definition)
            builder = builder_for(whole, find_start=find_start_for_b)
            if world.is_root:
                once_assembled(builder.problem)
            inheritance.refuse_conflicts(builder)
            if inherited and world.is_root:
                self.listener.message(
                    f"Taken over with network.start_from: {', '.join(inherited)}."
                )
            return builder

        def begin() -> Start:
            with world.timing("setup"):
                return starter.new(overwrite, once_accepted)

        with contextlib.ExitStack() as stack:
            builder = world.together(define)
            force_kind(builder.problem).join(world)
            starter = Starter(folder, builder, self.interrupts, self.listener, stack)
            start = world.together(begin if world.is_root else prepare_to_load)
            starter.finish_the_set_up(world)
            return _drive(self, folder, builder, start)

    def resume(self, folder: RunFolder, settings: Overrides) -> Run:
        world = self.world

        def verify() -> None:
            if (folder / MODEL).exists():  # without it, nothing has been computed yet
                dependencies.verify_record(folder, builder, with_potential=True)

        with contextlib.ExitStack() as stack:
            definition, extend = world.together(lambda: as_resumed(folder, settings))
            builder = world.together(lambda: builder_for(definition))
            force_kind(builder.problem).join(world)
            world.together(verify)
            starter = Starter(folder, builder, self.interrupts, self.listener, stack)
            start = world.together(lambda: starter.resumed(extend) if world.is_root else None)
            starter.finish_the_set_up(world)
            return _drive(self, folder, builder, start)


@contextlib.contextmanager
def open_job(comm: Any, listener: Listener) -> Iterator[Job]:
    # The GPU comes first, since an MPI that knows CUDA may start one.
    with (
        gpus.own_gpu_first(),
        World.of(comm) as world,
        job.one_thread(),
        launch.hidden_from_children(),
    ):
        with Interrupts() as interrupts:
            yield Job(world, interrupts, listener)


def as_resumed(folder: RunFolder, settings: Overrides) -> tuple[Definition, bool]:
    """Return the stored definition with these settings, and whether they move the run's end."""
    definition, changed, refused = redefined(folder, settings)
    if refused:
        raise InputError(
            f"A resumed run cannot change {', '.join(refused)}: only [estimate], "
            "run.wall_time, run.max_force_calls and run.checkpoint_every. Start a new run, "
            "with network.start_from if you like."
        )
    return definition, any(key.startswith(("estimate.", "run.max_force_calls")) for key in changed)


@contextlib.contextmanager
def _keeping_calculator_files(problem: Problem, folder: RunFolder, rank: int) -> Iterator[None]:
    try:
        yield
    finally:
        with contextlib.suppress(OSError, FolderMoved):  # logs are not worth losing a run for
            force_kind(problem).keep_files(folder / CALCULATOR / f"rank-{rank}")


def _drive(this: Job, folder: RunFolder, builder: ObjectiveBuilder, start: Start | None) -> Run:
    """Run the loop to its end on all ranks. Only the root has a `start`."""
    world, listener = this.world, this.listener
    with job.ending_all_ranks(world, folder / ERROR):
        if world.broadcast(start and phase_of(start) != "finished"):
            for sentence in record_machines(world, folder.path):
                listener.message(f"note: {sentence}")
        outline: Start = world.broadcast(start.outline() if start else None)
        start = start or outline
        with _keeping_calculator_files(builder.problem, folder, world.rank):
            stopped_by, objective = _loop(this, folder, builder, start)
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
    return Run(folder, builder.problem, builder.settings, objective(), builder.definition)


def _loop(
    this: Job, folder: RunFolder, builder: ObjectiveBuilder, start: Start
) -> tuple[str | None, Callable[[], Objective]]:
    """Return why the loop stopped early, if it did, and a function that gives its objective."""
    world, interrupts, listener = this.world, this.interrupts, this.listener
    if isinstance(start, Checkpoint):
        phases = in_phases(world, builder, start, interrupts)
        journal = FolderJournal(folder, listener, builder.policy, OfPhases(builder, phases))
        return loop.run(world, phases, journal), lambda: phases.ensemble.objective
    if world.broadcast(start.phase == "finished" and (folder / RESULT).exists()):
        return None, lambda: builder(start.blueprint, start.hidden, start.weights)

    def stops_for_a_trap() -> bool:
        if not (stops := this.on_trap(builder.problem, start)):
            listener.message(f"note: {about_a_trap(builder.problem, start.trapped.rows[-1])}")
        return stops

    epochs = in_epochs(world, builder, start, interrupts, stops_for_a_trap)
    of_epochs = FolderJournal(folder, listener, builder.policy, OfEpochs(builder, start))
    return loop.run(world, epochs, of_epochs), lambda: epochs.objective
