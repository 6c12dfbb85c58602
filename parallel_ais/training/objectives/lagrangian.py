"""Users pose other variational problems as a `Lagrangian`, which an adapter makes an objective."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.torch_backend import as_rows
from parallel_ais.errors import InputError
from parallel_ais.models.model import Model
from parallel_ais.problems.problem import Problem
from parallel_ais.training.objectives.base import (
    IMPORTANCE,
    LEAST_SPAN,
    OWN_TERMS,
    PLATEAU_SLOPE_SQUARED,
    Z_SQUARED,
    Measurement,
    Objective,
    Z,
    perpendicular,
)

Function = Callable[[Tensor], Tensor]

_SPAN_DEVIATIONS, _LEAST_REACH = 2, 0.1
"""Windows on an unbounded f reach so many standard deviations from its mean, which covers about 95%
of its values. They reach at least _LEAST_REACH, so they stay apart if f is constant."""
_LINE_POINTS = 100
"""So many points are ample to fit a straight line."""


class Points:
    """This holds n samples `x`, with the sought function `f` and its `gradient` there.

    `f` has shape (n,). `x` and `gradient` have shape (n, d)."""

    def __init__(self, problem: Problem, x: Array, f: Tensor, gradient: Tensor) -> None:
        self.problem, self.columns, self.f, self.gradient = problem, x, f, gradient

    @cached_property
    def x(self) -> Tensor:
        """These are the samples' coordinates, with shape (n, d)."""
        return as_rows(self.columns)

    @cached_property
    def potential(self) -> tuple[Tensor, Tensor]:
        """These are V, with shape (n,), and its gradient, with shape (n, d)."""
        energy, slope = self.problem.potential.field(self.columns)
        return torch.tensor(energy), as_rows(slope)

    def dot(self, a: Tensor, b: Tensor) -> Tensor:
        """Return a . M b for each sample, with M the mobility.

        Args:
            a: It holds one vector for each sample, with shape (n, d).
            b: It has the same shape as `a`.
        """
        return (a * b * torch.tensor(self.problem.dynamics.mobility)).sum(1)


class Lagrangian(ABC):
    """Subclass this to write a loss in torch, as a function of means over exp(-beta V) / Z."""

    bounded = False
    """If this is true, f is a sigmoid of the network, which suits functions with plateaus."""
    name = "f"
    """Files and figures call the solution by this name."""

    @abstractmethod
    def terms(self, at: Points) -> Sequence[Tensor]:
        """Return the integrands, each with shape (n,). The first must not be negative.

        Args:
            at: It holds the samples, and the function there.
        """

    @abstractmethod
    def loss(self, means: Tensor, f: Function) -> Tensor:
        """Return the scalar that training lowers.

        Args:
            means: These are the equilibrium means of the integrands, in their order.
            f: It evaluates the function at any other points, of shape (n, d).
        """

    def quantities(self, means: Tensor, f: Function) -> dict[str, Tensor]:
        """Return what to report with error bars. The first sets when the estimate stops.

        Args:
            means: These are the means, as in `loss`.
            f: It evaluates the function, as in `loss`.
        """
        return {"loss": self.loss(means, f)}

    def metric(self, at: Points) -> Tensor | None:
        """Return weights w of shape (n,) to enable Gauss-Newton steps. A change h of f must add
        about `E[w grad h . M grad h] / means[0]` to the loss at its minimum.

        Args:
            at: It holds the samples, as in `terms`.
        """
        return None

    def scaling(self, means: Tensor, f: Function) -> tuple[float, float]:
        """Return (a, b) such that the solution is (f - a) / b.

        Args:
            means: These are the means, as in `loss`.
            f: It evaluates the function, as in `loss`.
        """
        return 0.0, 1.0

    def first_guess(self, x: Array, logits: Array) -> Array:
        """Return the values, with shape (n,), to which the network's output is first fitted.

        Args:
            x: These are points near the first paths, with shape (d, n).
            logits: These guess the committor's logit there, with shape (n,).
        """
        return logits if self.bounded else np.tanh(logits / 2)

    def checks(self, means: Tensor) -> dict[str, float]:
        """Return figures for the run's checks, by name.

        Args:
            means: These are the means, as in `loss`.
        """
        return {}


class LagrangianObjective(Objective):
    def __init__(
        self, problem: Problem, model: Model, lagrangian: Lagrangian, path_length: float
    ) -> None:
        super().__init__(problem, model)
        self.lagrangian, self.solution_name = lagrangian, lagrangian.name
        self.least_slope_squared = PLATEAU_SLOPE_SQUARED / path_length**2
        self.has_metric = type(lagrangian).metric is not Lagrangian.metric
        self._squashes = lagrangian.bounded and not model.squash

    def _f(self, x: Tensor) -> Tensor:
        return torch.sigmoid(self.model(x)) if self._squashes else self.model(x)

    def _points(self, x: Array) -> tuple[Points, Tensor, Tensor]:
        """Return the points, z and its gradient. The last two are leaves, so that torch
        differentiates only the integrands."""
        value, gradient = self.model.field(x)
        z, slope = torch.tensor(value, requires_grad=True), as_rows(gradient).requires_grad_()
        if not self._squashes:
            return Points(self.problem, x, z, slope), z, slope
        f = torch.sigmoid(z)
        return Points(self.problem, x, f, slope * (f * torch.sigmoid(-z))[:, None]), z, slope

    def _terms(self, at: Points) -> Tensor:
        terms = list(self.lagrangian.terms(at))
        if not terms or any(getattr(term, "shape", None) != at.f.shape for term in terms):
            raise InputError("A Lagrangian's `terms` must be a list of tensors of shape (n,).")
        return torch.stack([term.double() for term in terms])

    def measure(self, x: Array) -> Measurement:
        at, z, slope = self._points(x)
        terms, weight = self._terms(at), self.lagrangian.metric(at)
        spread = at.f * (1 - at.f) if self.lagrangian.bounded else 1.0
        floor = spread**2 * self.least_slope_squared * (1.0 if weight is None else weight)
        importance = (terms[0].abs() + floor + 1e-300).detach().numpy()
        own = list(terms.detach().numpy())
        return Measurement.of(x, importance, z.detach().numpy(), own, (terms, z, slope))

    def loss(self, means: Array) -> float:
        with torch.no_grad():
            return float(self.lagrangian.loss(torch.tensor(means[OWN_TERMS:]), self._f))

    def cotangents(self, at: Measurement, weights: Array, means: Array) -> tuple[Array, Array]:
        """Return the loss's derivatives by z[n] and by its gradient[d, n]."""
        terms, z, slope = at.cache
        own = torch.tensor(means[OWN_TERMS:], requires_grad=True)
        (factors,) = torch.autograd.grad(self.lagrangian.loss(own, self._f), own)
        return _pull(factors @ terms @ torch.tensor(weights), z, slope)

    def gradient(self, at: Measurement, weights: Array, means: Array, residual: bool) -> Array:
        return self.model.pull_back(at.x, *self.cotangents(at, weights, means))

    def unsampled_gradient(self, means: Array) -> Array | float:
        own = torch.tensor(means[OWN_TERMS:])
        return self.model.network.weight_gradient(lambda: self.lagrangian.loss(own, self._f))

    def metric_rows(self, points: Array, means: Array, rng: np.random.Generator) -> Array:
        importance = self.measure(points).terms[IMPORTANCE]
        at, z, slope = self._points(points)
        weight = self.lagrangian.metric(at)
        assert weight is not None
        share = means[IMPORTANCE] / means[OWN_TERMS] / importance / len(importance)
        size = self.problem.dynamics.root_mobility[:, None] * np.sqrt(
            weight.detach().numpy() * share
        )
        along = slope.detach().numpy().T * self.problem.dynamics.root_mobility[:, None]
        along /= np.maximum(np.linalg.norm(along, axis=0), 1e-300)
        rows = []
        for direction in [along] if len(points) == 1 else [along, perpendicular(along, rng)]:
            projected = (at.gradient * as_rows(size * direction)).sum()
            rows.append(self.model.pull_back_each(points, *_pull(projected, z, slope)))
        return np.concatenate(rows)

    def weighted_gradient(self, points: Array) -> tuple[Array, Array | float]:
        at = self._points(points)[0]
        weight = self.lagrangian.metric(at)
        gradient = at.gradient.detach().numpy().T * self.problem.dynamics.root_mobility[:, None]
        return gradient, 1.0 if weight is None else weight.detach().numpy()

    def span(self, means: Array) -> tuple[float, float]:
        deviation = np.sqrt(max(means[Z_SQUARED] - means[Z] ** 2, 0.0))
        reach = max(_SPAN_DEVIATIONS * deviation, _LEAST_REACH)
        if not self.lagrangian.bounded:
            return means[Z] - reach, means[Z] + reach
        ends = self.model.field(np.stack([self.problem.a.start, self.problem.b.start], 1))[0]
        return min(*ends, means[Z], -LEAST_SPAN), max(*ends, means[Z], LEAST_SPAN)

    def first_targets(self, cloud: Array, logits: Array) -> tuple[Array, Array]:
        if not self.model.squash:
            return cloud, self.lagrangian.first_guess(cloud, logits)
        # The paper starts from the fraction of the way along the straight line.
        line = np.linspace(self.problem.a.start, self.problem.b.start, _LINE_POINTS).T
        return line, np.linspace(0, 1, _LINE_POINTS)

    def quantities(self, means: Array) -> dict[str, float]:
        own = torch.tensor(means[OWN_TERMS:])
        with torch.no_grad():
            return {k: float(v) for k, v in self.lagrangian.quantities(own, self._f).items()}

    def relative_errors(self, errors: dict[str, tuple[float, float]]) -> float:
        value, stderr = next(iter(errors.values()))
        return stderr / abs(value)

    def checks(self, means: Array) -> dict[str, float]:
        return self.lagrangian.checks(torch.tensor(means[OWN_TERMS:]))

    def _scaled(self, f: Tensor) -> Tensor:
        if self.means is None:
            return f
        with torch.no_grad():
            offset, scale = self.lagrangian.scaling(torch.tensor(self.means[OWN_TERMS:]), self._f)
        scaled = (f - offset) / scale
        return scaled.clamp(0, 1) if self.solution_name == "q" else scaled

    def solution(self, x: Array) -> tuple[Array, Array]:
        with torch.enable_grad():
            at = self._points(x)[0]
            value = self._scaled(at.f)
            (factor,) = torch.autograd.grad(value.sum(), at.f)
        return value.detach().numpy(), (at.gradient.detach() * factor[:, None]).numpy().T

    def solution_in_torch(self, x: Tensor) -> Tensor:
        return self._scaled(self._f(x))


def _pull(scalar: Tensor, z: Tensor, slope: Tensor) -> tuple[Array, Array]:
    parts = torch.autograd.grad(scalar, (z, slope), retain_graph=True, materialize_grads=True)
    return parts[0].detach().numpy(), parts[1].detach().numpy().T
