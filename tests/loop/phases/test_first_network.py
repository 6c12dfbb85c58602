"""Set-up beyond a few straight lines: barriers that bend, and a B that has no start."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from known_systems import double_well
from launching import ROOT, TINY

import parallel_ais
from parallel_ais.assembly.build import assemble, build_problem
from parallel_ais.definition.reading import read_definition, read_document
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.loop.phases import first_network
from parallel_ais.loop.phases.setup import first_state
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.outputs.report.dependence import ranked_features
from parallel_ais.problems.states import contains
from parallel_ais.sampling.first_path import best_paths
from parallel_ais.store.reopening import builder_for
from parallel_ais.training.first_fit import path_logits

HARD = ROOT / "tests" / "reference" / "hard"
KINKED = {"states.A.condition": "abs(rho - 1.5) < 0.1", "states.B.condition": "max(rho, 1) > 2.4"}


def first_z(definition):
    builder = builder_for(read_definition(definition), find_start=find_start_for_b)
    start = first_state(builder)
    return builder(start.blueprint, start.adopted.hidden, start.adopted.weights).model


@pytest.mark.statistical
@pytest.mark.parametrize("features", [{}, {"features.formulas": ["rho"]}, KINKED])
def test_the_first_network_follows_a_sphere_all_the_way_round(features):
    z = first_z(read_definition(HARD / "shell-8d.toml", features)).field
    directions = np.random.default_rng(1).normal(size=(8, 200))
    directions /= np.linalg.norm(directions, axis=0)
    assert z(1.9 * directions)[0].max() < 0 < z(2.1 * directions)[0].min()


@pytest.mark.parametrize(
    "potential, names",
    [
        ("(x1 - 0.3*r^2)^4 + r^2", ["r^2"]),
        ("cos(x1)*squares + exp(-squares)", ["r^2"]),
        ("(x1 - x2^2 - x3^2 - x4^2)^4 + (x1^2 + x2^2 + x5^2)^2", ["sum 1 in the potential"]),
        ("abs(x1)*squares", ["r^2"]),
        ("where(x1 > 0, (sqrt(x1) + squares)^2, 0)", []),
        ("(x1 + x2 + x3 + x4)^2 + 3*squares", []),
    ],
)
def test_only_the_innermost_curved_sums_of_a_formula_are_offered(potential, names):
    parameters = {"squares": "x2^2 + x3^2 + x4^2 + x5^2", "r": "sqrt(squares)"}
    states = {
        "A": {"condition": "x1 < -1", "start": [-2, 1, 0, 0, 0]},
        "B": {"condition": "x1 > 1", "start": [2, 1, 0, 0, 0]},
    }
    system = {"beta": 1, "dimension": 5, "potential": potential}
    builder = builder_for(
        read_definition({"system": system, "parameters": parameters, "states": states}), False
    )
    assert list(builder.problem.inner_sums) == names


@pytest.mark.long
@pytest.mark.statistical
@pytest.mark.slow(seconds=20)
def test_a_curved_barrier_of_which_the_states_say_nothing_is_learnt(tmp_path):
    """The network's bound is 1.04 to 1.9 times the truth, by seed. Without the potential's inner
    sum among its inputs, it is 14 to 22 times."""
    settings = {"training.iterations": 150, "estimate.max_steps": 3e6}
    parallel_ais.run(HARD / "parabola-16d.toml", tmp_path, settings=settings)
    run = parallel_ais.load(tmp_path)
    truth = json.loads((HARD / "rates.json").read_text())["parabola-16d"]["reactive_flux"]
    assert 0.8 < run.estimate("variational_flux").value / truth < 5
    assert abs(run.reactive_flux.value - truth) < 4.5 * run.reactive_flux.stderr < 0.5 * truth
    flat_barrier = "(x1^2 - 2)^2" + "".join(f" + x{axis}^2" for axis in range(2, 17))
    other = {"system.potential": flat_barrier, "network.start_from": str(tmp_path)}
    with pytest.raises(parallel_ais.InputError, match="reads parts of"):
        parallel_ais.run(HARD / "parabola-16d.toml", tmp_path / "other", settings=other)


@pytest.mark.statistical
@pytest.mark.slow(seconds=10)
def test_thermal_samples_often_find_a_barrier_from_which_entropy_keeps_the_paths_away(monkeypatch):
    """The least energy lies at the cones' tip, and the system about 6 away from it. The fit to the
    paths alone is right there on a fifth of all seeds. Thermal samples mend about two fifths."""
    x = np.random.default_rng(1).normal(size=(42, 200))
    radius, r, s = (np.linalg.norm(part, axis=0) for part in (x, x[:15], x[15:]))
    definition = builder_for(
        read_definition(HARD / "fan-42d.toml"), True, find_start_for_b
    ).definition

    def at(ratio):
        lengths = radius / np.hypot(1, ratio)
        return np.vstack([x[:15] * ratio * lengths / r, x[15:] * lengths / s])

    def is_right(seed, fewest_dimensions):
        monkeypatch.setattr(first_network, "_ENTROPY_COUNTS_FROM", fewest_dimensions)
        z = first_z(read_definition(definition, seed=seed)).field
        return z(at(0.75))[0].max() < 0 < z(at(1 / 0.75))[0].min()

    usual = first_network._ENTROPY_COUNTS_FROM
    mended = (seed for seed in range(1, 25) if is_right(seed, usual) and not is_right(seed, 99))
    assert next(mended, None) and next(mended, None)


@pytest.mark.slow(seconds=8)
def test_a_users_module_gets_no_further_inputs():
    settings = {"network.module": torch.nn.Linear(8, 1)}
    assert len(first_z(read_definition(HARD / "shell-8d.toml", settings)).features.names) == 8


def test_a_path_that_visits_b_and_returns_to_a_teaches_the_z_of_each():
    problem, x = (
        build_problem(read_definition(double_well(beta=8))),
        -np.cos(np.linspace(0, 3 * np.pi, 90)),
    )
    paths = best_paths(problem, x[None, None], np.ones(1))
    distances = (StateDistance(state.region, [0.1], 1) for state in (problem.a, problem.b))
    (z,), (x,) = path_logits(paths, *distances), paths.points[0]
    assert z[x > 0.9].min() > 4 and z[x < -0.9].max() < -4


def test_a_path_whose_nodes_skip_the_barrier_takes_the_levels_of_the_others():
    problem = build_problem(read_definition("double-well"))
    even = np.linspace(problem.a.start[0], problem.b.start[0], 64)
    one = best_paths(problem, even[None, None], np.ones(1))
    points, logit = np.repeat(one.points, 3, axis=1), np.repeat(one.logit, 3, axis=0)
    leap = np.flatnonzero(np.isfinite(logit[0]))[5]
    points[:, 0, leap:], logit[0, leap:] = problem.b.start, np.inf
    distances = [StateDistance(state.region, [0.1], 1) for state in (problem.a, problem.b)]
    z = path_logits(replace(one, points=points, logit=logit), *distances)
    assert z[0, -1] == pytest.approx(z[1, -1]) and z[0, -1] > 4 and np.array_equal(z[1], z[2])


@pytest.mark.statistical
def test_a_solute_starts_with_a_z_that_rises_all_along_its_bond():
    definition = read_document(HARD / "dimer.toml")
    x = np.tile(build_problem(read_definition(definition)).a.start[:, None], 14)
    x[3:6] = x[:3] + np.outer([1, 0, 0], np.linspace(1.1, 1.65, 14))
    z = first_z(definition).field(x)[0]
    assert np.all(np.diff(z) > 0) and z[0] < -4 and z[-1] > 4


@pytest.mark.statistical
def test_a_straight_barrier_needs_no_further_inputs():
    assert first_z(read_definition("muller-brown")).features.names == ("x", "y")


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=25)
@pytest.mark.usefixtures("undrawn_figures")
def test_a_spherical_barrier_gives_the_rate_of_quadrature(tmp_path):
    settings = {"training.iterations": 30, "estimate.max_steps": 1e7}
    run = parallel_ais.run(HARD / "shell-8d.toml", tmp_path, settings=settings)
    value, stderr = parallel_ais.load(tmp_path).k_ab
    truth = json.loads((HARD / "rates.json").read_text())["shell-8d"]["k_ab"]
    assert abs(value - truth) < 4 * stderr < 0.25 * truth
    features, shares = ranked_features(run)
    assert features.names[:2] == ("condition 1 of A", "rho^2") and shares[:2].min() > 0.9
    assert shares[2:] == pytest.approx(1 / 8, abs=0.05)  # any axis has that share of a radius
    page = parallel_ais.write_report(tmp_path).read_text()
    assert "most on condition 1 of A, rho^2" in page or "most on rho^2, condition 1 of A" in page
    assert parallel_ais.load(tmp_path).q(np.full(8, 0.7)) == run.q(np.full(8, 0.7))


@pytest.mark.parametrize(
    "name", ["shell-24d", "slope", pytest.param("seven-discs", marks=pytest.mark.slow)]
)
def test_a_start_for_b_is_found_on_low_ground(name):
    definition = read_document(HARD / f"{name}.toml")
    given = build_problem(read_definition(definition))
    del definition["states"]["B"]["start"]
    found = assemble(read_definition(definition), find_start=find_start_for_b)[0].b.start[:, None]
    energies = given.potential.field(np.hstack([found, given.b.start[:, None]]))[0]
    assert contains(given.b.region, found)[0] and given.beta * (energies[0] - energies[1]) < 0.5


def test_a_found_start_is_stored_and_an_empty_b_is_refused(tmp_path):
    problem = {
        "system": {"beta": 4, "coordinates": ["x"], "potential": "(1 - x^2)^2"},
        "states": {"A": {"condition": "x < -0.9", "start": [-1]}, "B": {"condition": "x > 0.9"}},
    }
    parallel_ais.run(problem, tmp_path / "found", settings=TINY)
    assert parallel_ais.load(tmp_path / "found").problem.b.start == pytest.approx([1], abs=0.01)
    with pytest.raises(parallel_ais.InputError, match="No point in state B"):
        parallel_ais.run(problem, tmp_path / "none", settings={"states.B.condition": "x^2 < -1"})


@pytest.mark.statistical
@pytest.mark.slow
def test_the_first_network_of_a_solute_ignores_its_bath():
    definition = read_document(HARD / "dimer.toml")
    z, problem = first_z(definition).field, build_problem(read_definition(definition))
    x = np.tile(problem.a.start[:, None], (1, 50))
    x[6:] += np.random.default_rng(1).normal(size=x[6:].shape)
    assert np.ptp(z(x)[0]) == 0 and z(x)[0][0] < 0 < z(problem.b.start[:, None])[0][0]


@pytest.mark.statistical
@pytest.mark.slow(seconds=3)
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_the_first_network_does_not_learn_the_noise_beside_paths_that_tumble(tmp_path, seed):
    """The trimer's paths mostly turn it as a whole, so their targets say little of its shape.
    A sound z changes by -0.5 to 3.4 between these shapes. A fit that is never stopped early dips
    by 2 to 11 and jumps by 8 to 15, on two seeds in three."""
    problem = ROOT / "examples" / "ase_trimer" / "formula.toml"
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(problem, tmp_path, seed=seed, settings={"run.wall_time": 1e-3})
    for bond in (0.28, 0.3, 0.32):
        ends = np.arange(0.32, 0.45, 0.02)
        shapes = [[0, 0, 0, r / 2, np.sqrt(bond**2 - r**2 / 4), 0, r, 0, 0] for r in ends]
        z = parallel_ais.load(tmp_path).z(shapes)
        assert z[0] < -1 and z[-1] > 1 and np.all((np.diff(z) > -1.5) & (np.diff(z) < 5))


@pytest.mark.statistical
@pytest.mark.parametrize("heat, is_known", [(None, True), (1, False)])
def test_the_first_network_gives_a_dead_end_to_the_state_that_it_drains_into(heat, is_known):
    """The basin lies level with the barrier. Without scouts, no first path leads there."""
    wells = [(-1, 0, 14), (1, 0, 14), (1.1, 1.3, 14), (0, 1.9, 14), (-0.6, 1, -30), (0, 1, -10)]
    energy = " + ".join(f"({-h})*exp(-4*((x1 - ({a}))^2 + (x2 - {b})^2))" for a, b, h in wells)
    energy += " + 2*x1^4 + 0.3*(x2 - 1)^4 + " + " + ".join(f"20*x{i}^2" for i in range(3, 21))
    states = {
        name: {"condition": f"(x1 - ({a}))^2 + x2^2 < 0.04", "start": [a] + [0] * 19}
        for name, a in (("A", -1), ("B", 1))
    }
    problem = {"system": {"beta": 1, "dimension": 20, "potential": energy}, "states": states}
    builder = builder_for(read_definition(problem, {"sampling.heat": heat}))
    start = first_state(builder)
    x, y = start.walkers[:, 0], start.walkers[:, 1]
    assert (np.hypot(x, y - 1.9).min() < 0.5) == is_known
    objective = builder(start.blueprint, start.adopted.hidden, start.adopted.weights)
    assert objective.solution(np.array([[0, 1.9] + [0] * 18]).T)[0][0] > 0.7 or not is_known
