"""This module chooses a problem's mover, and the amounts of work that suit it."""

import math
from dataclasses import replace

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import LANES
from parallel_ais.definition.settings import Settings
from parallel_ais.errors import InputError
from parallel_ais.movers.baoab_mover import BaoabMover
from parallel_ais.movers.contract import Mover, Workload
from parallel_ais.movers.engine_mover import EngineMover
from parallel_ais.movers.field_mover import FieldMover, calls_python
from parallel_ais.movers.jumps import Jumps
from parallel_ais.movers.kinds.contract import ForceKind
from parallel_ais.movers.kinds.of_a_field import OfAField
from parallel_ais.movers.kinds.of_an_engine import OfAnEngine
from parallel_ais.movers.openmm_mover import OpenMMMover
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem

_CALCULATOR = Workload(1, 1, 20, 10, 1, usual_error=0.1, usual_steps=5e7, queue=8, flight=1.0)
"""With a calculator the goal is an error of 10%. That is a tenth of kT in the barrier, which is far
below a force field's own error."""
_PROGRAM = Workload(1, 1, 100, 10, 4, usual_error=0.1, usual_steps=5e7, queue=4, flight=1.0)
"""In a program with its own integrator, a look can cost more than a step, and seeding dozens."""
_COMPILED = Workload(
    1, 32, 1000, 40, 4, usual_error=0.03, usual_steps=4e9, longest_shot=2e7, wall_depth=1.5
)
"""A compiled block fits the cache. Steps cost so little that a climb can fill its basin slowly."""
_BATCHED = Workload(1, 64, 200, 20, 4, usual_error=0.03, usual_steps=2e8, wall_depth=1.5)
"""Python's overhead is for each call, so blocks are larger and tasks have fewer steps."""
_MOST_CLIMBERS = 8
"""At most this many climbers share their hills. For a hop in a metal they find as low an exit as
one does, in 250 steps each. More would fill the basin before they have tried its ways out."""
MOST_HEAT, _LEAST_EFFICIENCY = 4.0, 0.44
"""Walkers are at most `MOST_HEAT` times hotter, which leaves `_LEAST_EFFICIENCY` of the samples
effective in 2-D. More heat loses more than it mixes."""
_LEAST_HEAT = 1.5
"""A smaller factor on the temperature, as from 15 dimensions up, is not worth a companion."""


def affordable_heat(dimension: int) -> float:
    """Return a factor on the temperature that leaves samples like the true ones, so none melts.

    Reweighting a harmonic well from 1/a times its temperature keeps (a (2 - a))^(d/2) of them."""
    return min(1 / (1 - math.sqrt(1 - _LEAST_EFFICIENCY ** (2 / dimension))), MOST_HEAT)


def in_blocks(settings: Settings, usual: int, largest: int) -> tuple[int, int]:
    """Return the walkers per window and per block. A block is as large as can be, unless given."""
    block, walkers = settings.sampling.block_size, settings.sampling.walkers
    for key, given in (("walkers", walkers), ("block_size", block)):
        if given and given % LANES:
            raise InputError(f"sampling.{key} must be a multiple of {LANES}, not {given}.")
    walkers = walkers or block or usual
    block = block or max(n for n in range(LANES, largest + 1, LANES) if walkers % n == 0)
    if walkers % block:
        raise InputError(
            f"sampling.walkers ({walkers}) must be a multiple of sampling.block_size ({block})."
        )
    return walkers, block


def force_kind(problem: Problem) -> ForceKind:
    if isinstance(problem, Molecule) and problem.external:
        return OfAnEngine(problem, problem.external)
    return OfAField(problem)


def workload_of(problem: Problem, settings: Settings) -> Workload:
    if problem.external:
        usual = _CALCULATOR if problem.external.forces else _PROGRAM
        walkers = settings.sampling.walkers or 1
        return replace(usual, seats=walkers, climbers=min(walkers, _MOST_CLIMBERS))
    usual = _BATCHED if calls_python(problem) else _COMPILED
    walkers, block = in_blocks(settings, usual.block, usual.block)
    heat = affordable_heat(problem.dimension)
    heat = settings.sampling.heat or (heat if heat > _LEAST_HEAT else 1.0)
    calls = 1 if problem.potential.has_gradient else 1 + problem.dimension
    # Particles would melt, and no shot would get below a max_energy.
    stays_cold = problem.particles or min(problem.a.max_energy, problem.b.max_energy) < math.inf
    warmth = 1.0 if stays_cold or problem.dimension == 1 else settings.sampling.heat or MOST_HEAT
    return replace(
        usual, seats=walkers // block, block=block, heat=heat, warmth=warmth, calls_per_step=calls
    )


def mover_for(
    problem: Problem, settings: Settings, widths: Array, way: float, jumps: Jumps
) -> Mover:
    """Make the mover. The widths[d] are the thermal ones, and `way` is the distance from A to B."""
    workload = workload_of(problem, settings)
    if isinstance(problem, Molecule) and problem.external:
        by_a_program = OpenMMMover if problem.digest else EngineMover
        kind = BaoabMover if problem.external.forces else by_a_program
        return kind(problem, workload, settings.sampling.stride, jumps)
    return FieldMover(problem, workload, widths, way, jumps)
