"""Weights from histograms, and error bars from blocks in time."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp, softmax

from parallel_ais.estimation.histograms import solve
from parallel_ais.estimation.time_blocks import Tally, variance_of
from parallel_ais.sampling.frames import Store

LEVELS = np.linspace(0, 1, 200)
LOG_WINDOWS = -((LEVELS - np.linspace(0, 1.1, 12)[:, None]) ** 2) / (2 * 0.03**2)
LOG_DENSITY = -80 * LEVELS - logsumexp(-80 * LEVELS)


def test_exact_histograms_give_the_exact_weights_over_eighty_kT():
    counts = softmax(LOG_WINDOWS + LOG_DENSITY, axis=1) * np.arange(100, 1300, 100)[:, None]
    found = solve(counts, LOG_WINDOWS, np.zeros(12))
    np.testing.assert_allclose(np.log(found.in_bins), LOG_DENSITY, atol=1e-5)
    np.testing.assert_allclose(
        found.log_windows, logsumexp(LOG_WINDOWS + LOG_DENSITY, 1), atol=1e-5
    )


def test_windows_with_a_gap_between_them_give_no_number():
    counts, apart = np.zeros((2, 200)), np.where(np.eye(2).repeat(100, 1), 0.0, -np.inf)
    counts[0, :100] = counts[1, 100:] = 5
    assert not np.isfinite(solve(counts, apart, np.zeros(2)).log_windows).all()


@pytest.mark.statistical
@pytest.mark.parametrize("memory", [0.0, 0.4, 0.7])
def test_the_error_of_a_mean_allows_for_memory_between_blocks(memory):
    """Without that, the variance would be too small by factors of 2.3 and 5.7."""
    series = lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=(2000, 98)))[:, 50:]
    left_out = (series.sum(1, keepdims=True) - series) / 47
    variances = np.array([variance_of(row) for row in left_out])
    assert 0.8 < variances.mean() / series.mean(1).var() < 1.5
    assert np.mean(series.mean(1) ** 2 < 4 * variances) > 0.86


def test_a_store_stays_bounded_and_even():
    store = Store()
    for number in range(1000):
        store.offer(np.array([number]), 50)
    np.testing.assert_array_equal(store.table(1)[:, 0], np.arange(0, 1000, 32))


def test_the_start_is_left_out_only_once_it_is_a_small_part():
    tally = Tally(2, None, None, None, None, None, np.full(10, np.inf))
    firsts = []
    for round_ in range(300):
        visits = np.where(np.arange(10) < round_ / 5, round_, -np.inf)
        tally.add_round(np.ones((1, 5, 3)), visits)
        firsts.append(tally.first_block * tally.rounds_per_block)
    assert not any(firsts[:160]) and 32 < firsts[-1] <= 41 and tally.long_away == 0
