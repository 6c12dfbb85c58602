"""Finding the windows that hold up an estimate, and giving them more moves."""

import numpy as np
import pytest
from known_systems import exact_samples, tallies, tilted_windows

from parallel_ais.estimation.allocation import MOST_MOVES, moves_per_round, variance_by_window
from parallel_ais.estimation.weights import means_of_each
from parallel_ais.parallel.layout import Layout
from parallel_ais.sampling.walkers import Walkers

ONCE = np.ones(12, dtype=int)


@pytest.mark.statistical
def test_the_windows_variances_add_up_to_the_scatter_and_point_to_a_stuck_window():
    windows, grid = tilted_windows(np.linspace(-3, 3, 7)), np.linspace(-8, 8, 4001)
    rng, values, variances = np.random.default_rng(1), [], []

    def share_above(each):
        return means_of_each(each, windows.log_weights)

    for _ in range(100):
        samples = exact_samples(windows, lambda z: z * z / 2, grid, 32 * 30, rng)
        samples[3] = np.tile(samples[3, :32], 30)
        tally = tallies(windows, samples, lambda z: 1.0 * (z[None] > 2), groups=32)
        values.append(np.log(share_above(tally.sum(1))))
        variances.append(variance_by_window(share_above, tally))
    mean = np.mean(variances, axis=0)
    assert mean.sum() == pytest.approx(np.var(values), rel=0.5) and mean[3] > 0.6 * mean.sum()


def test_moves_go_as_the_root_of_the_variance_where_walkers_are_slow():
    variance = np.array([1.0] * 10 + [16, 36])
    assert moves_per_round(ONCE, variance, np.full(12, 1e9), 0.0).tolist() == [1] * 10 + [4, 6]
    assert moves_per_round(ONCE, variance**3, np.full(12, 1e9), 0.0).max() == MOST_MOVES


def test_no_moves_are_added_to_independent_samples_or_for_a_small_gain():
    assert moves_per_round(ONCE, np.array([1.0] * 11 + [100]), 1.0 * ONCE, 1.0).max() == 1
    assert moves_per_round(ONCE, np.array([1.0] * 11 + [5]), np.full(12, 1e9), 0.0).max() == 1


def test_each_block_makes_its_windows_number_of_moves():
    moves, window = np.array([1, 3, 3, 1, 2]), np.array([1, 1, 2, 2, 3, 3, 4])
    walkers = Walkers(1, window, np.arange(7) % 2, np.zeros((7, 1, 16)))
    for part, _ in [(walkers, 0), *walkers.further_moves(moves)]:
        part.positions[:] += 1
    assert walkers.positions[:, 0, 0].tolist() == moves[window].tolist()


@pytest.mark.parametrize("ranks, heaviest", [(1, 36), (2, 20), (3, 16), (50, 8)])
def test_ranks_get_even_shares_of_the_moves(ranks, heaviest):
    moves = (1, 1, 1, 1, 1, 1, 4, 8)
    owners = Layout(8, 2, ranks, moves=moves).owners
    assert set(np.diff(owners)) <= {0, 1} and owners.max() < ranks
    assert np.bincount(owners, np.repeat(moves, 2)).max() == heaviest
