"""The states' own function, and the coordinate that a network makes of it."""

import numpy as np
import pytest
from small_molecules import PHI, alanine, built, degrees, frame, untrained

from parallel_ais.models.coordinate import BETWEEN, IN_A, IN_B, Coordinate
from parallel_ais.problems.progress import margin_sizes
from parallel_ais.problems.states import contains

DISCS = {
    "states.A.condition": "wrap(phi + 75*deg)^2 < (30*deg)^2 and distance(5, 15) < 5*angstrom",
    "states.B.condition": "wrap(phi - 62*deg)^2 < (20*deg)^2 or 100*deg < phi < 110*deg",
}


def coordinate_of(problem):
    return Coordinate(problem, margin_sizes(problem))


def turned(angles):
    """Alanine dipeptide with phi turned by these angles, as rows."""
    x = frame("c7eq").xyz[0].astype(float)
    axis, rows = (x[8] - x[6]) / np.linalg.norm(x[8] - x[6]), []
    for angle in angles:
        arm, moved = x[8:] - x[8], x.copy()
        along = np.outer(arm @ axis, axis)
        moved[8:] = (
            x[8] + along + np.cos(angle) * (arm - along) + np.sin(angle) * np.cross(axis, arm)
        )
        rows.append(moved.ravel())
    return np.array(rows)


def test_between_two_ranges_of_an_angle_it_is_linear_both_ways_round():
    x = turned(np.linspace(0, 2 * np.pi, 721))
    phi, s = np.array([degrees(row, PHI) for row in x]), coordinate_of(built(alanine())).progress(x)
    assert np.abs(np.diff(s)).max() < 0.01
    for rim_a, rim_b in ((-55, 45), (190, 85)):
        share = ((phi + 90) % 360 - 90 - rim_a) / (rim_b - rim_a)
        between = (share > 0) & (share < 1)
        np.testing.assert_allclose(s[between], share[between], atol=0.02)


@pytest.mark.parametrize("states", [{}, DISCS])
@pytest.mark.parametrize("with_a_network", [False, True])
def test_every_level_separates_the_states_and_the_gradient_is_its_own(states, with_a_network):
    molecule, rng = built(alanine(), **states), np.random.default_rng(1)
    x = turned(rng.uniform(0, 2 * np.pi, 300)) + 0.003 * rng.normal(size=(300, 66))
    coordinate = coordinate_of(molecule)
    if with_a_network:
        coordinate.follow(untrained(molecule, x).model.field, 0.25)
    levels = np.array([coordinate.at(row)[0] for row in x])
    in_a, in_b = (contains(state.region, x.T) for state in (molecule.a, molecule.b))
    assert np.array_equal(levels <= 0, in_a) and np.array_equal(levels >= 1, in_b)
    assert [coordinate.side(row) for row in x] == list(
        np.select([in_a, in_b], [IN_A, IN_B], BETWEEN)
    )
    np.testing.assert_allclose(coordinate.levels(x), levels, atol=1e-6)
    assert np.allclose(levels, coordinate.progress(x)) != with_a_network

    nudge = 2e-5 * rng.normal(size=66)
    foreseen = np.array([coordinate.at(row)[1] @ nudge for row in x])
    found = (
        np.array([coordinate.at(row + nudge)[0] - coordinate.at(row - nudge)[0] for row in x]) / 2
    )
    assert np.quantile(np.abs(found - foreseen), 0.95) < 0.01 * foreseen.std()
