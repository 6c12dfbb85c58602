"""The penalised loss on the paper's own network has its gradient written out here."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.model import Model
from parallel_ais.models.shallow import Activity, ShallowNetwork
from parallel_ais.problems.problem import Problem
from parallel_ais.training.objectives.base import OWN_TERMS, Measurement
from parallel_ais.training.objectives.lagrangian import LagrangianObjective
from parallel_ais.training.objectives.paper import Penalty, penalty_terms


class ShallowPenaltyObjective(LagrangianObjective):
    """It serves training.start = "line", and gives its base's numbers several times sooner."""

    def __init__(
        self, problem: Problem, model: Model, penalty: Penalty, path_length: float
    ) -> None:
        super().__init__(problem, model, penalty, path_length)
        self.penalty, self.network = penalty, ShallowNetwork(model)
        self._last: tuple[Array, Activity] | None = None

    def _on_boundary(self) -> tuple[Activity, Array]:
        """Return the network on the boundary points, and q's misses there.

        A step asks three times, so the last answer is kept."""
        (x, wanted), weights = self.penalty.boundary, self.model.get_weights()
        if self._last is None or not np.array_equal(self._last[0], weights):
            self._last = weights, self.network(x)
        return self._last[1], self._last[1].q - wanted

    def measure(self, x: Array) -> Measurement:
        at, (in_a, in_b) = self.network(x), self.penalty.in_states(x)
        slope = self.network.logit_gradient(at)
        current = self.problem.dynamics.mobility[:, None] * slope * at.spread**2
        squared = (current * slope).sum(0)
        importance = squared + at.spread**2 * self.least_slope_squared + 1e-300
        own = penalty_terms(at.q, squared, in_a, in_b)
        miss = at.q * in_a - (1 - at.q) * in_b
        return Measurement.of(x, importance, at.q, own, (at, current, squared, miss))

    def gradient(self, at: Measurement, weights: Array, means: Array, residual: bool) -> Array:
        activity, current, squared, miss = at.cache
        on_logit = squared * (1 - 2 * activity.q)
        if not self.penalty.boundary_samples:
            on_logit += self.penalty.penalty * miss * activity.spread
        return self.network.pull_back(activity, 2 * weights * on_logit, 2 * weights * current)

    def loss(self, means: Array) -> float:
        squared, missed = means[OWN_TERMS : OWN_TERMS + 2]
        if self.penalty.boundary_samples:
            missed = np.sum(self._on_boundary()[1] ** 2) / self.penalty.boundary_samples
        return float(squared + self.penalty.penalty * missed)

    def unsampled_gradient(self, means: Array) -> Array | float:
        if not self.penalty.boundary_samples:
            return 0.0
        at, misses = self._on_boundary()
        factor = 2 * self.penalty.penalty / self.penalty.boundary_samples
        return self.network.pull_back(at, factor * misses * at.spread)
