"""This module draws equilibrium configurations inside one state, apart from the windows."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import Field
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.scales import reduced_energy

_STEPS, _STEPS_PER_COORDINATE = 100, 4
"""A chain takes `_STEPS` steps, and `_STEPS_PER_COORDINATE` more for each coordinate. A random walk
crosses a thermal width in about as many steps as there are coordinates."""


def sample_state(
    problem: Problem, start: Array, distance: Field, widths: Array, count: int,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Return the ends x[d, count] of independent Metropolis chains that keep `distance` at 0."""
    d, space = problem.dimension, problem.space
    x = np.repeat(start[:, None], count, axis=1)
    energy = reduced_energy(problem, x)
    for _ in range(_STEPS + _STEPS_PER_COORDINATE * d):
        proposed = x + widths[:, None] / np.sqrt(d) * rng.normal(size=x.shape)
        trial = space.fold(proposed)
        allowed = (trial == proposed)[~space.periodic].all(0) & (distance(trial)[0] == 0)
        trial_energy = reduced_energy(problem, trial)
        accepted = allowed & (trial_energy - energy < rng.exponential(size=count))
        x, energy = np.where(accepted, trial, x), np.where(accepted, trial_energy, energy)
    return x
