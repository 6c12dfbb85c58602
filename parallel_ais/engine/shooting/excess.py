"""Measuring by how much the variational flux is too high.

With R the residual of the committor equation, the excess is E[(q_true - q) R], and a shot is a
sample of q_true. For a good network that takes far fewer shots than counting transitions.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.engine.shooting.starts import new_pairs
from parallel_ais.estimation.pairs import Pairs
from parallel_ais.estimation.shot_rates import EXCESS
from parallel_ais.sampling.streams import systematic_draw
from parallel_ais.training.objectives.committor import CommittorObjective


def residual_at(objective: CommittorObjective, x: Array) -> Array:
    """It costs two gradients per coordinate."""
    at = objective.committor.values(x)
    curvature, drift = objective.committor.residual_parts(objective.problem, x, at)
    return at.q * at.one_minus_q * (curvature - drift)


@dataclass(frozen=True)
class Probes:
    """Some of a snapshot's walkers, drawn where the residual can be large."""

    x: Array
    q: Array
    places: Array
    weights: Array
    """Each sample's factor, over its chance of being drawn."""
    window_weights: Array
    bound: Array
    """The integrand of the variational flux, times the weight."""

    @classmethod
    def drawn(
        cls, objective: CommittorObjective, snapshot: Array, window_weights: Array, count: int,
        chunk: int, groups: int, rng: np.random.Generator,
    ) -> "Probes":  # fmt: skip
        windows, rows, walkers = snapshot.shape
        flat = snapshot.swapaxes(0, 1).reshape(rows, -1)
        window, walker = np.divmod(np.arange(windows * walkers), walkers)
        at, dot = objective.committor.values(flat[:-2]), objective.problem.dynamics.dot
        spread, slope_squared = at.q * at.one_minus_q, dot(at.slope, at.slope)
        odds = window_weights[window] * flat[-1] * spread**1.5
        odds *= slope_squared + objective.least_slope_squared
        chance = np.minimum(count * odds / (odds.sum() or 1.0), 1.0)
        kept = np.flatnonzero(rng.random(len(chance)) < chance)
        places = np.column_stack([np.full(len(kept), chunk), window[kept], walker[kept] % groups])
        weights = flat[-1, kept] / chance[kept]
        bound = weights * (spread**2 * slope_squared)[kept]
        return cls(
            flat[:-2, kept], at.q[kept], places, weights, window_weights[window[kept]], bound
        )

    def _noise(self, residual: Array) -> Array:
        """What one shot from each would add to the excess's standard error."""
        return (
            self.window_weights * self.weights * np.abs(residual) * np.sqrt(self.q * (1 - self.q))
        )

    def relative_noise(self, residual: Array) -> float:
        """Of one shot, over the bound."""
        return float(self._noise(residual).sum() / (self.window_weights @ self.bound))

    def pairs(self, residual: Array, count: int, rng: np.random.Generator) -> Pairs:
        noise = self._noise(residual)
        drawn = systematic_draw(noise, count, rng)
        weights = (self.weights * residual)[drawn] * (noise.sum() / noise[drawn])
        kinds = np.full(count, EXCESS)
        return new_pairs(
            self.x[:, drawn], kinds, weights, self.q[drawn], self.places[drawn], 2, rng
        )
