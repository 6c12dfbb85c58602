"""Sweeps: their answer against quadrature, stopping and going on, and what they refuse."""

import csv
import json
import os
import runpy
import warnings

import numpy as np
import openmm
import pytest
from known_systems import double_well, exact_double_well_flux
from launching import PROGRAM, ROOT, TINY, assert_same_run, call, flags, start, wait_for

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.outputs.pooling import pool
from parallel_ais.readers.doubts import InputWarning
from parallel_ais.sweeps import running
from parallel_ais.sweeps.plan import parse_over, plan


@pytest.mark.long
@pytest.mark.slow(seconds=8)
@pytest.mark.statistical
def test_five_temperatures_give_the_slope_of_quadrature(tmp_path):
    betas = [5, 6, 7, 8, 9]
    summary = parallel_ais.sweep(
        double_well(1), tmp_path, "system.beta", betas, settings={"estimate.relative_error": 0.03}
    )
    exact = np.log([2 * exact_double_well_flux(beta) for beta in betas])
    energy = summary["arrhenius"]["k_ab"]["activation_energy"]
    assert abs(energy["value"] + np.polyfit(betas, exact, 1)[0]) < 4 * energy["stderr"] < 0.08
    with open(tmp_path / "sweep.csv") as file:
        rates = [float(row["k_ab"]) for row in csv.DictReader(file)]
    assert np.log(rates) == pytest.approx(exact, abs=0.15)
    assert json.loads((tmp_path / "sweep.json").read_text())["arrhenius"] == summary["arrhenius"]
    assert (tmp_path / "sweep.png").exists() and (tmp_path / "sweep.pdf").exists()


@pytest.mark.slow(seconds=12)
def test_a_killed_sweep_loses_nothing_and_repeats_nothing(tmp_path):
    def command(out):
        settings = flags(TINY | {"run.checkpoint_every": 1e-3})
        return ["sweep", "double-well", "--over", "system.beta=2,3,4", "--out", str(out), *settings]

    killed, whole = tmp_path / "killed", tmp_path / "whole"
    job = start(PROGRAM + command(killed))
    wait_for((killed / "beta-3_seed-1" / "checkpoint.previous.npz").exists)
    job.kill(), job.communicate()
    assert not (killed / "sweep.json").exists()
    written = {path: path.stat().st_mtime_ns for path in (killed / "beta-2_seed-1").iterdir()}
    assert main(command(killed)) == main(command(whole)) in (0, 3)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    for beta in (2, 3, 4):
        assert_same_run(killed / f"beta-{beta}_seed-1", whole / f"beta-{beta}_seed-1")
    assert (killed / "sweep.csv").read_text() == (whole / "sweep.csv").read_text()
    assert main([*command(killed), "system.mobility=2"]) == 2


@pytest.mark.slow(seconds=4)
def test_seeds_that_inherit_are_pooled_and_each_has_its_own_ancestor(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "is_worth_inheriting", lambda result: True)
    given = double_well(1), tmp_path, "system.kT", [0.5, 0.4]
    summary = parallel_ais.sweep(*given, seeds=2, settings=TINY)
    folders = [tmp_path / name for point in summary["points"] for name in point["folders"]]
    runs = [parallel_ais.load(folder) for folder in folders]
    assert [run.settings.network.start_from for run in runs] == [None, None, *map(str, folders[:2])]
    assert len({run.result["seed"] for run in runs}) == 4 and len(pool(folders)) == 2
    assert parallel_ais.sweep(*given, seeds=2, settings=TINY, inherit=False) == summary


def test_only_a_dear_network_is_inherited():
    calls = {"total": 100, "training": 60}
    dear = {"trusted": True, "method": {}, "force_calls": calls}
    others = [{"trusted": False}, {"force_calls": calls | {"training": 15}}]
    others += [{"method": {"coordinate": "states"}}, {"method": {"coordinate": "network"}}]
    found = [running.is_worth_inheriting(dear | each) for each in [{}, *others]]
    assert found == [True, False, False, False, True]


@pytest.mark.slow(seconds=5)
def test_a_task_of_the_array_does_its_own_run(tmp_path):
    out = tmp_path / "a sweep"
    words = ["sweep", "double-well", "--over", "system.beta=2,3", "--out", str(out), "--seeds", "2"]
    assert main([*words, "--slurm", *flags(TINY)]) == 0
    script = out / "sweep.sbatch"
    assert "--array=1-4" in script.read_text()
    done = call(["bash", script], LAUNCH="", SLURM_ARRAY_TASK_ID="3", SITE=os.devnull)
    assert done.returncode in (0, 3), done.stderr
    assert [path.parent.name for path in out.glob("*/result.json")] == ["beta-3_seed-1"]


def test_values_are_split_at_commas_outside_brackets_and_keep_their_seeds(tmp_path):
    assert parse_over("network.hidden=[8, 8],[4]") == ("network.hidden", [[8, 8], [4]])
    assert parse_over("molecule.temperature=300 K, 3.5e2")[1] == ["300 K", 350]
    few, more = (plan("double-well", tmp_path, "system.beta", v, 1, ()) for v in ([4], [3, 4.0]))
    assert (
        few[0].folder == more[1].folder
        and few[0].definition.settings == more[1].definition.settings
    )
    for key, values, words in [
        ("system.beta", [4, 4.0], "given twice"),
        ("run.seed", [1, 2], "--seeds"),
        ("windows.count", [4, -1], "With windows.count = -1"),
    ]:
        with pytest.raises(InputError, match=words):
            plan("double-well", tmp_path, key, values, 1, ())


def test_a_parameter_that_nothing_uses_warns_and_cannot_be_swept(tmp_path):
    problem = double_well(3)
    problem["system"] |= {"name": "pull", "potential": "height*(1 - x^2)^2"}
    problem["parameters"] = {"height": "2*half", "half": 1, "scale": 2, "far": "scale*x"}
    with warnings.catch_warnings(action="error"):
        assert len(plan(problem, tmp_path, "parameters.half", [1, 2], 1, ())) == 2
    problem["parameters"]["pull"] = 1
    with pytest.warns(InputWarning, match=r"No formula uses parameters\.pull"):
        read_definition(problem)
        for name in ("pull", "scale"):
            with pytest.raises(InputError, match="every point would have the same rate"):
                parallel_ais.sweep(problem, tmp_path / "out", f"parameters.{name}", [1, 2])
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore::parallel_ais.readers.doubts.InputWarning")
def test_so_does_one_in_an_openmm_system(tmp_path):
    def system(used, idle):
        made, force = openmm.System(), openmm.CustomBondForce("pull*r")
        force.addGlobalParameter("pull", used), force.addGlobalParameter("push", idle)
        made.addForce(force)
        return made

    states = {name: {"structure": "a.pdb", "condition": "x1 < 0"} for name in "AB"}
    problem = {"molecule": {"system": system(0, 0), "temperature": 300}, "states": states}
    with pytest.warns(InputWarning, match="uses its parameter 'push'"):
        assert plan(problem, tmp_path, "molecule.system", [system(1, 0), system(2, 0)], 1, ())
    with pytest.raises(InputError, match="No force uses their parameter push"):
        plan(problem, tmp_path, "molecule.system", [system(1, 0), system(1, 1)], 1, ())
    with pytest.raises(InputError, match="does not reach the global parameter"):
        plan(problem | {"parameters": {"pull": 0}}, tmp_path, "parameters.pull", [1, 2], 1, ())


@pytest.mark.slow(seconds=8)
def test_the_studies_are_short_and_run(tmp_path):
    studies = {path.stem: path for path in (ROOT / "examples" / "studies").glob("*.py")}
    assert len(studies) == 3 and all(
        len(p.read_text().splitlines()) <= 30 for p in studies.values()
    )
    hop, chain = (
        runpy.run_path(studies[n])["study"] for n in ("arrhenius_of_a_hop", "pulling_a_chain")
    )
    for name, study, values in (("hop", hop, [400]), ("chain", chain, [0, 2])):
        summary = study(tmp_path / name, values, {"run.max_force_calls": 10})
        assert [point["value"] for point in summary["points"]] == values and not summary["trusted"]
