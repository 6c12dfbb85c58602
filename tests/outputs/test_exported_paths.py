"""Exported paths, as ASE and MDTraj read them."""

import ase.io
import mdtraj
import numpy as np
import pytest
from frozen_runs import unpacked

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.outputs.trajectories import export_paths, with_frames
from parallel_ais.readers.doubts import InputWarning


@pytest.fixture(scope="module")
def molecule(tmp_path_factory):
    return parallel_ais.load(unpacked("molecule", tmp_path_factory.mktemp("run")) / "finished")


def test_every_format_has_the_frames_and_those_that_can_have_the_times(molecule, tmp_path):
    files = export_paths(molecule, tmp_path, 1, 5)
    stem = files[0].with_suffix("")
    table = np.genfromtxt(f"{stem}.csv", delimiter=",", names=True)
    assert len(table) == 5 and table["time"][0] == 0 and np.all(np.diff(table["time"]) > 0)
    assert not table["interpolated"].any()
    atoms = len(molecule.problem.indices)
    assert len(ase.io.read(f"{stem}.pdb")) == atoms  # its last frame
    assert len(ase.io.read(f"{stem}.pdb", ":")) == len(mdtraj.load(f"{stem}.pdb")) == 5
    images, frames = ase.io.read(f"{stem}.xyz", ":"), mdtraj.load(f"{stem}.xtc", top=f"{stem}.pdb")
    assert [image.info["Time"] for image in images] == pytest.approx(table["time"])
    assert frames.time == pytest.approx(table["time"])
    name = molecule.measures.names[0]
    for points in (images, frames, f"{stem}.pdb", f"{stem}.dcd", frames.xyz):
        assert np.cos(molecule.measure(name, points) - table[name]) == pytest.approx(1, abs=1e-3)
    assert molecule.q(images[2]) == pytest.approx(table["q"][2], abs=1e-3)


def test_any_number_of_frames_keeps_the_ends_and_marks_what_is_made_up(molecule, tmp_path):
    path = max(molecule.transition_paths(), key=lambda path: len(path.time))
    stored = len(path.time)
    for count in (2, 3, stored - 1, stored, stored + 1, 200):
        found, is_made_up = with_frames(molecule, path, count)
        assert len(found.x) == count and np.all(np.diff(found.time) > 0)
        assert found.duration == path.duration and np.array_equal(found.x[0], path.x[0])
        assert is_made_up.sum() == max(count - stored, 0)
        assert np.array_equal(found.x[~is_made_up], path.x[np.isin(path.time, found.time)])
    with pytest.warns(InputWarning, match="straight lines"):
        export_paths(molecule, tmp_path, 1, 70)
    assert main(["export", str(molecule.path), "--frames", "1"]) == 2


def test_evaluate_prints_the_named_measures_after_all_else(molecule, tmp_path, capsys):
    np.save(tmp_path / "x.npy", x := molecule.samples["x"][:3])
    assert main(["evaluate", str(molecule.path), str(tmp_path / "x.npy"), "--gradient"]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    (name,), coordinates = molecule.measures.names, molecule.problem.coordinates
    slopes = [f"dq/d{each}" for each in coordinates]
    assert header.split(",") == [*coordinates, "q", "network_z", *slopes, name]
    expected = [x, molecule.q(x), molecule.z(x), molecule.gradient(x), molecule.measure(name, x)]
    assert np.loadtxt(rows, delimiter=",") == pytest.approx(np.column_stack(expected))
