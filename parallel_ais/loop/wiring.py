"""Builds the loop from a memory, handing each part what it needs."""

from parallel_ais.engine.force_calls import ForceCalls
from parallel_ais.engine.interrupts import Interrupts
from parallel_ais.engine.objective_builder import ObjectiveBuilder
from parallel_ais.loop.limits import Limits
from parallel_ais.loop.loop import Loop
from parallel_ais.loop.stages import Stages
from parallel_ais.loop.state import Memory
from parallel_ais.loop.supervisor import Journal, Supervisor
from parallel_ais.loop.teacher import Teacher
from parallel_ais.loop.tuning import Tuning
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.engine_mover import EngineMover
from parallel_ais.parallel.seats import Seats
from parallel_ais.parallel.world import World
from parallel_ais.problems.molecules.molecule import Molecule


def build_loop(
    world: World, builder: ObjectiveBuilder, memory: Memory, interrupts: Interrupts,
    journal: Journal,
) -> Loop:  # fmt: skip
    """`memory` is whole on the root, and an outline elsewhere."""
    molecule, settings, seats = builder.problem, builder.settings, Seats(world)
    assert isinstance(molecule, Molecule)
    mover = world.together(lambda: EngineMover(molecule))
    accounts = ForceCalls(world, molecule, memory)
    return Loop(
        world,
        builder,
        memory,
        Stages(world, molecule, mover, Coordinate(molecule), seats, settings.run.seed),
        Tuning(memory, molecule, settings, Limits.of(settings)),
        Teacher(memory, molecule, builder),
        Supervisor(world, memory, seats, settings.run, interrupts, journal, accounts),
    )
