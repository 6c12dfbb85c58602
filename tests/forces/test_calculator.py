"""An ASE calculator under the contract, and the directory that it works in."""

import gc
from pathlib import Path

import ase.build
import numpy as np
import pytest
from ase.calculators.calculator import CalculationFailed
from ase.calculators.emt import EMT
from frozen_runs import INPUTS

import parallel_ais
from parallel_ais.forces.calculator import CalculatorForces
from parallel_ais.forces.workspace import Workspace

ELECTRONVOLT = 96.4853


def test_a_batch_with_two_cells_has_the_calculators_own_energies_and_forces():
    atoms = ase.build.bulk("Cu", cubic=True)
    atoms.rattle(0.1)
    swollen = atoms.copy()
    swollen.set_cell(1.05 * atoms.cell, scale_atoms=True)
    batch = [atoms, swollen, atoms]
    energies, forces = CalculatorForces(atoms, EMT, Workspace())(
        np.array([each.positions / 10 for each in batch]),
        np.array([each.cell.array / 10 for each in batch]),
    )
    for each, energy, force in zip(batch, energies, forces, strict=True):
        each.calc = EMT()
        assert energy == pytest.approx(ELECTRONVOLT * each.get_potential_energy(), rel=1e-5)
        np.testing.assert_allclose(force, 10 * ELECTRONVOLT * each.get_forces(), rtol=1e-5)


def test_a_workspace_reads_as_the_original_and_leaves_it_as_it_was(tmp_path):
    for name, text in {"job/in": "a", "job/out": "stale", "job/sub/c": "c", "basis/b": "b"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    workspace, other = Workspace(), Workspace()
    own = workspace.in_place_of(tmp_path / "job")
    assert [(own / name).read_text() for name in ("in", "../basis/b", "sub/c")] == ["a", "b", "c"]
    for name in ("out", "log"):
        (own / name).write_text("new")
    assert (other.in_place_of(tmp_path / "job") / "out").read_text() == "stale"
    workspace.keep_written_files(tmp_path / "kept")
    assert {path.name for path in (tmp_path / "kept").iterdir()} == {"out", "log"}
    del workspace
    gc.collect()
    assert not Path(own).exists()
    assert [(tmp_path / n).read_text() for n in ("job/out", "basis/b")] == ["stale", "b"]


def test_a_calculator_that_is_not_set_up_is_refused_with_its_cause_and_its_files(
    tmp_path, monkeypatch
):
    class Unready(EMT):
        def calculate(self, *_):
            Path("program.out").write_text("no licence")
            raise CalculationFailed("the program ended with status 1")

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    settings = {"molecule.calculator": Unready}
    with pytest.raises(parallel_ais.InputError, match=r"fails on A's structure.*status 1") as error:
        parallel_ais.run(INPUTS / "calculator.toml", tmp_path / "run", settings=settings)
    (kept,) = tmp_path.glob("*-failed-*/program.out")
    assert str(kept.parent) in str(error.value) and not (tmp_path / "run").exists()
