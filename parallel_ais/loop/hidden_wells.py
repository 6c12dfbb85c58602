"""Both algorithms ask here whether to send scouts for hidden wells, and which jumps to use."""

from parallel_ais.arrays import Array
from parallel_ais.config.policy import Policy
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.movers.choice import force_kind
from parallel_ais.movers.field_mover import calls_python, safe_heat
from parallel_ais.movers.jumps import NO_JUMPS, Jumps
from parallel_ais.movers.streams import Purpose, generator
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.progress import margin_sizes, progress_field
from parallel_ais.sampling.annealing import Ground
from parallel_ais.sampling.wells import HOTTEST, MOST_CALLS, Wells, find_wells

_SHARE_OF_THE_BUDGET = 0.1
"""Scouts may take at most this share of run.max_force_calls, since most searches find nothing."""


def _looks_around(policy: Policy) -> bool:
    """The paper's presets and the other objectives keep to their own recipes."""
    settings = policy.settings
    return settings.objective.kind == "committor" and settings.run.preset == "default"


def scout(policy: Policy, widths: Array, sizes: Array | None = None) -> Wells:
    """Search for wells, given the thermal widths and, if they are known, the margins' sizes.

    Atoms get no scouts, since they would melt."""
    problem, run = policy.problem, policy.settings.run
    are_atoms = problem.particles or isinstance(problem, Molecule)
    stays_cold = policy.settings.sampling.heat == 1
    if are_atoms or stays_cold or problem.dimension == 1 or not _looks_around(policy):
        return Wells()
    if run.max_force_calls and _SHARE_OF_THE_BUDGET * run.max_force_calls < MOST_CALLS:
        return Wells(excuse="run.max_force_calls is too small for them")
    try:
        progress = progress_field(problem, margin_sizes(problem) if sizes is None else sizes, True)
        heat, rng = safe_heat(problem, HOTTEST), generator(run.seed, Purpose.SCOUTS)
        return find_wells(Ground(problem, progress), widths, heat, rng)
    except Exception as error:
        if not calls_python(problem):
            raise
        # A user's function is free to fail at places that no cold walker would reach.
        return Wells(excuse=f"a function of yours failed where they went ({error})")


def jumps_of(policy: Policy, blueprint: Blueprint) -> Jumps:
    if not _looks_around(policy):
        return NO_JUMPS
    return force_kind(policy.problem).jumps(policy.settings, blueprint.wells.shifts)
