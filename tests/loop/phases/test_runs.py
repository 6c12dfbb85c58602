"""Whole runs, short ones, against the reference solutions."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.config.policy import Policy
from parallel_ais.definition.settings import Settings
from parallel_ais.problems.builtins import BUILTINS
from parallel_ais.sampling.first_path import best_paths
from parallel_ais.sampling.scales import thermal_widths
from parallel_ais.sampling.strings import find_strings

REFERENCE = Path(__file__).parents[2] / "reference"
RATES = json.loads((REFERENCE / "rates.json").read_text())
SHORT = {"training.iterations": 60, "estimate.relative_error": 0.02}


@pytest.fixture(scope="module")
def well(tmp_path_factory):
    return parallel_ais.run("double-well", tmp_path_factory.mktemp("well") / "run", settings=SHORT)


def rms_error(run, name):
    table = np.loadtxt(REFERENCE / f"{name}.flux.csv", delimiter=",", skiprows=1)
    return np.sqrt(np.mean((run.q(table[:, :-1]) - table[:, -1]) ** 2))


def assert_matches_reference(run, name, rms):
    assert run.trusted and not run.result["diagnostics"]["training_undone"], run.warnings
    for quantity in ("reactive_flux", "k_ab", "k_ba"):
        value, stderr = run.estimate(quantity)
        assert abs(value - RATES[name][quantity]) < 4 * stderr < 0.15 * value
    assert rms_error(run, name) < rms


@pytest.mark.statistical
def test_double_well(well):
    assert_matches_reference(well, "double-well", 1e-3)
    value, stderr = well.estimate("free_energy_difference")
    assert (
        abs(value - np.log(RATES["double-well"]["k_ba"] / RATES["double-well"]["k_ab"]))
        < 4 * stderr
    )


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow
def test_three_hole_cold_finds_the_detour(tmp_path):
    run = parallel_ais.run("three-hole-cold", tmp_path, settings={"estimate.relative_error": 0.03})
    assert_matches_reference(run, "three-hole-cold", 0.01)


@pytest.mark.statistical
def test_weighted_samples_and_profile_are_boltzmann(well):
    grid = np.linspace(-2, 2, 20_001)
    density = np.exp(-10 * ((1 - grid**2) ** 2 + grid / 10))
    density /= density.sum()
    x, weight = well.samples["x"][:, 0], well.samples["weight"]
    for low, high in ((-2, -1), (-0.1, 0.1), (0.5, 2)):
        exact = density[(grid > low) & (grid < high)].sum()
        # So few snapshots can be 16% off. Without their weights, they are off by a factor.
        assert weight[(x > low) & (x < high)].sum() == pytest.approx(exact, rel=0.3)
    profile = {key: np.array(column) for key, column in well.result["free_energy_profile"].items()}
    middle, z = np.argmin(np.abs(profile["z"])), well.z(grid)
    exact = -np.log(density[np.abs(z - profile["z"][middle]) < 0.2].sum() / 0.4)
    assert abs(profile["value"][middle] - exact) < 0.02 + 4 * profile["stderr"][middle] < 0.3


@pytest.mark.statistical
def test_transition_states_lie_on_the_barrier(well):
    table = np.loadtxt(well.path / "transition_states.csv", delimiter=",", skiprows=1)
    assert (
        len(table) > 50
        and np.abs(table[:, 1] - 0.5).max() <= 0.1
        and np.abs(table[:, 0]).max() < 0.1
    )


def test_a_loaded_run_is_the_run(well):
    loaded, x = parallel_ais.load(well.path), np.linspace(-0.5, 0.5, 7)
    np.testing.assert_array_equal(loaded.q(x), well.q(x))
    differences = (loaded.q(x + 1e-3) - loaded.q(x - 1e-3)) / 2e-3
    np.testing.assert_allclose(loaded.gradient(x)[:, 0], differences, rtol=5e-3)
    assert loaded.k_ab == well.k_ab
    with pytest.raises(parallel_ais.InputError, match=r"shape \(n, 1\)"):
        loaded.q(np.zeros((3, 2)))


def test_evaluate_prints_csv(well, capsys):
    points = REFERENCE / "double-well.flux.csv"
    assert main(["evaluate", str(well.path), str(points)]) == 0
    printed = np.genfromtxt(capsys.readouterr().out.splitlines(), delimiter=",", names=True)
    np.testing.assert_allclose(
        printed["q"], np.loadtxt(points, delimiter=",", skiprows=1)[:, 1], atol=2e-3
    )


def test_exported_models_need_only_torch(well, tmp_path):
    assert main(["export", str(well.path), "--out", str(tmp_path)]) == 0
    script = (
        "import sys, torch; sys.modules['parallel_ais'] = None\n"
        "x = torch.tensor([[-1.0], [0.1], [0.3]], requires_grad=True)\n"
        "q, z = torch.jit.load('q.pt')(x), torch.jit.load('z.pt')(x); q.sum().backward()\n"
        "print([q.tolist(), z.tolist(), x.grad[:, 0].tolist()])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    x = [-1.0, 0.1, 0.3]
    expected = [well.q(x), well.z(x), well.gradient(x)[:, 0]]
    np.testing.assert_allclose(json.loads(printed), expected, rtol=1e-4, atol=1e-5)


def test_a_run_can_start_from_another(well, tmp_path):
    settings = {"network.start_from": str(well.path), "system.beta": 11.0, "training.iterations": 0}
    run = parallel_ais.run("double-well", tmp_path, settings=settings | {"estimate.max_steps": 1e5})
    np.testing.assert_array_equal(run.q([0.1, 0.2]), well.q([0.1, 0.2]))


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow
def test_any_torch_network_trains_on_the_batched_path(tmp_path):
    def network(inputs):
        return torch.nn.Sequential(
            torch.nn.Linear(inputs, 12), torch.nn.Tanh(), torch.nn.Linear(12, 1)
        )

    settings = {
        "network.module": network,
        "windows.count": 8,
        "training.iterations": 45,
        "estimate.relative_error": 0.03,
    }
    run = parallel_ais.run("double-well", tmp_path, settings=settings)
    assert run.result["method"]["path"].startswith("Batched path: the network")
    assert_matches_reference(run, "double-well", 0.01)
    assert parallel_ais.load(tmp_path, {"network.module": network}).q([0.1]) == run.q([0.1])


def test_an_existing_run_is_not_overwritten(well, capsys):
    before = (well.path / "result.json").read_bytes()
    assert main(["run", "double-well", "--out", str(well.path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (well.path / "result.json").read_bytes() == before


@pytest.mark.parametrize(
    ("problem", "sabotage", "code", "cure"),
    [
        (
            "muller-brown-cold",
            "windows.count=3 training.iterations=45",
            "window_count",
            "windows.count",
        ),
        (
            "muller-brown",
            "training.iterations=5 estimate.shots=false",
            "training",
            "training.iterations",
        ),
        (
            "muller-brown",
            "sampling.step_size=0.001 training.iterations=45",
            "step_size",
            "sampling.step_size",
        ),
    ],
)
@pytest.mark.statistical
@pytest.mark.slow
def test_sabotage_is_found_out(problem, sabotage, code, cure, tmp_path, capsys):
    arguments = ["run", problem, "--out", str(tmp_path), "--set", "estimate.max_steps=5e6"]
    assert main(arguments + sabotage.split()) == 3
    result = json.loads((tmp_path / "result.json").read_text())
    assert not result["trusted"] and cure in result["warnings"][result["warning_codes"].index(code)]
    assert "NOT TO BE TRUSTED" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "barrier"), [("muller-brown", 0.1 * (146.70 - 40.665)), ("allen-cahn", 5 * 4.6727)]
)
def test_first_path_crosses_the_saddle(name, barrier):
    problem = BUILTINS[name].build(name, BUILTINS[name].beta, **BUILTINS[name].parameters)
    widths, bends = thermal_widths(problem), Policy(problem, Settings()).strings_per_bend()
    paths = best_paths(problem, find_strings(problem, widths, bends), widths)
    assert paths.energy[0].max() == pytest.approx(barrier, abs=0.1)
