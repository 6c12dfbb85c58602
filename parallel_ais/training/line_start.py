"""The paper's start knows no path, and puts network and walkers on the line from A to B."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.scales import reduced_energy
from parallel_ais.training.objectives.shallow_penalty import ShallowPenaltyObjective

_POINTS, _STEPS, _RATE = 100, 10_000, 0.5
"""The numbers of points and of steps, and the learning rate, are those of the paper's authors."""


def fit_line(objective: ShallowPenaltyObjective, rng: np.random.Generator) -> None:
    """Fit q to the fraction of the way by gradient descent, with each unit's weights kept at length
    1. Their size sets what a learning rate means later on."""
    problem, model, network = objective.problem, objective.model, objective.network
    units, inputs = network.inner.shape
    network.inner[:] = rng.uniform(-1, 1, (units, inputs))
    network.biases[:] = rng.uniform(-1, 1, units) / np.sqrt(inputs)
    network.outer[:], network.offset[:] = rng.normal(size=units) / units, 0.0
    line = np.ascontiguousarray(np.linspace(problem.a.start, problem.b.start, _POINTS).T)
    wanted = np.linspace(0, 1, _POINTS)
    parts = network.inner.reshape(-1), network.outer, network.biases, network.offset
    ends = np.cumsum([len(part) for part in parts])
    network.inner /= np.linalg.norm(network.inner, axis=1, keepdims=True)
    for _ in range(_STEPS):
        at = network(line)
        step = network.pull_back(at, _RATE * 2 * (at.q - wanted) * at.spread / _POINTS)
        for part, end in zip(parts, ends, strict=True):
            part -= step[end - len(part) : end]
        network.inner /= np.linalg.norm(network.inner, axis=1, keepdims=True)
    model.set_weights(model.get_weights())  # This updates the compiled copy.


def move_to_line(problem: Problem, blocks: Array, windows: int) -> None:
    """Put the windows' walkers at even steps, and a lone window's in A. Those whose place has no
    finite energy stay where they are."""
    places = np.linspace(problem.a.start, problem.b.start, windows)
    places = np.repeat(places, len(blocks) // windows, axis=0)
    allowed = np.isfinite(reduced_energy(problem, places.T))
    blocks[allowed, : problem.dimension] = places[allowed, :, None]
