"""Steps for the network's weights. All that an optimiser remembers is in the dict it is handed."""

from typing import Any, Protocol

import numpy as np
from scipy.linalg import blas

from parallel_ais.arrays import Array

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-1, 3e-5, 10.0

Memory = dict[str, Any]


class Optimiser(Protocol):
    def __call__(self, memory: Memory, gradient: Array) -> Array:
        """The step at a learning rate of 1."""


def sgd(memory: Memory, gradient: Array) -> Array:
    return -gradient


def adam(memory: Memory, gradient: Array) -> Array:
    count = memory["count"] = memory.get("count", 0) + 1
    mean = memory["mean"] = 0.9 * memory.get("mean", 0.0) + 0.1 * gradient
    square = memory["square"] = 0.99 * memory.get("square", 0.0) + 0.01 * gradient**2
    return -mean / (1 - 0.9**count) / (np.sqrt(square / (1 - 0.99**count)) + 1e-12)


def gauss_newton(memory: Memory, gradient: Array) -> Array:
    """Precondition by the factor that `update_metric` has left in the memory."""
    memory["count"] = memory.get("count", 0) + 1
    upper = memory["factor"].T  # for one vector, BLAS is several times faster than cho_solve
    solved = blas.strsv(upper, blas.strsv(upper, gradient.astype(np.float32), trans=1))
    step = -0.5 * solved.astype(np.float64)
    # One sample in a place that the metric has not seen can outweigh all others: clip such steps.
    length = float(np.sqrt(abs(step @ gradient))) + 1e-300
    allowed = min(length, 2 * memory.get("length", length))
    memory["length"] = 0.8 * memory.get("length", length) + 0.2 * allowed
    return step * (allowed / length)


def damping(memory: Memory) -> float:
    return float(memory.get("damping", _FIRST_DAMPING))


def adapt_damping(memory: Memory, overshot: bool) -> None:
    """As Levenberg and Marquardt: a step that was too long is better turned than shortened."""
    wanted = damping(memory) * (1.6 if overshot else 0.8)
    memory["damping"] = min(max(wanted, _LEAST_DAMPING), _MOST_DAMPING)


OPTIMISERS: dict[str, Optimiser] = {"sgd": sgd, "adam": adam, "gauss-newton": gauss_newton}
