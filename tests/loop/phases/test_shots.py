"""Whole runs whose rates come from shots: poor networks, inertia, paths and routes."""

import json
import shutil

import mdtraj
import numpy as np
import pytest
from launching import ROOT, TINY

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.definition.reading import read_definition
from parallel_ais.training.objectives.committor import CommittorObjective

REFERENCE = ROOT / "tests" / "reference"
RATES = json.loads((REFERENCE / "rates.json").read_text())
RATES |= json.loads((REFERENCE / "hard" / "rates.json").read_text())
SHORT = {"training.iterations": 45, "estimate.relative_error": 0.025}


def assert_right(run, name, time_scale=1.0):
    assert run.trusted, run.warnings
    for quantity in ("reactive_flux", "k_ab", "k_ba"):
        (value, stderr), truth = run.estimate(quantity), RATES[name][quantity] / time_scale
        error = np.hypot(stderr, truth * RATES[name].get("relative_stderr", 0))
        assert abs(value - truth) < 4 * error and stderr < 0.04 * value, quantity


@pytest.mark.statistical
@pytest.mark.slow(seconds=7)
def test_a_network_whose_own_flux_is_three_times_too_high_gives_the_true_rates(
    tmp_path, monkeypatch
):
    """Even if its bound is at first taken for a tight one."""
    monkeypatch.setattr("parallel_ais.loop.phases.shooting.calibration._TIGHT", 3.0)
    settings = {"training.iterations": 1, "estimate.relative_error": 0.03}
    settings |= {"system.path": [[0.0, 1.1], [0.5, 0.6]]}
    run = parallel_ais.run("muller-brown", tmp_path, settings=settings)
    assert run.variational_flux.value > 3 * RATES["muller-brown"]["reactive_flux"]
    assert_right(run, "muller-brown")
    assert run.result["method"]["shots"] == "two-way"
    assert "excess" in run.result["rough_q"] and "q is rough" in run.result["notes"][0]


@pytest.mark.statistical
@pytest.mark.slow(seconds=5)
def test_the_excess_of_a_tight_bound_is_measured_and_taken_off(tmp_path, monkeypatch):
    monkeypatch.setattr(CommittorObjective, "first_targets", lambda _, x, z: (x, z + 0.8))
    monkeypatch.setattr("parallel_ais.loop.phases.shooting.calibration._TIGHT", 3.0)
    settings = {"training.iterations": 0, "estimate.relative_error": 0.01}
    run = parallel_ais.run("double-well", tmp_path, settings=settings)
    assert run.result["method"]["shots"] == "excess"
    assert run.variational_flux.value > 1.1 * RATES["double-well"]["reactive_flux"]
    assert_right(run, "double-well")


@pytest.mark.long
@pytest.mark.statistical
@pytest.mark.slow(seconds=9)
def test_muller_brown_beside_four_more_coordinates(tmp_path):
    energy = (
        "-200*exp(-(u - 1)^2 - 10*v^2) - 100*exp(-u^2 - 10*(v - 0.5)^2)"
        "- 170*exp(-6.5*(u + 0.5)^2 + 11*(u + 0.5)*(v - 1.5) - 6.5*(v - 1.5)^2)"
        "+ 15*exp(0.7*(u + 1)^2 + 0.6*(u + 1)*(v - 1) + 0.7*(v - 1)^2)"
        "+ 200*((x1 - x2)^2 + (x3 - x4)^2 + x5^2 + x6^2)"
    )
    states = {
        name: {
            "condition": f"(u - ({u}))^2 + (v - {v})^2 < 0.01",
            "start": np.array([u, u, v, v, 0, 0]) / np.sqrt(2),
        }
        for name, u, v in (("A", -0.558, 1.441), ("B", 0.623, 0.028))
    }
    problem = {
        "system": {"beta": 0.1, "dimension": 6, "potential": energy},
        "parameters": {"u": "(x1 + x2)/sqrt(2)", "v": "(x3 + x4)/sqrt(2)"},
        "states": states,
    }
    assert_right(parallel_ais.run(problem, tmp_path, settings=SHORT), "muller-brown")


@pytest.mark.statistical
def test_inertia_gives_the_published_rate_at_any_mass(tmp_path):
    """Four times the mass at half the friction is the same motion, twice as slow."""
    settings = SHORT | {"system.masses": 4, "dynamics.friction": 0.15}
    run = parallel_ais.run(REFERENCE / "hard" / "van-erp.toml", tmp_path, settings=settings)
    assert_right(run, "van-erp", time_scale=2)
    assert run.result["dynamics"] == "langevin" and "variational_flux" not in run.result


@pytest.mark.statistical
@pytest.mark.slow(seconds=10)
def test_a_potential_that_jumps_is_extrapolated_at_first_order(tmp_path):
    system = {"beta": 3, "coordinates": ["x"], "bounds": {"x": [-1.5, 1.5]}, "gradient": False}
    problem = {
        "system": system | {"potential": "step(0.25 - abs(x))"},
        "states": {
            "A": {"condition": "x < -0.9", "start": [-1]},
            "B": {"condition": "x > 0.9", "start": [1]},
        },
    }
    settings = {"training.iterations": 20, "estimate.relative_error": 0.025}
    run = parallel_ais.run(problem, tmp_path, settings=settings)
    truth = 1 / 3 / (2.5 + 0.5 * np.exp(-3)) / (1.3 + 0.5 * np.exp(3))
    assert run.trusted and run.result["diagnostics"]["time_step_order"] == 1
    assert abs(run.reactive_flux.value - truth) < 4 * run.reactive_flux.stderr


@pytest.fixture(scope="module")
def holes(tmp_path_factory):
    settings = {"training.iterations": 60, "estimate.relative_error": 0.012}
    return parallel_ais.run("three-hole-cold", tmp_path_factory.mktemp("holes"), settings=settings)


@pytest.mark.statistical
@pytest.mark.slow(seconds=20)
def test_routes_and_durations_match_a_grid(holes):
    from parallel_ais.assembly.build import build_problem
    from scripts.grid_solution import solve_problem

    problem = build_problem(read_definition({"system": {"builtin": "three-hole-cold"}}))
    grid = solve_problem(problem, [-2.5, 2.5, -2, 3], 200)
    x, y = np.meshgrid(np.linspace(-2, 2, 201), np.linspace(-1.5, 2.6, 200))
    points = np.array([x.ravel(), y.ravel()])
    density = np.exp(-problem.beta * problem.potential.field(points)[0]).reshape(x.shape)
    q = grid.q(points.T).reshape(x.shape)
    current = density[:, 100] * (q[:, 101] - q[:, 99])
    upper, lower = holes.result["mechanism"]["routes"]
    assert upper["crossing"][1] > 1 and lower["crossing"][1] < 0
    share = current[y[:, 0] > 0.4].sum() / current.sum()
    assert upper["share"]["value"] == pytest.approx(share, abs=0.09)  # Seeds scatter by 0.025.
    # The share of time on the way from A to B is the flux times the mean duration.
    duration = np.average(q * (1 - q), weights=density) / grid.rates["reactive_flux"]
    assert holes.result["mechanism"]["duration"]["value"] == pytest.approx(duration, rel=0.2)


@pytest.mark.slow(seconds=7)
@pytest.mark.usefixtures("undrawn_figures")
def test_paths_lead_from_a_to_b_and_reach_the_report_and_a_viewer(holes):
    paths = parallel_ais.load(holes.path).transition_paths()
    assert len(paths) > 300 and sum(path.weight for path in paths) == pytest.approx(1)
    for path in paths:
        assert np.hypot(*(path.x[[0, -1]] - [[-1, 0], [1, 0]]).T).max() < 0.4
        assert path.time[0] == 0 and (np.diff(path.time) > 0).all()
    assert "a colour for each route" in parallel_ais.write_report(holes.path).read_text()
    parallel_ais.export(holes)
    with mdtraj.formats.XYZTrajectoryFile(holes.path / "export/paths/route-2-path-1.xyz") as file:
        frames = file.read()[:, 0, :2]
    assert any(
        p.route == 1 and p.x.shape == frames.shape and np.allclose(p.x, frames, atol=1e-5)
        for p in paths
    )


def test_a_resume_turns_shots_on_and_off(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "run")
    before = parallel_ais.load(folder)
    assert before.variational_flux == before.reactive_flux and not before.transition_paths()
    run = parallel_ais.resume(folder, settings={"estimate.shots": True})
    assert run.result["method"]["shots"] != "none" and run.transition_paths()
    run = parallel_ais.resume(folder, settings={"estimate.shots": False})
    assert run.variational_flux == run.reactive_flux and not run.transition_paths()
    assert "upper bounds" in run.result["notes"][-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("dynamics.kind=langevin", "needs dynamics.friction"),
        ("dynamics.friction=2 system.mobility=3", "Give system.masses"),
        ("dynamics.kind=langevin dynamics.friction=1 estimate.shots=false", "Only shots"),
        ("dynamics.kind=langevin dynamics.friction=1 objective.kind=penalty", "'committor'"),
        ("dynamics.friction=-1", "greater than 0"),
    ],
)
def test_dynamics_that_make_no_sense_are_refused(settings, message, tmp_path, capsys):
    assert main(["run", "double-well", "--out", str(tmp_path), "--set", *settings.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_limit_on_the_energy_needs_inertia_and_must_be_reachable(tmp_path):
    problem = REFERENCE / "hard" / "van-erp.toml"
    for settings, message in (
        ({"dynamics.kind": "overdamped", "states.A.max_energy": 0}, "counts the kinetic"),
        ({"states.A.max_energy": -1.5}, "nothing could arrive"),
    ):
        with pytest.raises(parallel_ais.InputError, match=message):
            parallel_ais.run(problem, tmp_path, settings=TINY | settings)
