"""New pairs of shots, from the samples of one chunk of the estimate."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.pairs import Pairs, first_shots
from parallel_ais.estimation.shot_rates import COARSE, FINE
from parallel_ais.sampling.external.flight import with_engine_states

_COARSE_SHARE = 0.3
"""Of the pairs. For their cost, this gives the extrapolation to a zero step its least variance."""


def new_pairs(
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
    return new_pairs(x, np.where(coarse, COARSE, FINE), weights, 0 * weights, places, cores, rng)


def engine_pairs(
    x: Array, states: Array, weights: Array, places: Array, cores: int, rng: np.random.Generator
) -> Pairs:
    """All take the engine's own time step, and start with their walkers' own velocities."""
    starts = np.stack([x.T, np.ones_like(x.T)], axis=1)
    shots = with_engine_states(first_shots(starts, cores), states.T, len(x))
    keys = rng.integers(2**64, size=(len(weights), 2), dtype=np.uint64)
    return Pairs(starts, shots, keys, np.full(len(weights), FINE), weights, 0 * weights, places)
