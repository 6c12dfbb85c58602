"""Measuring by how much the variational flux is too high.

With R the residual of the committor equation, the excess is E[(q_true - q) R], and a shot is a
sample of q_true. For a good network that takes far fewer shots than counting transitions.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.engine.shooting.starts import new_pairs
from parallel_ais.engine.stages.reweight import BlockSamples
from parallel_ais.estimation.pairs import Pairs
from parallel_ais.estimation.shot_rates import EXCESS
from parallel_ais.sampling.streams import systematic_draw
from parallel_ais.training.objectives.base import IMPORTANCE
from parallel_ais.training.objectives.committor import DIRICHLET, ONE_MINUS_Q, CommittorObjective, Q


def residual_at(objective: CommittorObjective, x: Array) -> Array:
    """It costs two gradients per coordinate."""
    at = objective.committor.values(x)
    curvature, drift = objective.committor.residual_parts(objective.problem, x, at)
    return at.q * at.one_minus_q * (curvature - drift)


def probe_odds(block: BlockSamples) -> Array:
    """Of each sample being a probe, within its window: high where the residual can be large."""
    terms = block.at.terms
    root_spread = np.sqrt(terms[Q] * terms[ONE_MINUS_Q])
    return block.factors * terms[IMPORTANCE] / np.maximum(root_spread, 1e-300)


def draw_probes(block: BlockSamples, chance: Array, rng: np.random.Generator) -> Array:
    """A column for each: x, q, the weight, the variational flux's integrand, and the group."""
    kept, lanes = np.flatnonzero(rng.random(len(chance)) < chance), len(block.group_of_lane)
    weights = block.factors[kept] / np.minimum(chance[kept], 1.0) * lanes / len(chance)
    q, integrand = block.at.terms[Q, kept], block.at.terms[DIRICHLET, kept]
    return np.vstack(
        [block.at.x[:, kept], q, weights, integrand, block.group_of_lane[kept % lanes]]
    )


@dataclass(frozen=True)
class Probes:
    """Some of a chunk's samples, at which the residual is taken."""

    x: Array
    q: Array
    places: Array
    weights: Array
    """Each sample's factor, over its chance of being drawn."""
    window_weights: Array
    bound: Array
    """The integrand of the variational flux, times the weight."""

    @classmethod
    def of(cls, by_block: list[Array], window_weights: Array, chunk: int) -> "Probes":
        """From each block's `draw_probes`."""
        x, (q, weights, integrand, group) = np.split(np.hstack(by_block), [-4])
        window = np.arange(len(by_block)) // (len(by_block) // len(window_weights))
        window = np.repeat(window, [columns.shape[1] for columns in by_block])
        places = np.column_stack([np.full(len(q), chunk), window, group.astype(int)])
        return cls(x, q, places, weights, window_weights[window], weights * integrand)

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
