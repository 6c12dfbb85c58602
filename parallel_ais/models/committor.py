"""The committor q = sigmoid(z + log d_A - log d_B) is exactly 0 on A and 1 on B for any network.

z is the network's output, and d_A and d_B are the distances from the states.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.field import LANES, run_with
from parallel_ais.compiler.kernels import aligned_rows, call_field, exp, kernel
from parallel_ais.compiler.laplacian import laplacian
from parallel_ais.models.model import Model
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems.problem import Problem

_NETWORK_STEP, _DISTANCE_STEP = 2e-3, 1e-6
"""Finite differences take these shares of a typical length as steps. They lie above the rounding of
a float32 network and of a float64 distance."""
_LEVEL = 1e-4
"""A distance that changes less over a typical length has levelled off, as it has on most barriers.
Its curvature is then negligible too."""
_CACHED = 512
"""A tile holds about so many coordinates over all its points, so that it stays in the cache."""
_LARGEST_Z = 700.0
"""z is clipped at this size, since exp overflows just above 709."""


@dataclass(frozen=True)
class CommittorValues:
    """q and 1 - q are kept apart, since both reach 1e-40. They and z have shape (n,)."""

    z: Array
    q: Array
    one_minus_q: Array
    slope: Array
    """This is the gradient of logit q, with shape (d, n). It is 0 inside a state."""

    @property
    def gradient(self) -> Array:
        return self.slope * (self.q * self.one_minus_q)


class Committor:
    def __init__(self, model: Model, distance_a: StateDistance, distance_b: StateDistance) -> None:
        self.model, self.distance_a, self.distance_b = model, distance_a, distance_b

    def __call__(self, x: Tensor) -> Tensor:
        z = self.model(x)
        towards_b = self.distance_a.in_torch(x) * torch.sigmoid(z)
        return towards_b / (towards_b + self.distance_b.in_torch(x) * torch.sigmoid(-z))

    def values(self, x: Array) -> CommittorValues:
        fields = (self.model.field, self.distance_a.field, self.distance_b.field)
        if len(x) != self.model.field.dimension or x.ndim != 2:
            raise ValueError(f"expected shape ({self.model.field.dimension}, n), got {x.shape}")
        x = np.require(x, np.float64, ["C", "W"])
        (z, q, one_minus_q), slope = np.empty((3, x.shape[1])), np.empty(x.shape)
        if all(field.compiled for field in fields):
            tile = LANES * max(_CACHED // len(x) // LANES, 1)
            run_with(fields, _in_tiles, x, tile, z, q, one_minus_q, slope)
        else:
            parts = (np.ascontiguousarray(part) for field in fields for part in field(x))
            z, slope, a, slope_a, b, slope_b = parts
            _combine(z, slope, a, slope_a, b, slope_b, q, one_minus_q)
        return CommittorValues(z, q, one_minus_q, slope)

    def residual_parts(
        self, problem: Problem, x: Array, at: CommittorValues
    ) -> tuple[Array, Array]:
        """Return lap q and beta grad V . grad q, over q (1 - q). For the true q they are equal.

        Where the mobility varies, both have its factor, and V is the potential of the shots."""
        mobility, lengths = problem.dynamics.mobility, self.model.lengths
        curvature = laplacian(self.model.field, x, _NETWORK_STEP * lengths, mobility)
        outside = at.q * at.one_minus_q > 0
        for sign, distance in ((1.0, self.distance_a), (-1.0, self.distance_b)):
            value, slope = distance.field(x)
            inverse = np.divide(1.0, value, out=np.zeros_like(value), where=outside)
            second, bends = np.zeros_like(value), lengths @ np.abs(slope) > _LEVEL
            if bends.any():
                steps = _DISTANCE_STEP * lengths
                second[bends] = laplacian(distance.field, x[:, bends], steps, mobility)
            curvature += sign * inverse * (second - inverse * problem.dynamics.dot(slope, slope))
        curvature += (at.one_minus_q - at.q) * problem.dynamics.dot(at.slope, at.slope)
        drift = problem.beta * problem.dynamics.dot(problem.potential.drive(x)[1], at.slope)
        factor = problem.dynamics.factor(x)
        return curvature * outside * factor, np.where(factor > 0, drift, 0.0) * factor


@kernel
def _combine(
    z: Array, slope: Array, a: Array, slope_a: Array, b: Array, slope_b: Array,
    q: Array, one_minus_q: Array,
) -> None:  # fmt: skip
    """Fill in q and 1 - q, and turn the slope of z into that of logit q. This uses up a and b."""
    for i in range(len(z)):
        towards_b = a[i] * exp(min(max(z[i], -_LARGEST_Z), _LARGEST_Z))
        total = towards_b + b[i]
        q[i], one_minus_q[i] = towards_b / total, b[i] / total
    for i in range(len(z)):
        outside = a[i] > 0 and b[i] > 0
        a[i], b[i] = (1.0 / a[i], 1.0 / b[i]) if outside else (0.0, 0.0)
    for axis in range(len(slope)):
        for i in range(len(z)):
            own = slope[axis, i] if a[i] > 0 else 0.0
            slope[axis, i] = own + a[i] * slope_a[axis, i] - b[i] * slope_b[axis, i]


@kernel
def _in_tiles(
    addresses: tuple[int, int, int], x: Array, tile: int, z: Array, q: Array, one_minus_q: Array,
    slope: Array,
) -> None:  # fmt: skip
    """Take a few points at a time, so that the three gradients never leave the cache."""
    d, count = x.shape
    tile = min(tile, -(-count // LANES) * LANES)
    points, slopes, rows = (
        aligned_rows(d, tile),
        aligned_rows(3 * d, tile).reshape(3, d, tile),
        aligned_rows(5, tile),
    )
    for first in range(0, count, max(tile, 1)):
        used = min(tile, count - first)
        for axis in range(d):
            source, target = x[axis, first:], points[axis]
            for i in range(used):
                target[i] = source[i]
            for i in range(used, tile):
                target[i] = source[0]
        for field in range(3):
            call_field(addresses[field], points, rows[field], slopes[field])
        _combine(rows[0], slopes[0], rows[1], slopes[1], rows[2], slopes[2], rows[3], rows[4])
        for i in range(used):
            z[first + i], q[first + i], one_minus_q[first + i] = rows[0, i], rows[3, i], rows[4, i]
        for axis in range(d):
            source, target = slopes[0, axis], slope[axis, first:]
            for i in range(used):
                target[i] = source[i]
