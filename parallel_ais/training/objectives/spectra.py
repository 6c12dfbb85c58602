"""These Lagrangians find the slow modes of the generator, and the Schrodinger ground state."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.torch_backend import as_rows
from parallel_ais.training.objectives.lagrangian import Function, Lagrangian, Points

Solution = Callable[[Array], tuple[Array, Array]]

_SIZE_PENALTY, _OVERLAP_PENALTY = 0.02, 0.5
"""The Ritz value ignores f's size and its part along lower modes. These penalties fix both, and
vanish at the solution, so they bias nothing."""
_FIRST_SLOPE_ACROSS = 0.2
"""This slope is small beside the wave along the path, but enough to break a symmetry across it."""
_FIRST_CURVATURE = 0.2
"""The first guess has this small curvature. Fitting a flat one would zero all weights, and no
gradient could wake them."""


class Eigenfunction(Lagrangian):
    """This finds the next mode above the constant and the `lower` ones, by Rayleigh-Ritz on all.

    The highest Ritz value bounds the true eigenvalue from above even with inexact lower modes.
    """

    name = "phi"

    def __init__(self, beta: float, lower: Sequence[Solution]) -> None:
        self.beta, self.lower, self.bounded = beta, lower, not lower
        self.size = len(lower) + 1
        self.pairs = list(itertools.combinations_with_replacement(range(self.size), 2))

    def terms(self, at: Points) -> Sequence[Tensor]:
        known = [mode(at.columns) for mode in self.lower]
        values = [at.f, *(torch.tensor(value) for value, _ in known)]
        slopes = [at.gradient, *(as_rows(slope) for _, slope in known)]
        stiffness = [at.dot(slopes[i], slopes[j]) for i, j in self.pairs]
        return [*stiffness, *(values[i] * values[j] for i, j in self.pairs), *values]

    def _matrices(self, means: Tensor) -> tuple[Tensor, Tensor]:
        modes, count = range(self.size), len(self.pairs)
        index = torch.tensor(
            [[self.pairs.index((min(i, j), max(i, j))) for j in modes] for i in modes]
        )
        return means[index], means[count + index] - torch.outer(*[means[2 * count :]] * 2)

    def _eigenvalue(self, means: Tensor) -> Tensor:
        stiffness, covariance = self._matrices(means)
        factor, failed = torch.linalg.cholesky_ex(covariance)
        if failed or not means.isfinite().all():
            return means[0] * torch.nan
        inverse = torch.linalg.inv(factor)
        return torch.linalg.eigvalsh(inverse @ stiffness @ inverse.T)[-1] / self.beta

    def loss(self, means: Tensor, f: Function) -> Tensor:
        loss = torch.log(self._eigenvalue(means))
        if not self.lower:
            return loss
        stiffness, covariance = self._matrices(means)
        overlaps = stiffness[0, 1:] ** 2 / stiffness.diagonal()[1:] / stiffness[0, 0]
        log_size = torch.log(covariance[0, 0])
        return loss + _SIZE_PENALTY * log_size**2 + _OVERLAP_PENALTY * overlaps.sum()

    def metric(self, at: Points) -> Tensor:
        return torch.ones_like(at.f)

    def quantities(self, means: Tensor, f: Function) -> dict[str, Tensor]:
        return {"eigenvalue": self._eigenvalue(means)}

    def scaling(self, means: Tensor, f: Function) -> tuple[float, float]:
        return float(means[2 * len(self.pairs)]), float(self._matrices(means)[1][0, 0].sqrt())

    def first_guess(self, x: Array, logits: Array) -> Array:
        if not self.lower:
            return logits
        # The guess has one more node from A to B, and a slope across for modes that lie that way.
        across = np.random.default_rng(0).normal(size=len(x)) @ (
            x / (x.std(1, keepdims=True) + 1e-300)
        )
        wave = np.cos(np.pi * self.size * (1 + np.tanh(logits / 2)) / 2)
        return wave + _FIRST_SLOPE_ACROSS * (across - across.mean()) / across.std()


class GroundState(Lagrangian):
    """This finds the lowest E of -div(M grad psi) / 2 + V psi = E psi, as psi =
    exp(f - beta V / 2).

    The measure dx cannot be sampled, so exp(-beta V) is, and exp(2 f) reweights it to psi^2.
    """

    def __init__(self, beta: float) -> None:
        self.beta = beta

    def terms(self, at: Points) -> Sequence[Tensor]:
        energy, force = at.potential
        slope, density = at.gradient - self.beta / 2 * force, self.metric(at)
        return [density * at.dot(slope, slope), density * energy, density]

    def _energy(self, means: Tensor) -> Tensor:
        return (means[0] / 2 + means[1]) / means[2]

    def loss(self, means: Tensor, f: Function) -> Tensor:
        """Return E over the kinetic energy, so that no setting depends on the unit of energy."""
        return self._energy(means) / (means[0] / 2 / means[2]).detach()

    def metric(self, at: Points) -> Tensor:
        return torch.exp(2 * at.f)

    def quantities(self, means: Tensor, f: Function) -> dict[str, Tensor]:
        # The kinetic part comes first and sets the stop: the total depends on the zero of V.
        return {"kinetic_energy": means[0] / 2 / means[2], "energy": self._energy(means)}

    def first_guess(self, x: Array, logits: Array) -> Array:
        scaled = (x - x.mean(1, keepdims=True)) / (x.std(1, keepdims=True) + 1e-300)
        return -_FIRST_CURVATURE * (scaled**2).mean(0)
