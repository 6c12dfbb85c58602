"""q = sigmoid(z + log d_A - log d_B), which is exactly 0 on A and 1 on B for any network."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import laplacian
from parallel_ais.models.model import Model
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import Ramp

# Relative difference steps: the network is float32, the ramps are float64.
_NETWORK_STEP, _RAMP_STEP = 2e-3, 1e-6


@dataclass(frozen=True)
class CommittorValues:
    """Kept in logit form: q and 1 - q both reach 1e-40. Inside a state, slope is 0."""

    z: Array
    q: Array
    one_minus_q: Array
    slope: Array
    """The gradient of logit q."""

    @property
    def gradient(self) -> Array:
        return self.slope * (self.q * self.one_minus_q)


class Committor(nn.Module):
    def __init__(self, model: Model, ramp_a: Ramp, ramp_b: Ramp) -> None:
        super().__init__()
        self.model, self.ramp_a, self.ramp_b = model, ramp_a, ramp_b

    def forward(self, x: Tensor) -> Tensor:
        z = self.model(x)
        towards_b = self.ramp_a.in_torch(x) * torch.sigmoid(z)
        return towards_b / (towards_b + self.ramp_b.in_torch(x) * torch.sigmoid(-z))

    def values(self, x: Array) -> CommittorValues:
        z, slope = self.model.field(x)
        (a, slope_a), (b, slope_b) = self.ramp_a.field(x), self.ramp_b.field(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            logit = z + np.log(a / b)
        outside = (a > 0) & (b > 0)
        slope *= outside
        for ramp, ramp_slope in ((a, slope_a), (-b, slope_b)):
            ramp_slope *= np.divide(1.0, ramp, out=np.zeros_like(ramp), where=outside)
            slope += ramp_slope
        return CommittorValues(z, expit(logit), expit(-logit), slope)

    def residual_parts(
        self, problem: Problem, x: Array, at: CommittorValues
    ) -> tuple[Array, Array]:
        """lap q and beta grad V . grad q, over q (1 - q). For the true q they are equal."""
        mobility, lengths = problem.mobility, self.model.lengths
        curvature = laplacian(self.model.field, x, _NETWORK_STEP * lengths, mobility)
        outside = at.q * at.one_minus_q > 0
        for sign, ramp in ((1.0, self.ramp_a), (-1.0, self.ramp_b)):
            value, slope = ramp.field(x)
            inverse = np.divide(1.0, value, out=np.zeros_like(value), where=outside)
            second = laplacian(ramp.field, x, _RAMP_STEP * lengths, mobility)
            curvature += sign * inverse * (second - inverse * weighted_dot(mobility, slope, slope))
        curvature += (at.one_minus_q - at.q) * weighted_dot(mobility, at.slope, at.slope)
        drift = problem.beta * weighted_dot(mobility, problem.potential.field(x)[1], at.slope)
        return curvature * outside, drift


def weighted_dot(mobility: Array, a: Array, b: Array) -> Array:
    return np.einsum("i,ij,ij->j", mobility, a, b)
