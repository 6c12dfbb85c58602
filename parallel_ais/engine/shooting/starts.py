"""New pairs of shots, from the samples of one chunk of the estimate."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.pairs import Pairs, first_shots
from parallel_ais.estimation.shot_rates import COARSE, EXCESS, FINE
from parallel_ais.sampling.external.flight import with_engine_states
from parallel_ais.sampling.streams import systematic_draw
from parallel_ais.training.objectives.committor import CommittorObjective

_COARSE_SHARE = 0.3
"""Of the pairs. For their cost, this gives the extrapolation to a zero step its least variance."""


def _pairs(
    x: Array, kinds: Array, weights: Array, predicted: Array, places: Array, cores: int,
    rng: np.random.Generator,
) -> Pairs:  # fmt: skip
    starts = np.stack([x.T, rng.normal(size=x.T.shape)], axis=1)
    keys = rng.integers(2**64, size=(len(kinds), 2), dtype=np.uint64)
    return Pairs(starts, first_shots(starts, cores), keys, kinds, weights, predicted, places)


def two_way_pairs(
    x: Array, weights: Array, places: Array, cores: int, rng: np.random.Generator
) -> Pairs:
    """From x[d, n] drawn by w. They come in order of z, and each time step gets an even spread."""
    coarse = np.diff(np.floor(rng.random() + _COARSE_SHARE * np.arange(len(weights) + 1))) > 0
    return _pairs(x, np.where(coarse, COARSE, FINE), weights, 0 * weights, places, cores, rng)


def engine_pairs(
    x: Array, states: Array, weights: Array, places: Array, cores: int, rng: np.random.Generator
) -> Pairs:
    """All take the engine's own time step, and start with their walkers' own velocities."""
    starts = np.stack([x.T, np.ones_like(x.T)], axis=1)
    shots = with_engine_states(first_shots(starts, cores), states.T, len(x))
    keys = rng.integers(2**64, size=(len(weights), 2), dtype=np.uint64)
    return Pairs(starts, shots, keys, np.full(len(weights), FINE), weights, 0 * weights, places)


@dataclass(frozen=True)
class Residuals:
    """How far the network misses the committor equation, at one snapshot of all walkers.

    With R that residual, the bound's excess is E[(q_true - q) R], and a shot is a sample of q_true.
    """

    x: Array
    q: Array
    places: Array
    residual: Array
    bound: Array
    """Both times each sample's factor. This one is the integrand of the variational flux."""
    noise: Array
    """What one shot from each sample would add to the excess's standard error, in true weights."""
    relative_noise: float

    @classmethod
    def of(
        cls, objective: CommittorObjective, snapshot: Array, window_weights: Array, chunk: int,
        groups: int,
    ) -> "Residuals":  # fmt: skip
        windows, rows, walkers = snapshot.shape
        flat = snapshot.swapaxes(0, 1).reshape(rows, -1)
        x, factors = np.ascontiguousarray(flat[:-2]), flat[-1]
        window, walker = np.divmod(np.arange(windows * walkers), walkers)
        at = objective.committor.values(x)
        curvature, drift = objective.committor.residual_parts(objective.problem, x, at)
        spread = at.q * at.one_minus_q
        residual = factors * spread * (curvature - drift)
        bound = factors * objective.problem.dynamics.dot(at.gradient, at.gradient)
        noise = window_weights[window] * np.abs(residual) * np.sqrt(spread)
        places = np.column_stack([np.full(len(window), chunk), window, walker % groups])
        relative = float(noise.sum() / (window_weights[window] @ bound))
        return cls(x, at.q, places, residual, bound, noise, relative)

    def pairs(self, count: int, rng: np.random.Generator) -> Pairs:
        drawn = systematic_draw(self.noise, count, rng)
        weights = self.residual[drawn] * (self.noise.sum() / count / self.noise[drawn])
        kinds = np.full(count, EXCESS)
        return _pairs(self.x[:, drawn], kinds, weights, self.q[drawn], self.places[drawn], 2, rng)
