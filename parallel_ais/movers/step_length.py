"""Sampled points decide how long a step of the package's own integrator may be."""

import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.movers.integrator import Integrator
from parallel_ais.problems.problem import Problem

_RADIANS_PER_STEP, _RADIANS_WHEN_OVERDAMPED = 1.0, 1.4
"""A step covers this many radians of the fastest vibration, with inertia and without. The scheme
turns unstable at 2. Until then it samples a spring's positions exactly, but not its velocities,
which matter only with inertia."""
_STIFF_QUANTILE = 0.98
"""This quantile of the curvatures counts, since the very stiffest point may lie on a kink."""
_POWER_ITERATIONS, _NUDGE = 12, 0.02
"""So many power iterations find the stiffest direction to a few per cent. Each moves the points by
`_NUDGE` of the narrowest thermal width."""
Q_PER_STEP = 0.22
"""On the barrier, q changes by at most this much in a step. Overdamped rates are then 7% too low,
and 2% with a step of half the length."""
FEWEST_STEPS_ALONG_PATH = 35
"""The way from A to B takes at least this many steps. Even where nothing is stiff, a step must be
short beside the states and the way between them."""


def stiffness(
    problem: Problem, x: Array, widths: Array, rng: np.random.Generator, of_shots: bool = False
) -> float:
    """Return the largest curvature of beta V near x[d, n], in the metric of the mobility."""
    field = problem.potential.drive if of_shots else problem.potential.field
    root_mobility = problem.dynamics.root_mobility[:, None]
    narrowest = float(np.min(widths / root_mobility[:, 0]))
    if not problem.potential.has_gradient:
        return 8 / narrowest**2  # Metropolis tests slow a shot down well before it is unstable.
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
    """Return the longest time step that suits x[d, n], which lie all along the transition.

    `steepness` is q's slope on the barrier. It and `path_length` are in the mobility's metric."""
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
    """Return q's slope on a parabolic barrier as sharp as the stiffest place near x[d, n].

    Along a poor coordinate, q seems to rise more steeply than that where one route takes over from
    another. Steps that resolved such a jump would be many times shorter than they need be."""
    narrowest = np.min(widths / problem.dynamics.root_mobility)
    curvature = stiffness(problem, x, widths, rng, of_shots=True)
    return math.sqrt(max(curvature, narrowest**-2) / (2 * math.pi))


def halved(problem: Problem, time_step: float) -> float:
    """Return the time step whose steps have half the length, and so a quarter of the error."""
    return Integrator.of_length(problem, Integrator(problem, time_step).length / 2).time_step
