"""The paper's direct reweighting samples by each gradient's norm, and steps along unit vectors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import Field, PythonField
from parallel_ais.sampling.windows import Windows
from parallel_ais.training.objectives.base import IMPORTANCE, Z_SQUARED, Measurement, Z
from parallel_ais.training.objectives.lagrangian import LagrangianObjective

_LEAST_NORM = 1e-100
"""This floor keeps the log finite where no weight has any effect, as behind dead ReLUs."""
_LOG_NORM_RANGE = (-50.0, 50.0)
"""The one window is open-ended, so this range of log |gradient| only has to hold its histogram."""


class ReweightedObjective(LagrangianObjective):
    """The loss must be linear in its means. There is one window, tilted along log |gradient|."""

    def _log_norms(self, at: Measurement) -> Array:
        cotangents = self.cotangents(at, np.ones(at.x.shape[1]), np.ones(len(at.terms)))
        norms = np.linalg.norm(self.model.pull_back_each(at.x, *cotangents), axis=1)
        return np.log(norms + _LEAST_NORM)

    @cached_property
    def collective_variable(self) -> Field:
        def log_norms(x: Array) -> tuple[Array, Array]:
            # A zero gradient only makes proposals worse; the Metropolis test uses the value.
            return self._log_norms(LagrangianObjective.measure(self, x)), 0 * x

        return PythonField(log_norms, self.problem.dimension)

    def own_windows(self) -> Windows:
        return replace(Windows.between(np.array(_LOG_NORM_RANGE), 1.0), tilts=np.ones(1))

    def measure(self, x: Array) -> Measurement:
        at = super().measure(x)
        logs = self._log_norms(at)
        at.terms[[IMPORTANCE, Z, Z_SQUARED]] = np.exp(logs), logs, logs**2
        return at

    def gradient(self, at: Measurement, weights: Array, means: Array, residual: bool) -> Array:
        """Over the mean norm, the reweighted gradient is the plain mean of unit vectors."""
        return super().gradient(at, weights, means, residual) / means[IMPORTANCE]
