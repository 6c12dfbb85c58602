"""Builds the loop from a memory, handing each part what it needs."""

from parallel_ais.engine.force_calls import ForceCalls
from parallel_ais.engine.interrupts import Interrupts
from parallel_ais.engine.objective_builder import ObjectiveBuilder
from parallel_ais.loop.begin import mover_of, sizes_of
from parallel_ais.loop.limits import Limits
from parallel_ais.loop.loop import Loop
from parallel_ais.loop.stages import Stages
from parallel_ais.loop.state import Memory
from parallel_ais.loop.supervisor import Journal, Supervisor
from parallel_ais.loop.teacher import Teacher
from parallel_ais.loop.tuning import Tuning
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.parallel.seats import Seats
from parallel_ais.parallel.world import World


def build_loop(
    world: World, builder: ObjectiveBuilder, memory: Memory, interrupts: Interrupts,
    journal: Journal,
) -> Loop:  # fmt: skip
    """`memory` is whole on the root, and an outline elsewhere."""
    problem, settings, seats = builder.problem, builder.settings, Seats(world)
    mover = world.together(lambda: mover_of(builder, memory))
    coordinate = Coordinate(problem, sizes_of(problem, memory.blueprint))
    accounts = ForceCalls(world, problem, memory)
    return Loop(
        world,
        builder,
        memory,
        Stages(world, problem, mover, coordinate, seats, settings.run.seed),
        Tuning(memory, problem, mover, settings, Limits.of(builder.policy)),
        Teacher(memory, builder, mover.workload.copies),
        Supervisor(world, memory, seats, settings.run, interrupts, journal, accounts),
    )
