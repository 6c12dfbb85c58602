"""The algorithm in epochs is built here from a memory, and each part is handed what it needs."""

from collections.abc import Callable

from parallel_ais.loop.epochs.algorithm import InEpochs
from parallel_ais.loop.epochs.begin import mover_of, sizes_of
from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.epochs.stages import Stages
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.epochs.teacher import Teacher
from parallel_ais.loop.epochs.tuning import Tuning
from parallel_ais.loop.force_calls import ForceCalls
from parallel_ais.loop.interrupts import Interrupts
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.loop.supervisor import Supervisor
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.parallel.seats import Seats
from parallel_ais.parallel.world import World


def in_epochs(
    world: World, builder: ObjectiveBuilder, memory: Memory, interrupts: Interrupts,
    stops_for_a_trap: Callable[[], bool],
) -> InEpochs:  # fmt: skip
    """`memory` is whole on the root, and an outline elsewhere."""
    problem, settings, seats = builder.problem, builder.settings, Seats(world)
    mover = world.together(lambda: mover_of(builder, memory))
    coordinate = Coordinate(problem, sizes_of(problem, memory.blueprint))
    accounts = ForceCalls(world, problem, memory)
    return InEpochs(
        world,
        builder,
        memory,
        Stages(world, problem, mover, coordinate, seats, settings.run.seed),
        Tuning(memory, problem, mover, settings, Limits.of(builder.policy)),
        Teacher(memory, builder, mover.workload.copies),
        Supervisor(world, settings.run, interrupts, accounts),
        stops_for_a_trap,
    )
