"""Two-way shots from exactly drawn points, with networks that are wrong on purpose."""

import numpy as np
import pytest

from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.estimation import shot_rates
from parallel_ais.estimation.pairs import first_shots
from parallel_ais.models.committor import Committor
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.movers.integrator import Integrator
from parallel_ais.sampling.shots import flight, trapping
from parallel_ais.sampling.shots.cores import NO_BASINS, core_levels, shooting_terms
from scripts.benchmarks.counting import count_double_well

WELL = "(1 - x^2)^2 + x/4"
GRID = np.linspace(-2, 2, 40_001)


def system(potential=WELL, beta=3.0, friction=None, max_energy=None, **more):
    limit = {"max_energy": max_energy} if max_energy else {}
    definition = {
        "system": {"beta": beta, "coordinates": ["x"], "potential": potential, **more},
        "dynamics": {"kind": "langevin", "friction": friction} if friction else {},
        "states": {
            "A": {"condition": "x < -0.9", "start": [-1], **limit},
            "B": {"condition": "x > 0.9", "start": [1], **limit},
        },
    }
    return build_problem(read_definition(definition))


def crude_committor(problem, slope=2.0, shift=0.6):
    model = Model(
        problem.features, np.zeros(1), np.ones(1), Perceptron(1, [], "tanh", True), np.ones(1)
    )
    model.set_weights(np.array([slope, 0.0, shift]))
    return Committor(model, *(StateDistance(s.region, [0.3], 1) for s in (problem.a, problem.b)))


def density(problem):
    weights = np.exp(-np.minimum(problem.beta * problem.potential.field(GRID[None])[0], 200))
    return weights / weights.sum()


def by_quadrature(problem):
    resistance = np.cumsum((np.abs(GRID) < 0.9) / density(problem)) * (GRID[1] - GRID[0]) ** 2
    flux, after_b = (
        1 / problem.beta / resistance[-1],
        density(problem) @ resistance / resistance[-1],
    )
    return {"reactive_flux": flux, "k_ab": flux / (1 - after_b), "k_ba": flux / after_b}


def drawn_pairs(problem, committor, basins, count):
    rng, at = np.random.default_rng(1), committor.values(GRID[None])
    terms = shooting_terms(
        at.q, at.one_minus_q, problem.dynamics.dot(at.gradient, at.gradient), basins
    )
    odds = density(problem) * terms[0]
    starts = np.stack([rng.choice(GRID, count, p=odds / odds.sum()), rng.normal(size=count)], 1)
    keys = rng.integers(2**64, size=2 * count, dtype=np.uint64)
    return first_shots(starts[:, :, None], len(basins) + 2), keys, terms @ density(problem)


def by_shots(problem, length, count=40_000, basins=NO_BASINS, stay=1.0, committor=None):
    committor, integrator = (
        committor or crude_committor(problem),
        Integrator.of_length(problem, length),
    )
    shots, keys, means = drawn_pairs(problem, committor, basins, count)
    course = flight.Course(integrator.time_step, 2, basins, stay)
    flight.fly(integrator, committor, course, shots.reshape(2 * count, -1), keys, 10**7)
    columns, ones = shot_rates.ShotColumns(0, len(basins) + 2), np.ones(count)
    sums = sum(columns.of_pairs(shots, kind * ones, ones, ones).sum(0) for kind in (0, 1))
    found = shot_rates.rates(columns.at_both_steps(np.append(means, sums), core_levels(basins))[0])
    return {name: found[name] for name in ("reactive_flux", "k_ab", "k_ba")}


@pytest.mark.statistical
@pytest.mark.parametrize("options", [{}, {"gradient": False}], ids=["forces", "energy-only"])
@pytest.mark.slow(seconds=3)
def test_overdamped_rates_are_right_whatever_the_network(options):
    problem = system(**options)
    found = by_shots(problem, 0.05, 300_000)  # the rates then scatter by under 1%
    assert found == pytest.approx(by_quadrature(problem), rel=0.05)


@pytest.mark.statistical
@pytest.mark.parametrize("friction", [None, 300.0])
@pytest.mark.slow(seconds=4)
def test_missed_visits_to_a_rim_are_made_up_for(friction, monkeypatch):
    """Between flat walls the flux goes as one over the gap, so the rims decide it."""
    problem = system("1e-9*x", friction=friction, bounds={"x": [-2, 2]})
    # Inertia adds Milne's length at each end.
    gap = 1.8 + (2 * 1.4604 / np.sqrt(3) / friction if friction else 0)
    truth, length = 1 / 3 / 4 / gap / (friction or 1), 0.1 * np.sqrt(friction or 1)
    assert by_shots(problem, length, 100_000)["reactive_flux"] == pytest.approx(truth, rel=0.03)
    monkeypatch.setattr(Integrator, "overshoot", 0.0)
    assert by_shots(problem, length)["reactive_flux"] < 0.96 * truth


@pytest.mark.statistical
@pytest.mark.parametrize(("friction", "max_energy"), [(2.0, None), (0.1, 0.6)])
@pytest.mark.slow(seconds=6)
def test_inertial_rates_are_the_counted_ones(friction, max_energy):
    problem = system(friction=friction, max_energy=max_energy)
    found = by_shots(problem, 0.04 * np.sqrt(friction), 300_000 if max_energy is None else 100_000)
    counted = count_double_well(3.0, friction, 2e6, 0.25, max_energy or np.inf)
    assert found == pytest.approx({name: value for name, (value, _) in counted.items()}, rel=0.05)
    assert found["reactive_flux"] < 0.85 * by_quadrature(problem)["reactive_flux"] / friction


THREE_WELLS = "x^2*(1 - x^2)^2*27/4 + x/10"


def committor_with_a_plateau(problem):
    """Flat in the middle basin, but at q = 1/2 where the truth is 0.3."""
    network = Perceptron(1, [2], "tanh", False)
    network.weights[0][:], network.weights[1][:], network.biases[0][:] = 9.0, 2.0, [-5.0, 5.0]
    model = Model(problem.features, np.zeros(1), np.ones(1), network, np.ones(1))
    return Committor(model, *(StateDistance(s.region, [0.05], 1) for s in (problem.a, problem.b)))


@pytest.mark.statistical
@pytest.mark.slow(seconds=15)
def test_a_basin_that_traps_shots_is_found_and_joined_into_the_rates():
    problem = system(THREE_WELLS, beta=12.0)
    committor, integrator = committor_with_a_plateau(problem), Integrator.of_length(problem, 0.02)
    shots, keys, _ = drawn_pairs(problem, committor, NO_BASINS, 32)
    course, shots = flight.Course(integrator.time_step, 2, NO_BASINS, 1.0), shots.reshape(64, -1)
    for _ in range(2):
        flying = shots[:, flight.END] == flight.UNDER_WAY
        shots, keys = shots[flying], keys[flying]
        flight.fly(integrator, committor, course, shots, keys, 5000)
    basins = trapping.with_new_basins(NO_BASINS, trapping.stuck_shots(shots, course))
    assert len(basins) == 1 and 0.4 < basins[0, 0] < 0.5 < basins[0, 1] < 0.6
    found = by_shots(problem, 0.02, 300_000, basins, committor=committor)
    assert found == pytest.approx(by_quadrature(problem), rel=0.06)


def test_a_basin_that_no_pair_has_reached_keeps_the_networks_q():
    columns, shots = shot_rates.ShotColumns(0, 3), first_shots(np.zeros((2, 2, 1)), 3)
    shots[:, :, flight.END], shots[:, :, flight.WEIGHT] = [0, 2], 0.5
    sums = columns.of_pairs(shots, np.arange(2), np.ones(2), np.ones(2)).sum(0)
    logs = columns.at_both_steps(np.append([8, 0.5, 0.4, 0.1], sums), np.array([0, 0.25, 1]))
    np.testing.assert_allclose(np.exp(logs), [[4, 0.8, 0.2]] * 2)


def test_basins_are_never_lumped_into_one_wide_band():
    def still_at(*means_and_spreads):
        shots = np.zeros((len(means_and_spreads), flight.TIMES))
        shots[:, flight.LOOKS :] = [[1, mean, mean**2 + s**2] for mean, s in means_and_spreads]
        return shots

    hopping = (-2.7, 0.3)
    assert trapping.with_new_basins(NO_BASINS, still_at(hopping)) is None
    basins = trapping.with_new_basins(
        NO_BASINS, still_at(hopping, (-3, 0.01), (-2.4, 0.02), (-3.02, 0.03))
    )
    np.testing.assert_allclose(np.log(basins / (1 - basins)), [[-3.04, -2.96], [-2.47, -2.33]])
    assert trapping.with_new_basins(basins, still_at((-2.95, 0.01))) is None


def test_a_shot_does_not_depend_on_its_company_or_on_pauses():
    problem = system(friction=0.5)
    committor, integrator = crude_committor(problem), Integrator.of_length(problem, 0.01)
    course = flight.Course(integrator.time_step, 3, NO_BASINS, 1.0)
    shots, keys, _ = drawn_pairs(problem, committor, NO_BASINS, 100)
    whole, cut = shots.reshape(200, -1).copy(), shots.reshape(200, -1)
    flight.fly(integrator, committor, course, whole, keys, 10**6)
    pauses = 0
    while len(flying := np.flatnonzero(cut[:, flight.END] == flight.UNDER_WAY)[::-1][:40]):
        part, pauses = cut[flying], pauses + 1
        flight.fly(integrator, committor, course, part, keys[flying], 20)
        cut[flying] = part
    assert pauses > 10
    np.testing.assert_array_equal(cut, whole)
