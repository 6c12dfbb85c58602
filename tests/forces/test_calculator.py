"""An ASE calculator under the contract, and the directory that it works in."""

import gc
from pathlib import Path

import ase.build
import numpy as np
import pytest
from ase.calculators.calculator import CalculationFailed
from ase.calculators.emt import EMT
from ase.calculators.mixing import SumCalculator
from frozen_runs import INPUTS

import parallel_ais
from parallel_ais.forces.calculator import CalculatorForces
from parallel_ais.forces.contract import CountedForces, ForceCount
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
    for name in ("out", "log", "sub/c"):
        (own / name).write_text("new")
    assert (other.in_place_of(tmp_path / "job") / "out").read_text() == "stale"
    workspace.keep_written_files(tmp_path / "kept")
    assert {path.name for path in (tmp_path / "kept").rglob("*")} == {"out", "log", "sub", "c"}
    del workspace
    gc.collect()
    assert not Path(own).exists()
    assert [(tmp_path / n).read_text() for n in ("job/out", "job/sub/c")] == ["stale", "c"]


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


class ThroughFiles(EMT):
    """It builds the path of its input once, and its program reads that in `directory`."""

    def __init__(self, directory, fixed_path=Path):
        super().__init__()
        self.directory, self.input = directory, fixed_path(directory) / "in.npy"

    def calculate(self, atoms, properties, system_changes):
        np.save(self.input, atoms.positions)
        read = atoms.copy()
        read.positions = np.load(Path(self.directory, "in.npy"))
        super().calculate(read, properties, system_changes)


def two_structures():
    atoms = ase.build.bulk("Cu", cubic=True)
    return atoms, np.random.default_rng(1).normal(atoms.positions / 10, 0.01, (2, 4, 3))


@pytest.mark.parametrize("wrap", [lambda own: own, lambda own: SumCalculator([own])])
@pytest.mark.parametrize("directory", ["calc", ".hidden/a/b/c/d", "absolute"])
def test_a_directory_that_an_earlier_calculation_left_is_never_read_stale(
    directory, wrap, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (atoms, x), path = two_structures(), tmp_path / directory
    path.mkdir(parents=True)
    np.save(path / "in.npy", atoms.positions)
    given = path if directory == "absolute" else directory
    found = CalculatorForces(atoms, lambda: wrap(ThroughFiles(given)), Workspace())(x, None)
    np.testing.assert_allclose(found[1], CalculatorForces(atoms, EMT, Workspace())(x, None)[1])
    assert np.array_equal(np.load(path / "in.npy"), atoms.positions) == (directory != "absolute")


def test_a_calculator_that_reads_a_stale_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    atoms, x = two_structures()
    np.save("in.npy", 10 * x[0])
    atoms.write("a.extxyz")
    moved = atoms.copy()
    moved.positions[0] += 0.5
    moved.write("b.extxyz")
    states = {
        "A": {"structure": "a.extxyz", "condition": "displacement(all) < 0.01"},
        "B": {"structure": "b.extxyz", "condition": "displacement(all) > 0.05"},
    }
    molecule = {"temperature": 300, "calculator": ThroughFiles(".", lambda _: tmp_path)}
    with pytest.raises(parallel_ais.InputError, match="the very same forces"):
        parallel_ais.run({"molecule": molecule, "states": states}, "run")


def test_a_wrapped_calculator_forgets_a_force_that_was_not_finite():
    class Once(EMT):
        has_failed = False

        def calculate(self, *arguments):
            super().calculate(*arguments)
            self.results["forces"] *= 1 if self.has_failed else np.nan
            self.has_failed = True

    (atoms, x), count = two_structures(), ForceCount()
    own = CalculatorForces(atoms, lambda: SumCalculator([Once()]), Workspace())
    assert np.isfinite(CountedForces(own, count, own.recover)(x[:1], None)[1]).all()
    assert (count.calls, count.failures) == (2, 1)
