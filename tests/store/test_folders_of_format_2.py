"""Run folders that release 0.8.0 (fa4449c) wrote. Never regenerate them."""

import json

import ase.io
import numpy as np
import pytest
from ase.constraints import FixAtoms
from frozen_runs import INPUTS, unpacked

import parallel_ais
from parallel_ais.cli.main import main

KINDS = ("formula", "particles", "molecule", "openmm", "calculator")
UNFINISHED = ("warm-up", "training", "equilibration", "estimate")


def case(kind, phase):
    """Whatever the phase, an engine's estimate begins again, so one phase can stand for all."""
    usual = {"openmm": ("estimate", "finished"), "calculator": ("training",)}
    is_dear = kind in usual and phase not in usual[kind]
    return pytest.param(kind, phase, marks=[pytest.mark.thorough] * is_dear)


@pytest.fixture(autouse=True)
def quicker_ase(monkeypatch):
    """Its test of whether the atoms have moved takes longer than the trimer's forces."""
    monkeypatch.setattr(
        "ase.calculators.calculator.Calculator.check_state", lambda *_: ["positions"]
    )


def stored(folder, name):
    return json.loads((folder / name).read_text())


@pytest.mark.slow(seconds=1)
@pytest.mark.parametrize("kind", KINDS)
def test_each_folder_opens_with_the_q_that_it_had(kind, tmp_path):
    frozen = unpacked(kind, tmp_path)
    expected = stored(frozen, "q.json")
    for phase in (*UNFINISHED, "finished"):
        assert stored(frozen / phase, "status.json")["phase"] == phase
        q = parallel_ais.load(frozen / phase).q(expected["points"])
        np.testing.assert_allclose(q, expected[phase], rtol=1e-3, atol=1e-9)
        assert main(["status", str(frozen / phase)]) == 0


@pytest.mark.slow(seconds=6)
@pytest.mark.parametrize(("kind", "phase"), [case(kind, "finished") for kind in KINDS])
@pytest.mark.usefixtures("undrawn_figures")
def test_a_finished_run_is_whole_and_extends(kind, phase, tmp_path):
    folder = unpacked(kind, tmp_path) / phase
    run, before = parallel_ais.load(folder), stored(folder, "result.json")
    assert run.result == before and before["version"] == "0.8.0"
    np.testing.assert_allclose(run.q(run.samples["x"]), run.samples["q"], rtol=1e-3, atol=1e-9)
    assert len(run.transition_paths()) == before["mechanism"]["paths"]
    assert "<img" in parallel_ais.write_report(folder).read_text()
    if before["method"]["move"] == "engine":
        checkpoint = (folder / "checkpoint.npz").read_bytes()
        assert parallel_ais.resume(folder).result == before
        assert (folder / "checkpoint.npz").read_bytes() == checkpoint
    with pytest.raises(parallel_ais.InputError, match="calls already"):
        parallel_ais.resume(folder, settings={"run.max_force_calls": 100})
    steps = before["method"]["walker_steps"]
    longer = {"estimate.relative_error": 1e-3, "estimate.max_steps": steps}
    x = run.samples["x"]
    q = run.q(x)
    after = parallel_ais.resume(folder, settings=longer).result
    assert after["method"]["walker_steps"] > steps
    assert after["force_calls"]["earlier"] == steps + before["diagnostics"]["shot_steps"]
    np.testing.assert_array_equal(parallel_ais.load(folder).q(x), q)
    if before["method"]["move"] == "engine":  # its estimate begins again, and the old one is kept
        assert parallel_ais.load(folder / "earlier-release").result == before
        assert any("started again" in note for note in after["notes"])


@pytest.mark.slow(seconds=3)
@pytest.mark.parametrize(("kind", "phase"), [case(k, p) for k in KINDS for p in UNFINISHED])
def test_a_stopped_run_resumes_to_the_rate_of_the_finished_one(kind, phase, tmp_path):
    """On the CPU that froze them the bits are the same. On another, this is another seed."""
    folder = unpacked(kind, tmp_path) / phase
    history = (folder / "history.csv").read_text()
    run = parallel_ais.resume(folder, settings={"run.wall_time": "none"})
    assert (folder / "history.csv").read_text().startswith(history)
    then = stored(tmp_path / "finished", "result.json")["k_ab"]
    error = np.hypot(run.k_ab.stderr / run.k_ab.value, then["stderr"] / then["value"])
    assert abs(np.log(run.k_ab.value / then["value"])) < 5 * error < 10


def test_a_stored_run_goes_on_ignoring_the_atoms_that_its_structure_fixes(tmp_path):
    """That release let them move, unless a calculator gave the forces."""
    folder = unpacked("openmm", tmp_path) / "training"
    atoms = ase.io.read(INPUTS / "short.pdb")
    atoms.set_constraint(FixAtoms([0]))
    atoms.write(tmp_path / "short.traj")
    text = (folder / "run.json").read_text()
    (folder / "run.json").write_text(text.replace(f"{INPUTS}/short.pdb", f"{tmp_path}/short.traj"))
    for _ in range(2):  # the first resume writes the folder in today's format
        with pytest.raises(parallel_ais.RunStopped):
            parallel_ais.resume(folder)
        assert not parallel_ais.load(folder).problem.whole.fixed.any()
