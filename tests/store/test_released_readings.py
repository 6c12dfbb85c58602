"""Runs that release 0.8.0 (fa4449c) began from files that are read otherwise today.

They were stored by `scripts/freeze_release.py --only-begun`. Never regenerate them.
"""

import json
import shutil

import numpy as np
import pytest
from frozen_runs import READINGS, unpacked

import parallel_ais
from parallel_ais.assembly.molecules.sources import read_source
from parallel_ais.definition.reading import read_definition
from parallel_ais.outputs.pooling import pool
from parallel_ais.readers.doubts import InputWarning
from parallel_ais.store.folder import RunFolder

INPUTS = READINGS / "inputs"
pytestmark = pytest.mark.filterwarnings(
    "ignore::parallel_ais.readers.doubts.InputWarning", "ignore:WARNING. duplicate atom"
)


def assert_has_its_q(place):
    expected = json.loads((place / "q.json").read_text())
    run = parallel_ais.load(place / "begun")
    np.testing.assert_allclose(run.q(expected["points"]), expected["begun"], rtol=1e-3, atol=1e-9)
    return run


@pytest.mark.parametrize(
    ("name", "said"),
    [("renumbered", "'residue 2 to 4' meant atoms 2, 3, 4"), ("ambiguous", "'CH3' meant atom 1")],
)
@pytest.mark.slow(seconds=3)
def test_a_run_keeps_the_atoms_that_its_names_meant(name, said, tmp_path):
    folder = unpacked(name, tmp_path, READINGS) / "begun"
    with pytest.warns(InputWarning, match=said):
        assert_has_its_q(tmp_path)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.resume(folder)
    assert json.loads((folder / "run.json").read_text())["format_version"] > 2
    assert_has_its_q(tmp_path)


@pytest.mark.parametrize(
    ("name", "refusal"),
    [("dropped", "its condition"), ("guessed", "misread a file"), ("refused", "not supported")],
)
@pytest.mark.usefixtures("undrawn_figures")
def test_a_run_on_misread_files_opens_but_is_not_continued(name, refusal, tmp_path):
    folder = unpacked(name, tmp_path, READINGS) / "begun"
    before = sorted(folder.iterdir())
    with pytest.warns(InputWarning, match="is opened as the release that made it read"):
        run = assert_has_its_q(tmp_path)
    assert sorted(folder.iterdir()) == before
    assert parallel_ais.write_report(run).exists()
    with pytest.raises(parallel_ais.InputError, match=refusal):
        parallel_ais.resume(folder)


def test_the_earlier_reading_does_not_hide_a_file_that_has_changed(tmp_path):
    folder = unpacked("guessed", tmp_path, READINGS) / "begun"
    moved = {}
    for state, name in (("A", "closed.gro"), ("B", "open.gro")):
        (tmp_path / name).write_text((INPUTS / name).read_text().replace("CU", "NI"))
        moved[f"states.{state}.structure"] = tmp_path / name
    with pytest.raises(parallel_ais.InputError, match="no longer gives"):
        parallel_ais.load(folder, moved)


def test_a_run_goes_on_once_the_user_confirms_the_elements_that_it_had(tmp_path):
    folder = unpacked("guessed", tmp_path, READINGS) / "begun"

    def resume(symbol):
        elements = dict.fromkeys(("CU1", "CU2", "CU3"), symbol)
        parallel_ais.resume(folder, settings={"molecule.elements": elements})

    with pytest.raises(parallel_ais.InputError, match="no longer gives"):
        resume("Cu")
    with pytest.raises(parallel_ais.RunStopped):
        resume("C")
    assert_has_its_q(tmp_path)


def test_pool_tells_apart_runs_whose_names_meant_other_atoms(tmp_path):
    old = unpacked("renumbered", tmp_path, READINGS) / "begun"
    shutil.copy(unpacked("openmm", tmp_path / "other") / "finished" / "result.json", old)
    new = RunFolder(shutil.copytree(old, tmp_path / "new"))
    new.write_definition(new.read_definition())  # the same words, as today's release stores them
    first, second = (row["label"] for row in pool([old, new.path]))
    assert "phi=[2, 3, 4, 5]" in first and 'phi=["2:CA",' in second


def selector_of(tmp_path, edit):
    folder = shutil.copytree(INPUTS, tmp_path / "inputs")
    for name in ("topol.top", "trans.gro", "gauche.gro"):
        (folder / name).write_text(edit((folder / name).read_text()))
    definition = read_definition(folder / "renumbered.toml")
    return read_source(definition.molecule, definition.states, True).selector


def test_a_problem_file_that_counts_residues_from_1_works_or_is_warned(tmp_path):
    selector = selector_of(tmp_path, str)  # its residues have the numbers 2 to 7
    with pytest.warns(InputWarning, match=r"no residue's own number.*\(atom 1\)"):
        assert selector.one("1:CA") == 0
    with pytest.warns(InputWarning, match=r"\(atom 2\). By counting .* \(atom 3\)"):
        assert selector.one("3:CA") == 1


def test_a_name_stays_one_atom_where_copies_of_a_molecule_share_their_numbers(tmp_path):
    def doubled(text):
        if "[ molecules ]" in text:
            return text.replace("CHAIN 1\n", "CHAIN 2\n").replace("CB 2 BEA", "CB 1 BEA")
        title, _, *atoms, box = text.replace("2BEA", "1BEA").splitlines()
        copy = [f"{atom[:36]}{float(atom[36:]) + 1:8.3f}" for atom in atoms]
        return "\n".join([title, "12", *atoms, *copy, box, ""])

    selector = selector_of(tmp_path, doubled)
    with pytest.warns(InputWarning, match=r"\(atom 1\). By the files' own names .* \(atom 7\)"):
        assert selector.one("1:CA") == 0
    with pytest.warns(InputWarning, match="only some of them"):
        assert selector.some("residue 1") == [0, 6]
