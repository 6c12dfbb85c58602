"""An objective gives the loop a loss that is a function of equilibrium means."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor
from parallel_ais.compiler.field import Field
from parallel_ais.models.model import Model
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.windows import Windows
from parallel_ais.training.thin_layers import ThinLayers

IMPORTANCE, Z, Z_SQUARED, OWN_TERMS = range(4)
"""Every objective's integrands start with these three."""
PLATEAU_SLOPE_SQUARED = 10
"""Divided by the path's length squared, this is a floor on the squared slope in the importance. It
is about that of a logit that rises by 3 along the path. It draws points to plateaus, where the loss
is small but its curvature is not."""
LEAST_SPAN = 1.0
"""Windows cover at least this |z|, so that a poor network cannot leave out the barrier's top."""


@dataclass(frozen=True)
class Measurement:
    """A measurement holds the integrands at the samples x[d, n] of one block."""

    x: Array
    terms: Array
    """The shape is (terms, n). The rows are the density from which collocation points are drawn,
    the collective variable, its square, and then the objective's own."""
    cache: Any = None
    """The objective gets this back when it is asked for the gradient."""

    @classmethod
    def of(
        cls, x: Array, importance: Array, z: Array, own: list[Array], cache: Any = None
    ) -> "Measurement":
        return cls(x, np.stack([importance, z, z * z, *own]), cache)


def perpendicular(along: Array, rng: np.random.Generator) -> Array:
    """Draw a direction across each unit column of along[d, n], long enough to stand for d - 1."""
    across = rng.normal(size=along.shape)
    across -= along * (along * across).sum(0)
    return across * np.sqrt(len(along) - 1) / np.linalg.norm(across, axis=0)


class Objective(ABC):
    """Throughout, `means` are the equilibrium means of the integrands. `points` are collocation
    points with shape (d, n), which are samples drawn in proportion to their importance."""

    solution_name = "q"
    supports_residual = False
    """This is true if `gradient` has a second estimator, whose noise vanishes at the solution."""
    importance_bounds_gradient = False
    """If this is true, samples of little importance add little to the gradient, so most of them can
    be skipped."""
    has_metric = False
    """This is true if `metric_rows` exists, which allows Gauss-Newton steps."""

    def __init__(self, problem: Problem, model: Model) -> None:
        self.problem, self.model = problem, model
        self.means: Array | None = None
        """This is the latest estimate of the means, for solutions that are normalised by it."""
        self.plateau_weight = 1.0
        """This scales the importance of points where the solution is flat."""
        self.shapes_flanks = False
        """If this is true, the residual far from the barrier counts for more than in the loss."""

    @property
    def collective_variable(self) -> Field:
        """The windows are laid out along this function."""
        return self.model.field

    def first_targets(self, cloud: Array, logits: Array) -> tuple[Array, Array]:
        """Return points and values to fit the network to, given a guess of the committor's z."""
        return cloud, logits

    def own_windows(self) -> Windows | None:
        """Return fixed windows, if the objective sets its own sampling distribution."""
        return None

    @abstractmethod
    def solution(self, x: Array) -> tuple[Array, Array]:
        """Return the sought function at x[d, n], with shape (n,), and its gradient[d, n]."""

    @abstractmethod
    def solution_in_torch(self, x: Tensor) -> Tensor:
        """Return the same function at x[n, d] in torch, for export."""

    @abstractmethod
    def measure(self, x: Array) -> Measurement: ...

    @abstractmethod
    def loss(self, means: Array) -> float: ...

    @abstractmethod
    def gradient(self, at: Measurement, weights: Array, means: Array, residual: bool) -> Array:
        """Return these weighted samples' part of d(loss)/d(network weights)."""

    def unsampled_gradient(self, means: Array) -> Array | float:
        """Return the part of the gradient that is not a mean over samples."""
        return 0.0

    def strays(self, x: Array, means: Array) -> tuple[Array, Array]:
        """Return a weight from 0 to about 1 for moving z back at x[d, n], and by how much z is too
        high. This serves where the loss ignores z but the windows do not."""
        return np.zeros(x.shape[1]), np.zeros(x.shape[1])

    def passing_thin_layers(self, at: Measurement) -> Array:
        """Return the indices of samples that stand in for a part of the loss which others miss."""
        return np.zeros(0, dtype=int)

    def thin_layers(self, x: Array, weights: Array, means: Array) -> ThinLayers:
        """Return that missed part, from such samples and their weights in equilibrium."""
        return ThinLayers(x[:, :0], np.zeros(0), np.zeros(0))

    def metric_rows(self, points: Array, means: Array, rng: np.random.Generator) -> Array:
        """Return R[row, weight] such that R^T R is half the loss's Gauss-Newton Hessian."""
        raise TypeError(f"{type(self).__name__} has no metric")

    @abstractmethod
    def weighted_gradient(self, points: Array) -> tuple[Array, Array | float]:
        """Return the solution's gradient[d, n] in the mobility's metric, and the weight of its
        square in the loss."""

    @abstractmethod
    def span(self, means: Array) -> tuple[float, float]:
        """Return the range of the collective variable that the windows must cover."""

    @abstractmethod
    def quantities(self, means: Array) -> dict[str, float]:
        """Return what is reported with error bars, by name."""

    def relative_errors(self, errors: dict[str, tuple[float, float]]) -> float:
        """Return what must fall to estimate.relative_error, from (value, stderr) by name."""
        return max(stderr / abs(value) for value, stderr in errors.values())

    def misfit(self, points: Array) -> float | None:
        """Return how badly the network misses its equation, from 0 to about 1, if that is known."""
        return None

    def checks(self, means: Array) -> dict[str, float]:
        """Return those figures for the checks that only this objective knows."""
        return {}

    def sample_checks(self, x: Array, weight: Array) -> dict[str, float]:
        """Return further figures for the checks, from weighted samples x[d, n]."""
        return {}

    def plateau_errors(
        self, old_weights: Array, points: Array, means: Array
    ) -> tuple[float, float]:
        """Return the relative errors of the states' populations and of the flux that arise in
        basins, where the loss is a poor guide."""
        return 0.0, 0.0

    def balanced_plateau_weight(self, weight: float, means: Array) -> float:
        """Return the next `plateau_weight`, so that no deep basin draws all collocation points."""
        return weight

    def on_barrier(self, points: Array) -> Array | None:
        """Return q (1 - q) at the points, if the objective's ladder must lead over a barrier."""
        return None

    def slope_floor(self, old: float | None, points: Array, means: Array) -> float | None:
        """Return the squared slope of the solution above which it is no longer flat."""
        return None

    def shift_since(self, old_weights: Array, points: Array) -> float:
        """Return the RMS distance of the solution's values from those of an earlier network."""
        new = self.solution(points)[0]
        with self.model.with_weights(old_weights):
            return float(np.sqrt(np.mean((new - self.solution(points)[0]) ** 2)))

    def change_since(self, old_weights: Array, points: Array) -> float:
        """Return the squared distance to an earlier network in the loss's norm, over the loss.

        Near the minimum this is about the fraction by which the loss fell.
        """
        (new, weight), terms = self.weighted_gradient(points), self.measure(points).terms
        with self.model.with_weights(old_weights):
            old, _ = self.weighted_gradient(points)
        # A network may only correct a given form, and then its own gradient is no yardstick.
        size = terms[OWN_TERMS] if self.has_metric else new**2
        return float(
            np.sum(weight * (new - old) ** 2 / terms[IMPORTANCE]) / np.sum(size / terms[IMPORTANCE])
        )
