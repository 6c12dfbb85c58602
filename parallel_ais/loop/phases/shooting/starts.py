"""New pairs of shots start here, from the samples of one chunk of the estimate."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.pairs import Pairs, first_shots
from parallel_ais.estimation.shot_rates import COARSE, FINE
from parallel_ais.loop.phases.shooting.orders import NewPairs
from parallel_ais.loop.phases.stages.reweight import BlockSamples
from parallel_ais.movers.streams import keys_and_normals, systematic_draw

_COARSE_SHARE = 0.3
"""This share of the pairs takes the coarse time step. For their cost, that gives the extrapolation
to a zero step its least variance."""


def starts_and_keys(x: Array, stream: np.uint64, numbers: Array) -> tuple[Array, Array]:
    """Return these pairs' positions and velocities, (n, 2, d), and their keys, (n, 2)."""
    d, count = x.shape
    keys, velocities = np.empty((count, 2), np.uint64), np.empty((count, d + d % 2))
    keys_and_normals(stream, numbers, keys, velocities)
    return np.stack([x.T, velocities[:, :d]], axis=1), keys


def two_way_pairs(
    block: BlockSamples, window: int, new_pairs: NewPairs, cores: int, rng: np.random.Generator
) -> Pairs:
    """Draw starts by the shooting weight. Each time step gets an even spread over the windows."""
    count = new_pairs.counts[block.number]
    # The samples are shuffled, or evenly spaced marks could keep meeting the same walkers.
    order = rng.permutation(len(block.factors))
    drawn = order[systematic_draw(block.shooting_odds[order], count, rng)]
    lanes, numbers = (
        drawn % len(block.group_of_lane),
        new_pairs.counts[: block.number].sum() + np.arange(count),
    )
    starts, keys = starts_and_keys(block.at.x[:, drawn], new_pairs.stream, numbers)
    coarse = (new_pairs.coarse_offset + _COARSE_SHARE * numbers) % 1 < _COARSE_SHARE
    shots, kinds = first_shots(starts, cores), np.where(coarse, COARSE, FINE)
    places = np.column_stack(
        [np.tile([new_pairs.chunk, window], (count, 1)), block.group_of_lane[lanes]]
    )
    weights = np.full(count, new_pairs.weights[block.number])
    return Pairs(starts, shots, keys, kinds, weights, np.zeros(count), places)
