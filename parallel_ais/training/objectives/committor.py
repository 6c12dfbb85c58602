"""The default objective is log C, with C = E[grad q . M grad q] and exact boundary values."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor
from parallel_ais.compiler.kernels import kernel
from parallel_ais.models.committor import Committor, CommittorValues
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
from parallel_ais.training.thin_layers import ThinLayers, passing_thin_layers

DIRICHLET, Q, ONE_MINUS_Q, Z_IN_B, Z_IN_A, IN_A, IN_B, LEGENDRE = range(OWN_TERMS, OWN_TERMS + 8)
TERM_COUNT = LEGENDRE + 3
_WITH_THE_MOBILITY = [IMPORTANCE, DIRICHLET, *range(LEGENDRE, TERM_COUNT)]

_PLATEAU_GAIN, _LEAST_PLATEAU_RATIO = 0.3, 0.1
"""With this power and this floor, one noisy iteration can at most double the plateaus' weight."""
_PLATEAU_QUANTILE = 0.4
"""The slope's floor is this quantile over the collocation points. Half of them lie on plateaus, so
it is above most of the noise there."""
_HIGHEST_FLOOR = 0.003
"""That floor is at most this share of C, since a plateau near q = 0 or 1 draws few points."""
_STRAY, _STRAY_SHARE = 2.0, 0.5
"""Inside a state, z may stray by _STRAY from the basin's z, but never by more than _STRAY_SHARE of
it. Further strays would crowd the configurations on the way out of the state from the windows."""
_MISFIT_FLOOR = 0.1
"""The misfit's scale includes this share of the slope's fourth power, so that there is a scale
where the force vanishes and q is straight."""
_FLAT = 1e-4
"""q is flat below this share of its typical squared gradient, which is 1% of the gradient."""
_TAIL = 0.01
"""The loss goes as q^2, so it hardly sees q or 1 - q below this."""
_TAIL_EMPHASIS, _TAIL_POWER = 0.03, 0.8
"""With this factor and power, both flanks together weigh about a third of the barrier. Above a
power of 1, Hardy's inequality would no longer make the true q attract."""
_LEGENDRE_NORMS = (3, 5, 7)
"""These are 2 n + 1, for the moments of the flux in the Legendre polynomials of 2 q - 1."""


class CommittorObjective(Objective):
    has_metric = importance_bounds_gradient = True

    def __init__(self, problem: Problem, committor: Committor, path_length: float) -> None:
        super().__init__(problem, committor.model)
        self.committor, self.path_length = committor, path_length
        self.supports_residual = (
            problem.potential.has_gradient
            and not (problem.space.has_walls or problem.space.has_rigid_bonds)
            and committor.distance_a.smooth
            and committor.distance_b.smooth
            and committor.model.smooth
        )

    @property
    def least_slope_squared(self) -> float:
        return PLATEAU_SLOPE_SQUARED * self.plateau_weight / self.path_length**2

    def solution(self, x: Array) -> tuple[Array, Array]:
        at = self.committor.values(x)
        return at.q, at.gradient

    def solution_in_torch(self, x: Tensor) -> Tensor:
        return self.committor(x)

    def measure(self, x: Array) -> Measurement:
        at = self.committor.values(x)
        terms = np.empty((TERM_COUNT, len(at.z)))
        mobility, least = self.problem.dynamics.mobility, self.least_slope_squared
        _integrands(at.z, at.q, at.one_minus_q, at.slope, mobility, least, terms)
        if self.problem.dynamics.slowness:
            terms[_WITH_THE_MOBILITY] *= self.problem.dynamics.factor(x)
        if self.shapes_flanks:
            terms[IMPORTANCE] *= self._emphasis(at)
        return Measurement(x, terms, at)

    def _emphasis(self, at: CommittorValues) -> Array | float:
        """Return a factor on the residual. The true q stays the solution whatever that is.

        The loss goes as q^2, so on the flanks z is otherwise left as the first fit made it, with
        hollows that trap walkers. The true q has none."""
        if not self.shapes_flanks:
            return 1.0
        return 1 + _TAIL_EMPHASIS * np.maximum(at.q * at.one_minus_q, 1e-100) ** -_TAIL_POWER

    def loss(self, means: Array) -> float:
        return float(np.log(means[DIRICHLET]))

    def gradient(self, at: Measurement, weights: Array, means: Array, residual: bool) -> Array:
        values: CommittorValues = at.cache
        factor = 2 * weights / means[DIRICHLET]
        spread = (values.q * values.one_minus_q) ** 2
        if residual:
            curvature, drift = self.committor.residual_parts(self.problem, at.x, values)
            on_value = factor * spread * (drift - curvature) * self._emphasis(values)
            return self.model.pull_back(at.x, on_value, None)
        on_value = factor * at.terms[DIRICHLET] * (values.one_minus_q - values.q)
        factor = factor * self.problem.dynamics.factor(at.x)
        on_gradient = factor * spread * values.slope * self.problem.dynamics.mobility[:, None]
        return self.model.pull_back(at.x, on_value, on_gradient)

    def strays(self, x: Array, means: Array) -> tuple[Array, Array]:
        """Inside a state q is fixed, so nothing stops z from drifting to its value on the barrier.
        Windows would then fill with walkers that never left, so z is held near the basin's, and
        at least at what it reaches outside."""
        (weight, excess), z = super().strays(x, means), self.model.field(x)[0]
        distances = self.committor.distance_a, self.committor.distance_b
        with np.errstate(all="ignore"):
            typical = means[[Z_IN_A, Z_IN_B]] / means[[ONE_MINUS_Q, Q]]
        for distance, end, basin in zip(distances, self.span(means), typical, strict=True):
            inside = distance.field(x)[0] == 0
            # The farthest walker may be an outlier.
            reached = np.sort(np.append(z[~inside] / end, [0.0, 0.0]))[-2]
            near_basin = (basin - np.sign(end) * _STRAY) / end
            limit = end * np.fmax(max(_STRAY_SHARE, min(reached, 1.0)), near_basin)
            astray = inside & (z / limit < 1)
            if astray.any():
                weight[astray] = distance.depth(x[:, astray]) ** 2
                excess[astray] = z[astray] - limit
        return weight, excess

    def passing_thin_layers(self, at: Measurement) -> Array:
        return passing_thin_layers(at.cache)

    def thin_layers(self, x: Array, weights: Array, means: Array) -> ThinLayers:
        if not len(weights):
            return super().thin_layers(x, weights, means)
        mobility = self.problem.dynamics.mobility
        weights = weights * self.problem.dynamics.factor(x)
        return ThinLayers.beside(self.committor, mobility, x, weights, means[DIRICHLET])

    def metric_rows(self, points: Array, means: Array, rng: np.random.Generator) -> Array:
        """Return d(grad q)/d(weights) along grad q and along one random direction across it."""
        at, (d, count) = self.committor.values(points), points.shape
        root_mobility = self.problem.dynamics.root_mobility[:, None]
        slope = at.slope * root_mobility
        steepness = np.linalg.norm(slope, axis=0)
        along = slope / np.maximum(steepness, 1e-300)
        per_point = means[IMPORTANCE] / means[DIRICHLET] / count
        size = np.sqrt(per_point / (steepness**2 + self.least_slope_squared))
        on_value = size * steepness * (at.one_minus_q - at.q)
        rows = [self.model.pull_back_each(points, on_value, size * along * root_mobility)]
        if d > 1:
            across = perpendicular(along, rng)
            rows.append(self.model.pull_back_each(points, 0 * size, size * across * root_mobility))
        return np.concatenate(rows)

    def weighted_gradient(self, points: Array) -> tuple[Array, Array | float]:
        root_mobility = self.problem.dynamics.root_mobility[:, None]
        gradient = self.committor.values(points).gradient * root_mobility
        return gradient, self.problem.dynamics.factor(points)

    def misfit(self, points: Array) -> float:
        """Return the RMS of lap q - beta grad V . grad q, over the size of its two terms."""
        at = self.committor.values(points)
        parts = self.committor.residual_parts(self.problem, points, at)
        curvature, drift = np.array(parts) / np.maximum(
            self.problem.dynamics.factor(points), 1e-300
        )
        slope_squared = self.problem.dynamics.dot(at.slope, at.slope)
        weight = 1 / (slope_squared + self.least_slope_squared) / self._emphasis(at)
        size = curvature**2 + drift**2 + _MISFIT_FLOOR * slope_squared**2
        return float(np.sqrt(np.sum((curvature - drift) ** 2 * weight) / np.sum(size * weight)))

    def plateau_errors(
        self, old_weights: Array, points: Array, means: Array
    ) -> tuple[float, float]:
        """Return how far E[q] or E[1 - q] has moved since the old weights, and the share of the
        flux from where q is all but flat. Next to nothing flows there, so that share is error."""
        at = self.measure(points)
        with self.model.with_weights(old_weights):
            old = self.committor.values(points)
        mass = means[IMPORTANCE] / at.terms[IMPORTANCE] / points.shape[1]
        flux = mass * at.terms[DIRICHLET]
        flat = at.terms[DIRICHLET] < _FLAT * (flux @ at.terms[DIRICHLET]) / flux.sum()
        moved = abs(mass @ (at.terms[Q] - old.q)) / means[[Q, ONE_MINUS_Q]].min()
        return float(moved), float(flux @ flat / flux.sum())

    def balanced_plateau_weight(self, weight: float, means: Array) -> float:
        """Aim for half of the collocation points on the barriers."""
        on_plateaus = max(means[IMPORTANCE] / means[DIRICHLET] - 1, _LEAST_PLATEAU_RATIO)
        return min(weight / on_plateaus**_PLATEAU_GAIN, 1)

    def on_barrier(self, points: Array) -> Array | None:
        at = self.committor.values(points)
        return at.q * at.one_minus_q

    def slope_floor(self, old: float | None, points: Array, means: Array) -> float | None:
        floor = float(np.quantile(self.measure(points).terms[DIRICHLET], _PLATEAU_QUANTILE))
        floor = min(floor, _HIGHEST_FLOOR * means[DIRICHLET])
        # The walkers' bias has no factor for a mobility that varies.
        floor /= float(np.mean(self.problem.dynamics.factor(points)))
        if not floor > 0:
            return old
        return floor if old is None else old * (floor / old) ** _PLATEAU_GAIN

    def span(self, means: Array) -> tuple[float, float]:
        both = np.stack([self.problem.a.start, self.problem.b.start], 1)
        starts = self.collective_variable(both)[0]
        with np.errstate(all="ignore"):
            basins = means[[Z_IN_A, Z_IN_B]] / means[[ONE_MINUS_Q, Q]]
        ends = np.concatenate([starts, basins[np.isfinite(basins)]])
        return float(min(ends.min(), -LEAST_SPAN)), float(max(ends.max(), LEAST_SPAN))

    def quantities(self, means: Array) -> dict[str, float]:
        flux = means[DIRICHLET] / self.problem.beta
        return {
            "reactive_flux": flux,
            "k_ab": flux / means[ONE_MINUS_Q],
            "k_ba": flux / means[Q],
            "free_energy_difference": np.log(means[ONE_MINUS_Q] / means[Q]),
        }

    def relative_errors(self, errors: dict[str, tuple[float, float]]) -> float:
        return super().relative_errors({k: errors[k] for k in ("reactive_flux", "k_ab", "k_ba")})

    def sample_checks(self, x: Array, weight: Array) -> dict[str, float]:
        at = self.committor.values(x)
        return {
            f"tail_share_{state}": float(weight @ (p * (p < _TAIL)) / (weight @ p))
            for state, p in (("a", at.one_minus_q), ("b", at.q))
        }

    def checks(self, means: Array) -> dict[str, float]:
        # The true flux through every level set of q is the same. What varies with q is excess.
        moments = means[LEGENDRE : LEGENDRE + 3] / means[DIRICHLET]
        return {
            "uneven_flux": float(np.array(_LEGENDRE_NORMS) @ moments**2),
            "probability_in_a": float(means[IN_A]),
            "probability_in_b": float(means[IN_B]),
        }


@kernel
def _integrands(
    z: Array, q: Array, one_minus_q: Array, slope: Array,
    mobility: Array, least_slope_squared: float, out: Array,
) -> None:  # fmt: skip
    integrand = out[DIRICHLET]
    integrand[:] = 0.0
    for axis in range(len(slope)):
        for i in range(len(z)):
            integrand[i] += mobility[axis] * slope[axis, i] ** 2
    for i in range(len(z)):
        spread, t = q[i] * one_minus_q[i], q[i] - one_minus_q[i]
        value = integrand[i] = spread * spread * integrand[i]
        out[IMPORTANCE, i] = value + spread * spread * least_slope_squared
        out[Z, i], out[Z_SQUARED, i] = z[i], z[i] * z[i]
        out[Q, i], out[ONE_MINUS_Q, i] = q[i], one_minus_q[i]
        out[Z_IN_B, i], out[Z_IN_A, i] = z[i] * q[i], z[i] * one_minus_q[i]
        out[IN_A, i], out[IN_B, i] = q[i] == 0, one_minus_q[i] == 0
        out[LEGENDRE, i] = value * t
        out[LEGENDRE + 1, i] = value * (1.5 * t * t - 0.5)
        out[LEGENDRE + 2, i] = value * (2.5 * t * t - 1.5) * t
