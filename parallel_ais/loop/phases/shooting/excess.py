"""These functions measure by how much the variational flux is too high.

With R the residual of the committor equation, the excess is E[(q_true - q) R], and a shot is a
sample of q_true. For a good network that takes far fewer shots than counting transitions.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.pairs import Pairs, first_shots
from parallel_ais.estimation.shot_rates import EXCESS
from parallel_ais.loop.phases.shooting.orders import BoundTest, NewPairs
from parallel_ais.loop.phases.shooting.starts import starts_and_keys
from parallel_ais.loop.phases.stages.reweight import BlockSamples
from parallel_ais.training.objectives.base import IMPORTANCE
from parallel_ais.training.objectives.committor import DIRICHLET, ONE_MINUS_Q, CommittorObjective, Q

_FEWEST_AT_ONCE, _VALUES_AT_ONCE = 32, 512
"""A part has at least this many probes, or enough for this many coordinates. Parts are fixed, so
that no bit depends on the rank count."""


def residual_at(objective: CommittorObjective, x: Array) -> Array:
    """Return the residual at the points x[d, n]. It costs two gradients per coordinate."""
    at = objective.committor.values(x)
    curvature, drift = objective.committor.residual_parts(objective.problem, x, at)
    return at.q * at.one_minus_q * (curvature - drift)


def probe_odds(block: BlockSamples) -> Array:
    """Return each sample's odds in its window. They are high where the residual can be large."""
    terms = block.at.terms
    root_spread = np.sqrt(terms[Q] * terms[ONE_MINUS_Q])
    return block.factors * terms[IMPORTANCE] / np.maximum(root_spread, 1e-300)


def draw_probes(
    block: BlockSamples, window: int, chance: Array, rng: np.random.Generator
) -> tuple[list[Array], Array]:
    """Return parts that any rank can work on, and by group the variational flux that they stand
    for. A part has shape (d + 4, probes), with rows for x, q, weight, window and group."""
    kept, lanes = np.flatnonzero(rng.random(len(chance)) < chance), len(block.group_of_lane)
    weights = block.factors[kept] / np.minimum(chance[kept], 1.0) * lanes / len(chance)
    groups, terms = block.group_of_lane[kept % lanes], block.at.terms
    columns = np.vstack([block.at.x[:, kept], terms[Q, kept], weights, 0 * kept + window, groups])
    size = max(_FEWEST_AT_ONCE, _VALUES_AT_ONCE // len(block.at.x))
    parts = [columns[:, first : first + size] for first in range(0, len(kept), size)]
    return parts, np.bincount(groups, weights * terms[DIRICHLET, kept], len(block.sums.tally))


@dataclass(frozen=True)
class Probes:
    """Probes are the samples x[d, n] of a chunk at which this rank has taken the residual."""

    x: Array
    q: Array
    places: Array
    weighted_residual: Array
    """The weight is a sample's factor, over its chance of being drawn."""
    noise: Array
    """One shot from each probe would add this much to the standard error of the excess."""

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls, objective: CommittorObjective, parts: list[Array], window_weights: Array, chunk: int
    ) -> "Probes":
        """Take the residual at the probes in these parts, which come from `draw_probes`."""
        d = objective.problem.dimension
        parts = [np.vstack([part, residual_at(objective, part[:d])]) for part in parts]
        x, (q, weights, window, group, residual) = np.split(
            np.hstack([np.zeros((d + 5, 0)), *parts]), [d]
        )
        places = np.column_stack([np.full(len(q), chunk), window, group]).astype(int)
        noise = window_weights[places[:, 1]] * weights * np.abs(residual) * np.sqrt(q * (1 - q))
        return cls(x, q, places, weights * residual, noise)

    @np.errstate(all="ignore")
    def pairs(self, test: BoundTest, rank: int, new_pairs: NewPairs) -> Pairs:
        """Start pairs from those of this rank's probes that the root has drawn."""
        drawn = test.drawn - test.firsts[rank]
        mine = np.flatnonzero((drawn >= 0) & (drawn < len(self.q)))
        drawn, numbers = drawn[mine], new_pairs.counts.sum() + mine
        starts, keys = starts_and_keys(self.x[:, drawn], new_pairs.stream, numbers)
        weights = self.weighted_residual[drawn] * (test.noise / self.noise[drawn])
        kinds, shots = np.full(len(mine), EXCESS), first_shots(starts, 2)
        return Pairs(starts, shots, keys, kinds, weights, self.q[drawn], self.places[drawn])
