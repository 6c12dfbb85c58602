"""The rules that place the windows and share the work, on made-up figures."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit, softmax

from parallel_ais.definition.settings import Settings
from parallel_ais.estimation.assessment import Assessment
from parallel_ais.estimation.crossings import K_AB, Landed
from parallel_ais.estimation.time_blocks import Tally
from parallel_ais.loop.epochs.effort import Work, work_left
from parallel_ais.loop.epochs.landscape import Landscape, fitted_barrier, from_samples
from parallel_ais.loop.epochs.placement import place
from parallel_ais.models.coordinate import Barrier

LEVELS = np.linspace(-1, 2, 1201)
TOP = Barrier(0.5, 12.0)


def double_well(height):
    return Landscape(LEVELS, height * (((LEVELS - 0.5) / 0.7) ** 2 - 1) ** 2, 0 * LEVELS + 0.01)


def spread(ladder, landscape):
    """The share of each window's samples in each bin."""
    energy = landscape.at(ladder.middles).free_energy
    return softmax(ladder.in_bins - energy + np.log(np.diff(ladder.edges)), axis=1)


@pytest.mark.parametrize("height", [3, 15, 60])
@pytest.mark.parametrize("is_closed", [False, True])
def test_windows_hold_their_places_and_overlap_on_any_barrier(height, is_closed):
    ladder = place(double_well(height), TOP, is_closed, Settings())
    shares = spread(ladder, double_well(height))
    means = shares @ ladder.middles
    assert (np.abs(means - ladder.centres) < np.diff(ladder.knots))[-1]  # it may lean on the wall
    assert (np.abs(means - ladder.centres) < np.diff(ladder.knots) / 2)[:-1].all()
    assert np.minimum(shares[1:], shares[:-1]).sum(1).min() > 0.35
    assert ladder.centres[-1] == pytest.approx(0.5 if is_closed else 1.2, abs=0.01)
    assert not is_closed or shares[:, ladder.middles > 0.8].sum() < 1e-3


def test_a_windows_force_is_the_slope_of_its_weight():
    ladder, levels = place(double_well(15), TOP, True, Settings()), np.linspace(-0.99, 1.98, 57)
    weights, slopes = np.transpose([ladder.bias(2).at(level) for level in levels])
    np.testing.assert_allclose(weights, ladder.log_values(levels)[2], atol=1e-9)
    rise = ladder.log_values(levels + 1e-8)[2] - weights
    np.testing.assert_allclose(slopes, rise / 1e-8, rtol=1e-3, atol=1e-3)


def test_samples_correct_a_landscape_that_is_wrong():
    ladder = place(double_well(10), TOP, False, Settings())
    counts = 1e6 * spread(ladder, double_well(14))
    found = from_samples(double_well(10), ladder, counts, counts.sum(0) * 0.02**2)
    energy, speed = (row := found.at(np.array([-0.2, 0.5]))).free_energy, row.speed
    assert energy[1] - energy[0] == pytest.approx(14, abs=0.3) and speed == pytest.approx(
        0.02, 0.01
    )


@pytest.mark.statistical
def test_shots_move_the_barrier_from_where_the_free_energy_has_it():
    rng = np.random.default_rng(1)
    assert fitted_barrier(double_well(10), *np.zeros((2, 0))).centre == pytest.approx(0.5, abs=0.01)
    levels = rng.uniform(0.3, 0.9, 2000)
    found = fitted_barrier(double_well(10), levels, rng.binomial(2, expit(20 * (levels - 0.65))))
    assert found.centre == pytest.approx(0.65, abs=0.015) and found.steepness == pytest.approx(
        20, 0.15
    )


def test_the_free_energy_gives_the_committor_of_diffusion_along_the_coordinate():
    levels = np.linspace(0, 1, 2001)
    resistance = np.cumsum(np.exp(double_well(12).at(levels).free_energy))
    q = (resistance / resistance[-1])[200:1801:200]
    found = double_well(12).logits(levels[200:1801:200], 0.5)
    np.testing.assert_allclose(found, np.log(q / (1 - q)), atol=0.1)


def test_the_core_of_a_lies_in_its_first_well():
    wells = Landscape(LEVELS, 4 * np.cos(2 * np.pi * LEVELS / 0.5) + 6 * LEVELS, 0 * LEVELS + 0.01)
    assert -0.5 < wells.far_side_of_the_basin() < -0.3


def assessed(of_windows, of_pairs, trips=100, effective=100, renew=0):
    return SimpleNamespace(
        tally=SimpleNamespace(rounds=200, batches=300),
        mixing=SimpleNamespace(round_trips=trips, rounds_to_renew=renew),
        effective_pairs=effective,
        variance_by_source=lambda: (of_windows, of_pairs),
    )


def test_the_work_that_is_planned_is_the_cheapest_that_meets_the_goal():
    prices = Work(160, 110)
    left = work_left(assessed(0.04, 0.01), 0.05, prices, 1.0)
    rounds, pairs = 200 + left.rounds, 300 + left.batches
    assert 0.04 * 200 / rounds + 0.01 * 300 / pairs == pytest.approx(0.05**2)
    tried = np.linspace(3300, 20_000, 2000)
    costs = 160 * tried + 110 * 3 / (0.05**2 - 8 / tried)
    assert Work(rounds, pairs).cost(prices) == pytest.approx(costs.min(), rel=1e-4)


def test_the_checks_demand_work_after_the_goal_is_met():
    assert work_left(assessed(0.01, 0.01), 0.2, Work(1, 1), 1.0) == Work(0, 0)
    assert work_left(assessed(0.01, 0.01, trips=5), 0.2, Work(1, 1), 1.0) == Work(200, 0)
    assert work_left(assessed(0.01, 0.01, renew=70), 0.2, Work(1, 1), 1.0) == Work(70, 0)
    assert work_left(assessed(0.01, 0.01, effective=25), 0.2, Work(1, 1), 2.0) == Work(150, 300)


@pytest.mark.statistical
def test_a_motion_that_is_slower_than_the_run_is_in_the_error_bar():
    """Each chain keeps a barrier of its own for good, so all blocks in time are alike."""
    ladder, chains, rng = (
        place(double_well(10), TOP, True, Settings()),
        16,
        np.random.default_rng(1),
    )
    ones, zones = np.ones(chains, int), np.zeros((chains, len(ladder.dividers) + 1))
    in_windows, none = np.ones((chains, ladder.count)), np.zeros(chains, bool)

    def assessed():
        tally = Tally.empty(ladder, chains, chains)
        counts = [1e4 * spread(ladder, double_well(h)) for h in rng.normal(10, 0.5, chains)]
        for _ in range(8):
            tally.add_round(np.array(counts, int), np.zeros(chains * ladder.count))
        top, rounds = ones * (ladder.count - 1), np.arange(chains) % 8
        tally.pairs = Landed(top, rounds, ones, in_windows, zones, none, none, 0 * ones)
        found = Assessment(ladder, tally, TOP, np.inf)
        return found.log_rates[K_AB], found.relative_error

    logs, errors = np.transpose([assessed() for _ in range(50)])
    assert 0.7 < errors.mean() / logs.std() < 1.5 and logs.std() > 0.05
