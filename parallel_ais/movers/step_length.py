"""How long a step of the package's own integrator may be, from sampled points."""

import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.movers.integrator import Integrator
from parallel_ais.problems.problem import Problem

_RADIANS_PER_STEP, _RADIANS_WHEN_OVERDAMPED = 1.0, 1.4
"""Of the fastest vibration. The scheme turns unstable at 2. It samples a spring's positions exactly
until then, but not its velocities, which matter only with inertia."""
_STIFF_QUANTILE = 0.98
"""Not the very stiffest point, which may lie on a kink."""
_POWER_ITERATIONS, _NUDGE = 12, 0.02
"""They find the stiffest direction to a few per cent. The nudge is in thermal widths."""
Q_PER_STEP = 0.22
"""On the barrier. Overdamped rates are then 7% too low, and 2% with a step of half the length."""
FEWEST_STEPS_ALONG_PATH = 35
"""Where nothing is stiff, a step must still be short beside the states and the way between."""


def stiffness(
    problem: Problem, x: Array, widths: Array, rng: np.random.Generator, of_shots: bool = False
) -> float:
    """The largest curvature of beta V near x[d, n], in the metric of the mobility."""
    field = problem.potential.drive if of_shots else problem.potential.field
    root_mobility = problem.dynamics.root_mobility[:, None]
    narrowest = float(np.min(widths / root_mobility[:, 0]))
    if not problem.potential.has_gradient:
        return 8 / narrowest**2  # Metropolis tests slow a shot down well before it is unstable
    slope, direction = field(x)[1], rng.normal(size=x.shape)
    for _ in range(_POWER_ITERATIONS):
        direction *= _NUDGE * narrowest / (np.linalg.norm(direction, axis=0) + 1e-300)
        moved = field(problem.space.fold(x + root_mobility * direction))[1]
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
        radians / math.sqrt(stiffness(problem, x, widths, rng, of_shots=True) + 1e-300),
        Q_PER_STEP / steepness,
        path_length / FEWEST_STEPS_ALONG_PATH,
    )
    return Integrator.of_length(problem, length).time_step


def steepest_committor(
    problem: Problem, x: Array, widths: Array, rng: np.random.Generator
) -> float:
    """The slope of q on a parabolic barrier that is as sharp as the stiffest place near x[d, n].

    Along a poor coordinate, q seems to rise more steeply than that where one route takes over from
    another. Steps that resolved such a jump would be many times shorter than they need be."""
    narrowest = np.min(widths / problem.dynamics.root_mobility)
    curvature = stiffness(problem, x, widths, rng, of_shots=True)
    return math.sqrt(max(curvature, narrowest**-2) / (2 * math.pi))


def halved(problem: Problem, time_step: float) -> float:
    """The step of half the length, which has a quarter of the error."""
    return Integrator.of_length(problem, Integrator(problem, time_step).length / 2).time_step
