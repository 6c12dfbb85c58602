"""The force calls that a run reports, against counts kept by the forces themselves."""

import ctypes
import runpy
from types import SimpleNamespace

import numba
import openmm
import pytest
from frozen_runs import INPUTS
from known_systems import double_well
from launching import TINY

import parallel_ais
from parallel_ais.compiler.field import LANES

FEW = {"estimate.max_steps": 2e3, "training.iterations": 1}


def total(run):
    calls = dict(run.result["force_calls"])
    assert calls.pop("total") == sum(calls.values())
    return sum(calls.values())


@pytest.mark.slow(seconds=8)
def test_a_calculator_counts_the_same(tmp_path):
    class Counting(runpy.run_path(f"{INPUTS}/calculator.py")["Trimer"]):
        calls = 0

        def check_state(self, atoms, tol=0):  # ASE's own takes longer than these forces
            return ["positions"]

        def calculate(self, *arguments):
            Counting.calls += 1
            super().calculate(*arguments)

    settings = FEW | {"molecule.calculator": Counting}
    run = parallel_ais.run(INPUTS / "calculator.toml", tmp_path, settings=settings)
    assert total(run) == Counting.calls
    calls, figures = run.result["force_calls"], run.result["diagnostics"]
    assert calls["equilibration"] + calls["estimate"] == run.result["method"]["walker_steps"]
    assert calls["shots"] >= figures["shot_steps"] > 0 and 0 < calls["set-up"] < 1000


@pytest.mark.slow(seconds=6)
def test_openmm_counts_the_same_steps(tmp_path, monkeypatch):
    steps, step = [], openmm.LangevinMiddleIntegrator.step
    monkeypatch.setattr(
        openmm.LangevinMiddleIntegrator, "step", lambda self, n: steps.append(n) or step(self, n)
    )
    run = parallel_ais.run(INPUTS / "openmm.toml", tmp_path, settings=FEW)
    # To turn a walker or a shot round takes a force too.
    assert sum(steps) < total(run) < 1.05 * sum(steps)


@pytest.mark.slow(seconds=5)
def test_a_python_potential_counts_the_same(tmp_path):
    points = []

    def energy(x):
        points.append(len(x))
        return (1 - x[:, 0] ** 2) ** 2

    run = parallel_ais.run(
        double_well(3), tmp_path, settings=TINY | FEW | {"system.potential": energy}
    )
    # It is tried on a few points before it becomes a field.
    assert 0 <= sum(points) - total(run) < 10


@pytest.mark.slow(seconds=6)
@pytest.mark.parametrize("gradient", [numba.njit(lambda x: 4 * x * (x * x - 1)), None])
def test_compiled_forces_count_the_same_but_for_idle_lanes(gradient, tmp_path):
    points = []
    count = ctypes.CFUNCTYPE(None)(lambda: points.append(1))

    @numba.njit
    def energy(x):
        count()
        return (1 - x[0] ** 2) ** 2

    given = {"system.potential": energy, "system.gradient": gradient, "estimate.shots": False}
    few = {"training.iterations": 2, "estimate.max_steps": 2e4, "sampling.leapfrog_steps": 2}
    run = parallel_ais.run(double_well(3), tmp_path, settings=TINY | few | given)
    calls = run.result["force_calls"]
    assert 0 <= len(points) - total(run) < LANES * 1500
    assert calls["estimate"] == run.result["diagnostics"]["estimate_rounds"] * 4 * 32 * 2


def test_compiled_shots_cost_their_steps_and_a_finished_run_keeps_its_count(tmp_path):
    run = parallel_ais.run(double_well(3), tmp_path, settings=TINY)
    calls, steps = run.result["force_calls"], run.result["diagnostics"]["shot_steps"]
    assert steps < calls["shots"] < 1.5 * steps and 0 < calls["paths"] < steps
    assert parallel_ais.resume(tmp_path).result["force_calls"] == calls


@pytest.mark.slow(seconds=8)
def test_compiled_forces_keep_to_a_budget_and_show_their_count(tmp_path):
    seen = []
    listener = SimpleNamespace(message=print, update=seen.append)
    settings = {"run.max_force_calls": 3e7, "estimate.relative_error": 1e-4, "sampling.walkers": 32}
    run = parallel_ais.run(double_well(3), tmp_path, settings=settings, listener=listener)
    assert 0.85 * 3e7 < total(run) < 1.05 * 3e7 and run.k_ab.stderr < 0.1 * run.k_ab.value
    assert any("run.max_force_calls" in note for note in run.result["notes"])
    counts = [status["force_calls"] for status in seen]
    assert counts == sorted(counts) and 0 < counts[0] < counts[-1] == total(run)


def test_a_budget_that_buys_no_estimate_stops_the_run_at_a_checkpoint(tmp_path):
    with pytest.raises(parallel_ais.RunStopped, match="There is no rate yet"):
        parallel_ais.run(double_well(3), tmp_path, settings=TINY | {"run.max_force_calls": 1e3})
    lifted = parallel_ais.resume(tmp_path, settings={"run.max_force_calls": "none"})
    assert lifted.k_ab.value > 0
