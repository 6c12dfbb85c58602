"""The time step of shots, and how often they look at the network, from sampled points."""

import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.shots.cores import core_levels
from parallel_ais.sampling.shots.flight import Course
from parallel_ais.sampling.shots.integrator import Integrator

_RADIANS_PER_STEP, _RADIANS_WHEN_OVERDAMPED = 1.0, 1.4
"""Of the fastest vibration. The scheme turns unstable at 2. It samples a spring's positions exactly
until then, but not its velocities, which matter only with inertia."""
_STIFF_QUANTILE = 0.98
"""Not the very stiffest point, which may lie on a kink."""
_POWER_ITERATIONS, _NUDGE = 12, 0.02
"""They find the stiffest direction to a few per cent. The nudge is in thermal widths."""
_Q_PER_STEP = 0.22
"""On the barrier. The extrapolation to a zero step then amounts to 1 or 2%."""
_FEWEST_STEPS_ALONG_PATH = 35
"""Where nothing is stiff, a step must still be short beside the states and the way between."""
_Q_PER_LOOK, _MOST_STEPS_PER_LOOK = 0.25, 256
"""A crossing then takes so many looks that none slips between two."""
_CROSSINGS_PER_STAY, _FRICTION_TIMES_PER_STAY = 10, 10
"""A shot that has stayed in a basin so long has forgotten the way in, and its velocity."""


def _stiffness(problem: Problem, x: Array, widths: Array, rng: np.random.Generator) -> float:
    """The largest curvature of beta V near x[d, n], in the metric of the mobility."""
    root_mobility = problem.dynamics.root_mobility[:, None]
    narrowest = float(np.min(widths / root_mobility[:, 0]))
    if not problem.potential.has_gradient:
        return 8 / narrowest**2  # Metropolis tests slow a shot down well before it is unstable
    slope, direction = problem.potential.field(x)[1], rng.normal(size=x.shape)
    for _ in range(_POWER_ITERATIONS):
        direction *= _NUDGE * narrowest / (np.linalg.norm(direction, axis=0) + 1e-300)
        moved = problem.potential.field(problem.space.fold(x + root_mobility * direction))[1]
        direction = np.nan_to_num((moved - slope) * root_mobility, posinf=0, neginf=0)
    curvature = problem.beta * np.linalg.norm(direction, axis=0) / (_NUDGE * narrowest)
    return float(np.quantile(curvature, _STIFF_QUANTILE))


def longest_time_step(
    problem: Problem, x: Array, widths: Array, path_length: float, steepness: float,
    rng: np.random.Generator,
) -> float:  # fmt: skip
    """x[d, n] lie all along the transition, and q's slope on the barrier is `steepness`."""
    radians = _RADIANS_PER_STEP if problem.dynamics.inertial else _RADIANS_WHEN_OVERDAMPED
    length = min(
        radians / math.sqrt(_stiffness(problem, x, widths, rng) + 1e-300),
        _Q_PER_STEP / steepness,
        path_length / _FEWEST_STEPS_ALONG_PATH,
    )
    return Integrator.of_length(problem, length).time_step


def _widest_gap(basins: Array) -> float:
    """Between two cores, the steepest barrier takes q only this far, and needs as many steps."""
    return float(np.diff(core_levels(basins)).max())


def suited_to(problem: Problem, time_step: float, steepness: float, basins: Array) -> float:
    length = _Q_PER_STEP * _widest_gap(basins) / steepness
    return min(time_step, Integrator.of_length(problem, length).time_step)


def halved(problem: Problem, time_step: float) -> float:
    """The step of half the length, which has a quarter of the error."""
    return Integrator.of_length(problem, Integrator(problem, time_step).length / 2).time_step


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
