"""Populations, passage times and detailed balance, from made-up rates."""

import numpy as np
import pytest

from parallel_ais.estimation.kinetics import Kinetics, mean_passage_times

POPULATIONS = np.array([0.6, 0.3, 0.09, 0.01])
FLUXES = np.array([[0, 5, 1, 2], [5, 0, 3, 1], [1, 3, 0, 4], [2, 1, 4, 0]]) * 1e-3
RATES = FLUXES / POPULATIONS[:, None]


def counted(rates, rng=None, escapes=2000):
    """As runs would give them that saw so many escapes from each state, with totals to 3%."""
    totals = rates.sum(1)
    shares = rates / np.where(totals > 0, totals, 1)[:, None]
    if rng:
        shares = rng.multinomial(escapes, shares) / escapes
        totals = totals * np.exp(0.03 * rng.normal(size=len(rates)))
    return Kinetics(totals, 0.03 * totals, shares, np.sqrt(shares * (1 - shares) / escapes))


def test_passage_times_solve_the_backward_equation():
    times, generator = mean_passage_times(RATES), RATES - np.diag(RATES.sum(1))
    np.testing.assert_allclose((generator @ times)[~np.eye(4, dtype=bool)], -1)


def test_passage_times_keep_their_digits_and_know_what_is_never_reached():
    chain = np.array([[0, 1.0, 0], [1.0, 0, 1e-30], [0, 0, 0]])
    times = mean_passage_times(chain)
    assert times[0, 2] == pytest.approx(2e30) and times[0, 1] == 1
    assert np.isinf([times[1, 0], times[2, 0], times[2, 1]]).all()


@pytest.mark.statistical
def test_error_bars_match_the_scatter_and_sound_rates_keep_detailed_balance():
    rng = np.random.default_rng(1)
    runs = [counted(RATES, rng) for _ in range(200)]
    values, errors = np.transpose([run.populations() for run in runs], (1, 0, 2))
    np.testing.assert_allclose(values.mean(0), POPULATIONS, rtol=0.02)
    np.testing.assert_allclose(errors.mean(0), values.std(0), rtol=0.3)
    times = np.array([mean_passage_times(run.rates)[0, 3] for run in runs])
    assert runs[0].passage_times()[1][0, 3] == pytest.approx(times.std(), rel=0.4)
    assert 0.35 < np.mean([run.chance_of_the_imbalance() for run in runs]) < 0.65


@pytest.mark.statistical
def test_the_shares_of_one_state_are_not_taken_as_independent():
    """With equal shares and exact totals, that would double the chi-square."""
    rng, chances = np.random.default_rng(1), []
    for _ in range(300):
        shares = rng.multinomial(1000, (1 - np.eye(3)) / 2) / 1000
        errors = np.sqrt(shares * (1 - shares) / 1000)
        chances.append(Kinetics(np.ones(3), np.zeros(3), shares, errors).chance_of_the_imbalance())
    assert np.mean(np.array(chances) < 0.05) < 0.11


def test_basins_that_lead_only_to_each_other_are_noticed():
    closed = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0.0]])
    assert not counted(closed).leads_to_the_first(2) and counted(RATES).leads_to_the_first(2)


def test_a_missed_exit_breaks_detailed_balance_only_around_a_cycle():
    missed = RATES.copy()
    missed[0, 1] /= 2
    assert counted(missed).chance_of_the_imbalance() < 1e-10
    assert (
        counted(
            missed * (np.abs(np.subtract.outer(*[range(4)] * 2)) == 1)
        ).chance_of_the_imbalance()
        is None
    )


def test_populations_are_unknown_with_a_state_that_absorbs():
    assert counted(RATES * [[1], [1], [1], [0]]).populations() is None


@pytest.mark.statistical
def test_a_basin_is_taken_out_as_a_long_trajectory_would_count_it():
    rng, state, last = np.random.default_rng(1), 0, 0
    passages, times = np.zeros((3, 3)), np.zeros(3)
    rates = RATES[np.ix_([3, 2, 1, 0], [3, 2, 1, 0])]
    odds = np.cumsum(rates, axis=1) / rates.sum(1)[:, None]
    for chance in rng.random(100_000):
        times[last] += 1 / rates[state].sum()
        if (state := odds[state].searchsorted(chance)) not in (3, last):
            passages[last, state] += 1
            last = state
    found = counted(rates).among_the_first(3)[0]
    np.testing.assert_allclose(found.rates, passages / times[:, None], rtol=0.06)
