"""Objects in place of files, taking up a folder, and progress."""

import io
import shutil
import sys
from types import SimpleNamespace

import ase.io
import mdtraj
import numpy as np
import openmm
import pytest
from ase.constraints import FixAtoms
from known_systems import double_well
from launching import ROOT, TINY, Stopping, assert_same_run
from openmm import app

import parallel_ais
from parallel_ais.errors import InputError

ALANINE = ROOT / "examples" / "alanine_dipeptide"


def alanine(a, b, **molecule):
    molecule |= {"temperature": 300, "dihedrals": {"phi": [5, 7, 9, 15]}}
    states = {"A": {"structure": a, "condition": "-3 < phi < -1"}}
    return {
        "molecule": molecule,
        "states": states | {"B": {"structure": b, "condition": "0.8 < phi < 1.5"}},
    }


@pytest.mark.slow(seconds=5)
def test_objects_give_what_their_files_give():
    prmtop, a, b = (str(ALANINE / n) for n in ("alanine-dipeptide.prmtop", "c7eq.pdb", "c7ax.pdb"))
    system, pdb = app.AmberPrmtopFile(prmtop).createSystem(), app.PDBFile(b)
    problems = [
        alanine(a, b, prmtop=prmtop, platform="Reference"),
        alanine(mdtraj.load(a), pdb.positions, system=system, pdb=pdb, platform="Reference"),
        alanine(ase.io.read(a), mdtraj.load(b).xyz[0], prmtop=prmtop, platform="Reference"),
    ]
    by_files, *others = (parallel_ais.check(each, trials=False) for each in problems)
    for other in others:
        assert other.energies == pytest.approx(by_files.energies, abs=1e-2)
    with pytest.raises(InputError, match=r"states\.A\.structure: .* has 2\. Choose one"):
        parallel_ais.check(alanine(mdtraj.load([a, a]), b, prmtop=prmtop))


def test_an_object_keeps_its_residue_numbers():
    pdb = app.PDBFile(str(ALANINE / "c7eq.pdb"))
    for residue in pdb.topology.residues():
        residue.id = str(int(residue.id) + 1)
    system = app.AmberPrmtopFile(str(ALANINE / "alanine-dipeptide.prmtop")).createSystem()
    problem = alanine(pdb, str(ALANINE / "c7ax.pdb"), system=system, platform="Reference")
    problem["molecule"]["distances"] = {"gap": ["3:N", 1]}
    gap = np.linalg.norm((pdb.positions[6] - pdb.positions[0])._value)
    assert parallel_ais.check(problem, trials=False).measures["gap"]["A"] == pytest.approx(gap)


@pytest.mark.slow(seconds=6)
def test_a_run_keeps_its_objects_even_when_it_is_moved(tmp_path):
    slab = ase.io.read(ROOT / "examples" / "surface_hop" / "slab.extxyz")
    slab.set_constraint(FixAtoms(range(20)))
    problem, settings = (
        ROOT / "examples" / "surface_hop" / "problem.toml",
        {"states.A.structure": slab},
    )
    with pytest.raises(InputError, match="System"):
        refused = settings | {"molecule.calculator": None, "molecule.system": openmm.System()}
        parallel_ais.run(problem, tmp_path / "a", settings=refused)
    assert not (tmp_path / "a").exists()
    parallel_ais.run(problem, tmp_path / "a", settings=settings | {"run.max_force_calls": 10})
    run = parallel_ais.load(shutil.move(tmp_path / "a", tmp_path / "b"))
    assert run.problem.whole.fixed.all(axis=1).sum() == 20
    assert run.measure("displacement(all)", slab) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow(seconds=4)
def test_the_same_call_begins_resumes_loads_and_extends_but_takes_up_no_other_run(tmp_path):
    problem, folder = double_well(3), tmp_path / "run"
    del problem["states"]["B"]["start"]  # the run adds one to what it stores

    def run(settings=(), **more):
        return parallel_ais.run(
            problem, folder, settings=TINY | dict(settings), resume=True, **more
        )

    with pytest.raises(parallel_ais.RunStopped):
        run({"run.wall_time": 1000}, listener=Stopping(lambda s: s["phase"] == "training"))
    first = run()
    assert_same_run(folder, parallel_ais.run(problem, tmp_path / "whole", settings=TINY).path)
    written = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    assert run({"run.wall_time": 50}, seed=1).k_ab == first.k_ab
    assert written == {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    for key, value in {"system.beta": 4, "run.seed": 2, "windows.count": None}.items():
        with pytest.raises(InputError, match=f"holds a run with another {key}"):
            run({key: value})
    problem["states"]["A"]["condition"] = "x < -0.8"
    with pytest.raises(InputError, match=r"another states\.A\.condition"):
        run()
    problem["states"]["A"]["condition"] = "x < -0.9"
    longer = run({"estimate.max_steps": 1e6}).result["diagnostics"]["estimate_rounds"]
    assert longer > first.result["diagnostics"]["estimate_rounds"]


def test_progress_shows_in_a_terminal_and_a_notebook_but_not_in_a_log(tmp_path, monkeypatch):
    def shown(is_a_terminal, **more):
        monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
        stream.isatty = lambda: is_a_terminal
        parallel_ais.run(double_well(3), tmp_path, settings=TINY, overwrite=True, **more)
        return stream.getvalue()

    assert "4 windows" in shown(True) and not shown(False) and not shown(True, progress=False)
    lines = []
    line = SimpleNamespace(update=lambda content, raw: lines.append(content["text/plain"]))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: line)
    )
    assert not shown(False) and "finished" in lines[-1] and np.size(lines) > 2
