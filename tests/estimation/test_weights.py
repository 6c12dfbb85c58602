from dataclasses import replace

import numpy as np
import pytest
from known_systems import exact_samples, log_windows_by_definition, tallies, tilted_windows
from scipy.special import logsumexp

from parallel_ais.estimation import error_bars
from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.estimation.checks import sampling
from parallel_ais.estimation.weights import log_stationary, means_of_each, solve

GRID = np.linspace(-2.2, 2.2, 40_001)


def energy(x):
    return 12 * (1 - x**2) ** 2 + x


def ladder():
    knots = np.linspace(-1, 1, 13)
    return tilted_windows(knots, np.diff(energy(knots)) / np.diff(knots))


def true_log_weights(windows):
    return logsumexp(log_windows_by_definition(windows, GRID) - energy(GRID), 1) - logsumexp(
        -energy(GRID)
    )


def square(z):
    return z[None] ** 2


def test_weights_match_a_closed_form_over_40_orders_of_magnitude():
    """Symmetric flows between states make a chain whose stationary vector is known."""
    rng, count, half = np.random.default_rng(1), 60, 3
    exact = -95 * np.sin(np.linspace(0, 2.8, count)) ** 2
    assert np.ptp(exact) > 40 * np.log(10)
    band = np.zeros((count, 2 * half + 1))
    for i in range(count):
        for j in range(i + 1, min(i + half + 1, count)):
            flow = np.log(rng.uniform(0.01, 0.1)) + min(exact[i], exact[j])
            band[i, half + j - i], band[j, half + i - j] = np.exp(flow - exact[[i, j]])
    band[:, half] = 1 - band.sum(1)
    np.testing.assert_allclose(np.exp(log_stationary(band)), np.exp(exact - exact[0]), rtol=1e-10)


def test_weights_of_an_irreversible_chain_solve_the_eigenproblem():
    dense = np.triu(np.tril(np.random.default_rng(2).random((9, 9)), 2), -2)
    dense /= dense.sum(1, keepdims=True)
    band = np.array([np.pad(row, 2)[i : i + 5] for i, row in enumerate(dense)])
    weights = np.exp(log_stationary(band))
    np.testing.assert_allclose(weights @ dense, weights, rtol=1e-13)


def test_disconnected_windows_give_no_number():
    windows = tilted_windows(np.linspace(-1, 1, 13))
    samples = np.repeat(np.where(np.arange(12) < 6, -1.0, 1.0)[:, None], 32, axis=1)
    result = solve(tallies(windows, samples, square)[:, 0], windows.log_weights)
    assert np.isnan(result.means).all() and np.isnan(result.log_weights).all()


@pytest.mark.statistical
def test_weights_agree_with_pymbar_on_the_same_samples():
    pymbar = pytest.importorskip("pymbar")
    windows = ladder()
    samples = exact_samples(windows, energy, GRID, 2048, np.random.default_rng(3))
    for _ in range(6):
        ours = solve(tallies(windows, samples, square)[:, 0], windows.log_weights).log_weights
        windows = replace(windows, log_weights=ours)
    bias = -log_windows_by_definition(windows, samples.ravel())
    theirs = -pymbar.MBAR(bias, np.full(windows.count, 2048)).f_k
    np.testing.assert_allclose(ours - ours[0], theirs, atol=1e-4)
    np.testing.assert_allclose(ours, true_log_weights(windows), atol=0.25)


@pytest.mark.statistical
def test_error_bars_cover_the_truth_and_match_the_spread():
    windows, rng = ladder(), np.random.default_rng(4)
    windows = replace(windows, log_weights=true_log_weights(windows) + rng.normal(size=12) * 0.3)
    density = np.exp(-energy(GRID))
    truth = density[np.abs(GRID) < 0.2].sum() / density.sum()
    samples = exact_samples(windows, energy, GRID, 300 * 1024, rng).reshape(12, 300, -1)
    scores = []
    for run in samples.swapaxes(0, 1):
        tally = tallies(windows, run, lambda z: 1.0 * (np.abs(z[None]) < 0.2), groups=32)
        value, error = error_bars.jackknife(
            lambda each: means_of_each(each, windows.log_weights), tally
        )
        scores.append((value[0] - truth) / error[0])
    assert abs(np.mean(scores)) < 0.35 and 0.8 < np.std(scores) < 1.25


@pytest.mark.statistical
def test_drift_and_stuck_groups_are_noticed():
    steady = np.random.default_rng(5).normal(10, 1, (8, 1, 128, 2))
    steady[..., 1] = 1

    drifting, stuck = steady.copy(), steady.copy()
    drifting[4:, ..., 0] += 1
    stuck[:, :, ::2, 0] += 3
    assert error_bars.drift(mean_of, steady) < 4 < 10 < error_bars.drift(mean_of, drifting)
    disagreement = [error_bars.group_disagreement(mean_of, each) for each in (steady, stuck)]
    assert disagreement[0] < 2 < 10 < disagreement[1]


def mean_of(tallies):
    return tallies[:, 0, :1] / tallies[:, 0, 1:]


@pytest.mark.statistical
def test_the_error_without_memory_is_steady_and_never_too_large():
    def without_memory(segments):
        return error_bars.standard_error(error_bars.replicates_without_memory(mean_of, segments))

    runs = np.random.default_rng(6).normal(size=(60, 14, 1, 32, 2))
    runs[..., 1] = 1
    by_cells = np.array([without_memory(run) for run in runs])
    by_groups = np.array([error_bars.jackknife(mean_of, run.sum(0))[1] for run in runs])
    assert by_cells.mean() == pytest.approx((14 * 32) ** -0.5, rel=0.03)
    assert by_cells.std() < 0.6 * by_groups.std()
    stuck = runs[0, :1].repeat(14, axis=0)
    assert without_memory(stuck) < 0.5 * 32**-0.5


def test_accumulator_stays_small_and_loses_nothing():
    sums = Accumulator()
    for chunk in range(1, 641):
        snapshot = np.array([chunk]) if sums.wants_snapshot(1) else None
        sums.add(np.array([1.0 * chunk]), np.ones(1), snapshot, most_kept=10)
        assert len(sums.tallies) <= 16 and len(sums.snapshots) <= 12
    assert np.sum(sums.tallies) == 640 * 641 / 2 and np.ptp(sums.counters) == 0
    assert np.ptp(np.diff(np.ravel(sums.snapshots))) == 0


def test_groups_that_disagree_as_beside_a_filling_basin_hold_a_run_up():
    """Survey problem 65.58 has a ratio of 5.3 while its k_ba is 15% too high."""
    (check,) = (each for each in sampling.STATISTICS if each.code == "groups")
    assert check({"group_disagreement": 5.3}).cured_by_time
    assert check({"group_disagreement": 2.3}) is None
