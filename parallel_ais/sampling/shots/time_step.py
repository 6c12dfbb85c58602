"""This module sets the time step of shots among basins, and how often they look at the network."""

import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.movers.integrator import Integrator
from parallel_ais.movers.step_length import Q_PER_STEP
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.shots.cores import core_levels
from parallel_ais.sampling.shots.flight import Course

_Q_PER_LOOK, _MOST_STEPS_PER_LOOK = 0.25, 256
"""Between two looks, q changes by about `_Q_PER_LOOK` of the widest gap, and at most
`_MOST_STEPS_PER_LOOK` steps pass. A crossing then takes so many looks that none is missed."""
_CROSSINGS_PER_STAY, _FRICTION_TIMES_PER_STAY = 10, 10
"""A stay in a basin lasts at least so many crossing times, and so many times 1 / friction. By then
a shot has forgotten the way in, and its velocity."""


def _widest_gap(basins: Array) -> float:
    """Return the widest gap in q between neighbouring cores. The steepest barrier takes q only this
    far, and yet needs as many steps as one from 0 to 1."""
    return float(np.diff(core_levels(basins)).max())


def suited_to(problem: Problem, time_step: float, steepness: float, basins: Array) -> float:
    length = Q_PER_STEP * _widest_gap(basins) / steepness
    return min(time_step, Integrator.of_length(problem, length).time_step)


def course(
    problem: Problem,
    time_step: float,
    steepness: float,
    basins: Array,
    slope_cap: float | None = None,
) -> Course:
    integrator = Integrator(problem, time_step)
    look_every = int(
        np.clip(
            integrator.steps_to_cover(_Q_PER_LOOK * _widest_gap(basins) / steepness),
            1,
            _MOST_STEPS_PER_LOOK,
        )
    )
    crossing = time_step * integrator.steps_to_cover(_widest_gap(basins) / steepness)
    stay = max(_CROSSINGS_PER_STAY * crossing, _FRICTION_TIMES_PER_STAY / problem.dynamics.friction)
    return Course(time_step, look_every, basins, stay, slope_cap or math.inf)
