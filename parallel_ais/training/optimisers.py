"""Steps for the network's weights. All that an optimiser remembers is in the dict it is handed."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.linalg import LinAlgError, blas, cho_factor, cho_solve

from parallel_ais.arrays import Array

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-1, 3e-5, 10.0

Memory = dict[str, Any]
MetricRows = Callable[[], Array]


class Optimiser(Protocol):
    def __call__(self, memory: Memory, gradient: Array, rows: MetricRows) -> Array:
        """The step at a learning rate of 1."""


def sgd(memory: Memory, gradient: Array, rows: MetricRows) -> Array:
    return -gradient


def adam(memory: Memory, gradient: Array, rows: MetricRows) -> Array:
    count = memory["count"] = memory.get("count", 0) + 1
    mean = memory["mean"] = 0.9 * memory.get("mean", 0.0) + 0.1 * gradient
    square = memory["square"] = 0.99 * memory.get("square", 0.0) + 0.01 * gradient**2
    return -mean / (1 - 0.9**count) / (np.sqrt(square / (1 - 0.99**count)) + 1e-12)


def gauss_newton(memory: Memory, gradient: Array, rows: MetricRows) -> Array:
    """Precondition by a running mean of the metric. A large one is refreshed less often."""
    size, count = len(gradient), memory.get("count", 0)
    memory["count"] = count + 1
    interval = 2 if size < 1200 else 4 if count < 100 else 8
    if count < 4 or count % interval == 0:
        fresh = np.nan_to_num(rows().astype(np.float32), posinf=0, neginf=0).T
        share = max(0.2, 1 / (count + 1))
        metric = (memory["metric"] if count else np.zeros((size, size), np.float32)).T
        memory["metric"] = blas.ssyrk(share, fresh, 1 - share, metric, overwrite_c=True).T
        memory["factor"] = None  # frees its memory first
        memory["factor"] = _factorise(memory["metric"].T, _damping(memory)).T
    solved = cho_solve((memory["factor"].T, False), gradient.astype(np.float32), check_finite=False)
    step = -0.5 * solved.astype(np.float64)
    # One sample in a place that the metric has not seen can outweigh all others: clip such steps.
    length = float(np.sqrt(abs(step @ gradient))) + 1e-300
    allowed = min(length, 2 * memory.get("length", length))
    memory["length"] = 0.8 * memory.get("length", length) + 0.2 * allowed
    return step * (allowed / length)


def _damping(memory: Memory) -> float:
    return float(memory.get("damping", _FIRST_DAMPING))


def adapt_damping(memory: Memory, overshot: bool) -> None:
    """As Levenberg and Marquardt: a step that was too long is better turned than shortened."""
    damping = _damping(memory) * (1.6 if overshot else 0.8)
    memory["damping"] = min(max(damping, _LEAST_DAMPING), _MOST_DAMPING)


def _factorise(metric: Array, damping: float) -> Array:
    while True:
        damped = metric.copy(order="F")
        damped[np.diag_indices_from(damped)] += damping
        try:
            return cho_factor(damped, overwrite_a=True, check_finite=False)[0]
        except LinAlgError:
            damping *= 4  # rounding has outweighed it


OPTIMISERS: dict[str, Optimiser] = {"sgd": sgd, "adam": adam, "gauss-newton": gauss_newton}
