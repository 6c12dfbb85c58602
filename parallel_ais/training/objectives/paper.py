"""The paper poses the committor problem with boundary penalties, or with point charges."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.torch_backend import as_rows
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.movers.streams import Purpose, generator
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import comparisons
from parallel_ais.sampling.state_samples import sample_state
from parallel_ais.training.objectives.lagrangian import Function, Lagrangian, Points

Values = TypeVar("Values", Array, "Tensor")

_CHARGE_PAIRS = 64
"""A charge's cloud has so many mirrored pairs of points. Its mean is exact for a linear f."""


def _rates(flux: Tensor, mean_q: Tensor) -> dict[str, Tensor]:
    return {"reactive_flux": flux, "k_ab": flux / (1 - mean_q), "k_ba": flux / mean_q}


def penalty_terms(q: Values, squared: Values, in_a: Values, in_b: Values) -> list[Values]:
    """Return the integrands of `Penalty`, from q, |grad q|^2 and the states' indicators."""
    miss_a, miss_b, t = q * in_a, (1 - q) * in_b, 2 * q - 1
    first, second = squared * t, squared * (1.5 * t * t - 0.5)
    return [squared, miss_a**2 + miss_b**2, q, miss_a, miss_b, in_a, in_b, first, second]


class Penalty(Lagrangian):
    """The loss is E|grad q|^2 + penalty (E[q^2 in A] + E[(1 - q)^2 in B]).

    With `boundary_samples`, the last two are plain means over so many fixed points of each state.
    They then count alike, however unlikely either state is, and even if no walker visits it.
    """

    bounded, name = True, "q"

    def __init__(
        self, problem: Problem, penalty: float, boundary_samples: int, widths: Array, seed: int
    ) -> None:
        self.problem, self.penalty, self.boundary_samples = problem, penalty, boundary_samples
        self._widths, self._seed = widths, seed
        self.distances = [
            StateDistance(region, [1.0 for _ in comparisons(region)], problem.dimension)
            for region in (problem.a.region, problem.b.region)
        ]

    @cached_property
    def boundary(self) -> tuple[Array, Array]:
        """Return points x[d, n] and q there. They are drawn late, as a run may open without V."""
        problem, count = self.problem, self.boundary_samples
        with problem.potential.field.uncounted():  # A resumed run draws the same ones again.
            rng = generator(self._seed, Purpose.SETUP, count)
            points = [
                sample_state(problem, state.start, distance.field, self._widths, count, rng)
                for state, distance in zip((problem.a, problem.b), self.distances, strict=True)
            ]
        return np.hstack(points), np.repeat([0.0, 1.0], count)

    def in_states(self, x: Array) -> list[Array]:
        return [distance.field(x)[0] == 0 for distance in self.distances]

    def terms(self, at: Points) -> Sequence[Tensor]:
        in_a, in_b = map(torch.tensor, self.in_states(at.columns))
        return penalty_terms(at.f, at.dot(at.gradient, at.gradient), in_a, in_b)

    def loss(self, means: Tensor, f: Function) -> Tensor:
        if not self.boundary_samples:
            return means[0] + self.penalty * means[1]
        x, wanted = self.boundary
        misses = f(as_rows(x)) - torch.tensor(wanted)
        return means[0] + self.penalty * (misses**2).sum() / self.boundary_samples

    def quantities(self, means: Tensor, f: Function) -> dict[str, Tensor]:
        return _rates(means[0] / self.problem.beta, means[2])

    def checks(self, means: Tensor) -> dict[str, float]:
        squared, _, q, miss_a, miss_b, in_a, in_b, first, second = means
        errors = torch.stack([miss_a / in_a + miss_b / in_b, miss_a / q, miss_b / (1 - q)])
        # 0/0 in a state that no walker entered is for `state_unvisited` to report.
        errors[0] = errors[0] if in_a * in_b != 0 else 0.0
        return {
            "boundary_error": float(errors.max()),
            # These are Legendre moments of the flux in 2 q - 1, each with its norm 2 n + 1.
            "uneven_flux": float((3 * first**2 + 5 * second**2) / squared**2),
            "probability_in_a": float(in_a),
            "probability_in_b": float(in_b),
        }


class PointCharges(Lagrangian):
    """This minimises E|grad f|^2 - tau (f(b) - f(a)), which needs two points and no sets.

    tau only sets the size of f, so it is eliminated: the loss is the log of
    E|grad f|^2 / (f(b) - f(a))^2. f lies between its values at the charges, so a sigmoid loses
    nothing. A point charge has infinite energy in more than one dimension, so there f(a) is the
    mean over a Gaussian cloud around a.
    """

    bounded, name = True, "q"

    def __init__(self, problem: Problem, widths: Array) -> None:
        self.beta, d = problem.beta, problem.dimension
        half = np.random.default_rng(0).normal(size=(d, _CHARGE_PAIRS)) * widths[:, None] * (d > 1)
        self.a, self.b = (
            as_rows(problem.space.fold(state.start[:, None] + np.hstack([half, -half])))
            for state in (problem.a, problem.b)
        )

    def terms(self, at: Points) -> Sequence[Tensor]:
        return [at.dot(at.gradient, at.gradient), at.f]

    def loss(self, means: Tensor, f: Function) -> Tensor:
        return torch.log(means[0] / (f(self.b).mean() - f(self.a).mean()) ** 2)

    def metric(self, at: Points) -> Tensor:
        return torch.ones_like(at.f)

    def scaling(self, means: Tensor, f: Function) -> tuple[float, float]:
        low = float(f(self.a).mean())
        return low, float(f(self.b).mean()) - low

    def quantities(self, means: Tensor, f: Function) -> dict[str, Tensor]:
        # E[q] would hang on f's level in the basins, where the charges blur it. The flux does not.
        return {"reactive_flux": means[0] / self.scaling(means, f)[1] ** 2 / self.beta}
