"""The fit's errors, and its test of straightness."""

import numpy as np
import pytest

from parallel_ais.analysis.arrhenius import arrhenius

BETA = np.linspace(2, 6, 5)


def test_the_error_is_the_scatter_of_the_slope_and_straight_lines_pass():
    rng, errors = np.random.default_rng(0), np.array([0.01, 0.02, 0.05, 0.02, 0.1])
    rates = 3 * np.exp(-1.5 * BETA + errors * rng.normal(size=(400, 5)))
    fits = [arrhenius(BETA, k, k * errors) for k in rates]
    values, stderrs = np.transpose([list(fit["activation_energy"].values()) for fit in fits])
    assert 0.75 < np.sqrt(np.mean(((values - 1.5) / stderrs) ** 2)) < 1.1
    assert np.mean([fit["prefactor"]["value"] for fit in fits]) == pytest.approx(3, rel=0.01)
    assert np.mean([fit["straight"] for fit in fits]) > 0.96


def test_a_bend_is_found_and_widens_the_error_and_two_points_cannot_tell():
    straight, bent = (np.exp(-BETA + bend * BETA**2) for bend in (0, 0.05))
    first, second = (arrhenius(BETA, k, 0.01 * k) for k in (straight, bent))
    assert first["straight"] and not second["straight"]
    assert second["activation_energy"]["stderr"] > 5 * first["activation_energy"]["stderr"]
    assert arrhenius(BETA[:2], bent[:2], 0.01 * bent[:2])["straight"] is None


def test_a_wild_slope_between_close_temperatures_still_gives_a_fit():
    fit = arrhenius(np.array([5, 5.0001]), np.array([1.0, 0.9]), np.array([0.1, 0.1]))
    assert fit["prefactor"]["value"] == np.inf
    assert fit["activation_energy"]["stderr"] > fit["activation_energy"]["value"] > 1000
