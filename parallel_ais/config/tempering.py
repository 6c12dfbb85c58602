"""How much hotter than the problem the walkers are, and whether training starts out as hot.

Windows on z only lift the barrier along z. Heat also lowers those that z hides: around a basin on
which it is flat, or far from the transition, where the loss does not shape it.
"""

import math

from parallel_ais.config.policy import LOW_DIMENSION
from parallel_ais.config.settings import Settings
from parallel_ais.errors import InputError
from parallel_ais.inputs.checks.potential import lowest_escape
from parallel_ais.inputs.checks.survey import Survey
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.first_path import Paths

_MOST_HEAT, _LEAST_EFFICIENCY = 4.0, 0.44
_BARRIER_LEFT, _ESCAPE_LEFT, _DEEP_TRAP = 3.0, 20.0, 6.0  # kT


def walkers_heat(problem: Problem, settings: Settings, paths: Paths) -> float:
    asked, committor = settings.sampling.heat, settings.objective.kind == "committor"
    if asked not in (None, 1) and not committor:
        raise InputError("sampling.heat needs objective.kind = 'committor'. Leave it unset.")
    if asked or not committor or problem.dimension > LOW_DIMENSION:
        return asked or 1.0
    # Reweighting a harmonic well from 1/a times its temperature keeps (a (2 - a))^(d/2) of samples.
    affordable = 1 / (1 - math.sqrt(1 - _LEAST_EFFICIENCY ** (2 / problem.dimension)))
    barrier = float(paths.energy[0].max())
    heat = min(_MOST_HEAT, affordable, barrier / _BARRIER_LEFT)
    if escape := lowest_escape(Survey(problem), barrier + heat * _ESCAPE_LEFT):
        heat = (escape.height - barrier) / _ESCAPE_LEFT
    return max(heat, 1.0)


def starts_hot(settings: Settings, paths: Paths, heat: float) -> bool:
    """In a deep third basin any slope of q is so costly that q cannot change its value there.
    So that value is learnt on a hotter problem, which then cools."""
    asked = settings.training.iterations, settings.network.start_from
    return asked == (None, None) and heat > 1 and paths.deepest_trap > _DEEP_TRAP
