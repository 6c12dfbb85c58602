"""Optimisers step the network's weights. All that one remembers is in the dict it is handed."""

from typing import Any, Protocol

import numpy as np
from scipy.linalg import blas

from parallel_ais.arrays import Array

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-1, 3e-5, 10.0
"""The damping starts cautiously. Its floor lies above float32's rounding, and at its ceiling a step
is nearly plain descent."""
_DAMPING_RISE, _DAMPING_FALL = 1.6, 0.8
"""These factors on the damping balance when one step in three is too long."""
_DAMPING_AFTER_SURPRISE = 2.0
"""It takes about three sound steps to undo this factor on the damping."""
_MEAN_KEPT, _MEAN_NEW = 0.9, 0.1
_SQUARE_KEPT, _SQUARE_NEW = 0.99, 0.01
"""These weigh Adam's running means. The memory of the usual 0.999 would outlast most trainings."""
_ADAM_FLOOR = 1e-12
"""This only guards against 0 / 0. The usual 1e-8 would stall a loss as small as a rare flux."""
_LENGTH_KEPT, _LENGTH_NEW, _LONGEST_STEP = 0.8, 0.2, 2
"""One sample in a place that the metric has not seen can outweigh all others. So a step is clipped
at _LONGEST_STEP times the running mean length of about the last five."""

Memory = dict[str, Any]


class Optimiser(Protocol):
    def __call__(self, memory: Memory, gradient: Array) -> Array:
        """Return the step at a learning rate of 1."""


def sgd(memory: Memory, gradient: Array) -> Array:
    return -gradient


def adam(memory: Memory, gradient: Array) -> Array:
    count = memory["count"] = memory.get("count", 0) + 1
    mean = memory["mean"] = _MEAN_KEPT * memory.get("mean", 0.0) + _MEAN_NEW * gradient
    square = memory["square"] = _SQUARE_KEPT * memory.get("square", 0.0) + _SQUARE_NEW * gradient**2
    size = np.sqrt(square / (1 - _SQUARE_KEPT**count)) + _ADAM_FLOOR
    return -mean / (1 - _MEAN_KEPT**count) / size


def gauss_newton(memory: Memory, gradient: Array) -> Array:
    """Precondition by the factor that `update_metric` has left in the memory."""
    memory["count"] = memory.get("count", 0) + 1
    upper = memory["factor"].T  # For one vector, BLAS is several times faster than cho_solve.
    solved = blas.strsv(upper, blas.strsv(upper, gradient.astype(np.float32), trans=1))
    step = -0.5 * solved.astype(np.float64)  # The metric is half the Hessian.
    length = float(np.sqrt(abs(step @ gradient))) + 1e-300
    allowed = min(length, _LONGEST_STEP * memory.get("length", length))
    memory["length"] = _LENGTH_KEPT * memory.get("length", length) + _LENGTH_NEW * allowed
    return step * (allowed / length)


def damping(memory: Memory) -> float:
    return float(memory.get("damping", _FIRST_DAMPING))


def adapt_damping(memory: Memory, overshot: bool) -> None:
    """Follow Levenberg and Marquardt: a step that was too long is better turned than shortened."""
    wanted = damping(memory) * (_DAMPING_RISE if overshot else _DAMPING_FALL)
    memory["damping"] = min(max(wanted, _LEAST_DAMPING), _MOST_DAMPING)


def distrust_metric(memory: Memory) -> None:
    memory["damping"] = min(damping(memory) * _DAMPING_AFTER_SURPRISE, _MOST_DAMPING)


OPTIMISERS: dict[str, Optimiser] = {"sgd": sgd, "adam": adam, "gauss-newton": gauss_newton}
