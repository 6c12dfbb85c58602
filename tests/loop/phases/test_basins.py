"""Walkers that are hotter than the problem, and deep basins between the states."""

import json

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, quad

import parallel_ais
from parallel_ais.assembly.build import build_problem
from parallel_ais.assembly.checks.survey import Survey
from parallel_ais.config.policy import Policy
from parallel_ais.definition.reading import read_definition
from parallel_ais.estimation.diagnostics import network_findings
from parallel_ais.sampling.first_path import best_paths, without_loops
from parallel_ais.sampling.scales import thermal_widths
from parallel_ais.sampling.strings import find_strings, string_through
from parallel_ais.training.objectives.base import IMPORTANCE

THREE_WELLS = "x^6 - 3*x^4 + 2.3*x^2 + x/20"
BETA = 18
X = np.linspace(-1.7, 1.7, 6801)
ENERGY = BETA * (X**6 - 3 * X**4 + 2.3 * X**2 + X / 20)
DENSITY = np.exp(-ENERGY) / np.exp(-ENERGY).sum()
DEPTH = ENERGY[(X > -1.1) & (X < 0)].max() - ENERGY[np.abs(X) < 0.3].min()


def along_x(potential, beta):
    return {
        "system": {"beta": beta, "coordinates": ["x"], "potential": potential},
        "states": {
            "A": {"condition": "abs(x + 1.2) < 0.1", "start": [-1.2]},
            "B": {"condition": "abs(x - 1.2) < 0.1", "start": [1.2]},
        },
    }


def chosen(potential, beta):
    definition = read_definition(along_x(potential, beta))
    problem, settings = build_problem(definition), definition.settings
    widths = thermal_widths(problem)
    paths = best_paths(problem, find_strings(problem, widths, 1), widths)
    chosen = Policy(problem, settings).temperatures(paths, Survey(problem))
    return chosen["tempering"], paths.find_deepest_basin()


def test_tempering_follows_the_barrier_and_never_frees_the_walkers():
    wells = "(x^2/1.44 - 1)^2"
    assert chosen(wells, 2) == (1, 0)
    assert chosen(wells, 30) == (4, 0)
    # This one levels off 90 kT up, which walkers at four times the temperature would reach.
    assert 1 < chosen(f"3*tanh({wells}/3)", 30)[0] < 3.1


def test_the_depth_of_a_basin_is_that_of_its_lower_rim():
    assert chosen(THREE_WELLS, BETA)[1] == pytest.approx(DEPTH, abs=0.02)


def test_the_way_to_a_dead_end_does_not_lead_through_b():
    """Relaxed strings from A to the basin slide into B, which lies nearly on the way."""
    wells = "".join(
        f" - 14*exp(-2*((x - {x})^2 + (y - {y})^2))" for x, y in ((-1.6, 0), (0, -0.8), (1.6, 0))
    )
    states = {
        name: {"condition": f"(x - {x})^2 + (y - {y})^2 < 0.09", "start": [x, y]}
        for name, x, y in (("A", -1.6, 0), ("B", 0, -0.8))
    }
    system = {"kT": 1, "coordinates": ["x", "y"], "potential": f"0.05*(x^4 + y^4){wells}"}
    problem = build_problem(read_definition({"system": system, "states": states}))
    widths = thermal_widths(problem)
    paths = best_paths(problem, string_through(problem, np.array([1.6, 0]), widths), widths)
    at_the_bottom = np.linalg.norm(paths.points[:, 0].T - [1.6, 0], axis=1).argmin()
    assert abs(paths.logit[0, at_the_bottom]) < 5 < paths.find_deepest_basin()


def test_a_string_that_crosses_over_and_comes_back_is_dropped():
    problem = build_problem(read_definition(along_x(THREE_WELLS, BETA)))
    direct, returns, leaves_b, strays = (
        np.interp(np.linspace(0, 3, 601), range(4), [-1.2, *turns, 1.2])
        for turns in ((-0.4, 0.4), (0.9, -1.2), (1.2, -0.9), (-0.6, -1.2))
    )
    strings = np.array([[direct, returns, leaves_b, strays]])
    assert np.array_equal(without_loops(problem, strings, np.ones(1)), strings[:, [0, 3]])
    assert np.array_equal(without_loops(problem, strings[:, 1:3], np.ones(1)), strings[:, 1:3])


def through_the_basin(folder, settings):
    settings = settings | {"network.hidden": [12, 12]}
    return parallel_ais.run(along_x(THREE_WELLS, BETA), folder, settings=settings)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Its samples and its network need no shots, which take long to leave the basin."""
    settings = {"estimate.relative_error": 0.015, "estimate.shots": False}
    return through_the_basin(tmp_path_factory.mktemp("three-wells"), settings)


@pytest.mark.long
@pytest.mark.statistical
@pytest.mark.slow(seconds=70)
def test_rates_through_a_deep_basin_match_quadrature(tmp_path):
    run = through_the_basin(tmp_path, {"estimate.relative_error": 0.015})
    resistance = cumulative_trapezoid((np.abs(X) < 1.1) * (X[1] - X[0]) / DENSITY, X, initial=0)
    q, flux = resistance / resistance[-1], 1 / BETA / resistance[-1]
    # On about one seed in seven, q in the basin still moves as training ends, and the run says so.
    assert set(run.result["warning_codes"]) <= {"populations"} and run.result["method"]["heat"] > 3
    choices = json.loads((run.path / "choices.json").read_text())
    assert choices["basin_depth"] == pytest.approx(DEPTH, abs=0.02)
    assert any("Long-lived basins" in note for note in run.result["notes"])
    assert run.reactive_flux.value == pytest.approx(flux, rel=0.05)
    assert run.k_ab.value == pytest.approx(flux / (DENSITY @ (1 - q)), rel=0.05)
    assert run.k_ba.value == pytest.approx(flux / (DENSITY @ q), rel=0.05)


@pytest.mark.statistical
@pytest.mark.slow(seconds=1)
def test_the_samples_are_weighted_back_to_the_true_temperature(run):
    energy, weight = np.interp(run.samples["x"][:, 0], X, ENERGY), run.samples["weight"]
    assert weight @ energy == pytest.approx(DENSITY @ ENERGY, abs=0.05)
    as_sampled = weight * np.exp(energy * (1 - 1 / run.result["method"]["heat"]))
    assert np.average(energy, weights=as_sampled) > DENSITY @ ENERGY + 1


@pytest.mark.statistical
@pytest.mark.slow(seconds=1)
def test_a_moved_or_tilted_plateau_is_measured_and_warned_of(run):
    objective, trained = run.objective, run.objective.model.get_weights()
    before = run.q(X)
    kicked = trained + 0.005 * np.random.default_rng(1).normal(size=(40, len(trained)))
    kicked[:, -1] += 0.4  # the output's bias

    def ripples(weights):
        """At each point, the share of the flux if the slope is under 1% of the typical one."""
        objective.model.set_weights(weights)
        slope = run.gradient(X)[:, 0]
        flux = DENSITY * slope**2 / (DENSITY @ slope**2)
        return flux * (slope**2 < 1e-4 * (flux @ slope**2))

    try:
        # How much a kick tilts the plateau is luck, so take the one that tilts it most.
        on_flats = ripples(max(kicked, key=lambda weights: ripples(weights).sum()))
        objective.plateau_weight = 1e-3
        terms, after = objective.measure(X[None]).terms, run.q(X)
        odds = DENSITY * terms[IMPORTANCE]
        points = np.random.default_rng(2).choice(X, (1, 20_000), p=odds / odds.sum())
        found = objective.plateau_errors(trained, points, terms @ DENSITY)
        errors = dict(zip(("population_change", "ripples"), found, strict=True))
    finally:
        objective.model.set_weights(trained)
    moved = abs(DENSITY @ (after - before)) / min(DENSITY @ after, DENSITY @ (1 - after))
    assert on_flats[np.abs(X) < 0.4].sum() > 0.9 * on_flats.sum()
    assert errors["population_change"] == pytest.approx(moved, rel=0.1)
    assert errors["ripples"] == pytest.approx(on_flats.sum(), rel=0.1)
    with_errors, without = (
        {found.code for found in network_findings(run.result["diagnostics"] | figures)}
        for figures in (errors, dict.fromkeys(errors, 0.0))
    )
    assert with_errors - without == {"populations", "ripples"}


@pytest.mark.statistical
@pytest.mark.slow
def test_a_state_on_a_slope_gets_both_rates_though_q_is_rough(tmp_path):
    settings = {"training.iterations": 60, "estimate.relative_error": 0.02}
    run = parallel_ais.run(along_x("(x + 1.2)^2", 2), tmp_path, settings=settings)
    density = np.exp(-2 * (X + 1.2) ** 2) / np.sqrt(np.pi / 2)
    flux = 1 / 2 / np.trapezoid((np.abs(X) < 1.1) / density, X)
    assert run.reactive_flux.value == pytest.approx(flux, rel=0.07)
    resistance = cumulative_trapezoid((np.abs(X) < 1.1) / density, X, initial=0)
    beyond = quad(lambda x: np.exp(-2 * (x + 1.2) ** 2) / np.sqrt(np.pi / 2), X[-1], 9)[0]
    after_b = np.trapezoid(density * resistance / resistance[-1], X) + beyond
    assert run.k_ba.value == pytest.approx(flux / after_b, rel=0.07)
    assert run.trusted and "tails" in run.result["rough_q"]
