"""`evaluate` and `Run.q` on structures and trajectories, and the trajectories that a run writes."""

import gzip
import io
import tracemalloc

import ase.io
import mdtraj
import numpy as np
import pytest
from openmm import app
from scipy.spatial.transform import Rotation
from small_molecules import IMPROPER, SKEWED, built, degrees, frame, salt, stored_run, wrapped

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.errors import InputError
from parallel_ais.outputs.molecule_files import write_frames
from parallel_ais.readers.doubts import InputWarning
from parallel_ais.readers.molecules import frames as frame_files
from parallel_ais.readers.molecules.trajectories import stream_frames


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return parallel_ais.load(stored_run(tmp_path_factory.mktemp("alanine") / "run"))


@pytest.fixture(scope="module")
def points(run):
    """C7eq, C7ax and samples between them, around the origin."""
    between = run.samples["x"][np.argsort(np.abs(run.samples["q"] - 0.5))[:4]].reshape(-1, 22, 3)
    found = np.vstack([frame("c7eq").xyz, frame("c7ax").xyz, between])
    return found - found.mean(1, keepdims=True)


def trajectory(positions, box=None, topology=None):
    made = mdtraj.Trajectory(positions, topology or frame("c7eq").topology)
    if box is not None:
        made.unitcell_vectors = np.broadcast_to(box, (len(positions), 3, 3)).copy()
    return made


def saved(made, path):
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(saved(made, path.with_suffix("")).read_bytes()))
    elif path.suffix == ".cif":
        topology = made.topology.to_openmm()
        topology.setPeriodicBoxVectors(made.openmm_boxes(0))
        with path.open("w") as file:
            app.PDBxFile.writeHeader(topology, file)
            for index in range(len(made)):
                app.PDBxFile.writeModel(topology, made.openmm_positions(index), file, index + 1)
    elif path.suffix == ".extxyz":
        symbols = [atom.element.symbol for atom in made.topology.atoms]
        cells = zip(10 * made.xyz, 10 * made.unitcell_vectors, strict=True)
        ase.io.write(path, [ase.Atoms(symbols, x, cell=box, pbc=True) for x, box in cells])
    else:
        made.save(str(path))
    return path


def centred(blocks):
    found = np.vstack(list(blocks))
    found = found.reshape(len(found), -1, 3)
    return found - found.mean(1, keepdims=True)


@pytest.mark.parametrize("suffix", ["pdb", "dcd"])
def test_the_command_prints_a_row_for_each_frame(run, points, suffix, tmp_path, capfd):
    path = saved(trajectory(points), tmp_path / f"frames.{suffix}")
    capfd.readouterr()
    assert main(["evaluate", str(run.path), str(path)]) == 0
    table = np.genfromtxt(io.StringIO(capfd.readouterr().out), delimiter=",", names=True)
    assert table["q"][:2].tolist() == [0, 1]
    np.testing.assert_allclose(table["q"], run.q(points.reshape(-1, 66)), atol=2e-3)
    assert main(["evaluate", str(run.path), str(path), "--degrees"]) == 2


@pytest.mark.parametrize("suffix", "pdb pdb.gz cif gro dcd xtc trr nc extxyz".split())
def test_frames_split_across_a_skewed_box_are_made_whole(run, points, suffix, tmp_path):
    path = saved(trajectory(wrapped(points, SKEWED), SKEWED), tmp_path / f"frames.{suffix}")
    np.testing.assert_allclose(centred(stream_frames(path, run.problem)), points, atol=1.2e-3)


def test_python_takes_files_and_trajectories_with_atoms_in_another_order(run, points, tmp_path):
    flat = points.reshape(-1, 66)
    path = saved(trajectory(points), tmp_path / "frames.trr")
    for method in (run.q, run.z, run.gradient):
        for source in (path, str(path), trajectory(wrapped(points, SKEWED), SKEWED)):
            np.testing.assert_allclose(method(source), method(flat), rtol=1e-3, atol=1e-3)
    lines = saved(trajectory(points), tmp_path / "frames.pdb").read_text().splitlines(True)
    for at in [n for n, line in enumerate(lines) if " HA " in line]:
        lines[at : at + 2] = lines[at + 1], lines[at]
    (tmp_path / "frames.pdb").write_text("".join(lines))
    found = centred(stream_frames(tmp_path / "frames.pdb", run.problem))
    np.testing.assert_allclose(found, points, atol=1e-4)


def test_frames_that_cannot_be_this_molecule_are_refused(run, points, tmp_path):
    split = np.vstack([points, wrapped(points[:1], SKEWED)])
    with pytest.raises(InputError, match=r"frames.dcd, frame 7: the bond from .* keep the box"):
        run.q(saved(trajectory(split), tmp_path / "frames.dcd"))
    with pytest.raises(InputError, match="has 20 atoms, and the system has 22"):
        run.q(saved(trajectory(points).atom_slice(range(20)), tmp_path / "few.xtc"))
    lines = saved(trajectory(points), tmp_path / "cut.pdb").read_text().splitlines(True)
    (tmp_path / "cut.pdb").write_text("".join(lines[:40]))
    with pytest.raises(InputError, match=r"frame 2 has \d+ atoms.* cut short"):
        run.q(tmp_path / "cut.pdb")
    with pytest.raises(InputError, match="holds no frames"):
        run.q(run.path / "transition_states.pdb")  # this run found none
    (tmp_path / "text.dcd").write_text("no trajectory")
    with pytest.raises(InputError, match="Cannot read"):
        run.q(tmp_path / "text.dcd")


@pytest.mark.parametrize("suffix", ["pdb", "dcd"])
def test_memory_does_not_grow_with_the_trajectory(run, points, suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(frame_files, "_ATOMS_AT_ONCE", 22 * 10)
    monkeypatch.setattr("parallel_ais.readers.molecules.trajectories._BLOCK_VALUES", 66 * 10)
    peaks = []
    for copies in (5, 5, 100):  # the first also imports
        path = saved(trajectory(np.tile(points, (copies, 1, 1))), tmp_path / f"{copies}.{suffix}")
        tracemalloc.start()
        assert sum(map(len, stream_frames(path, run.problem))) == 6 * copies
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 600 * 66 * 4 / 2


def test_a_solvated_system_whole_or_only_its_watched_atoms(tmp_path):
    definition = salt(tmp_path)
    molecule, whole = built(definition), mdtraj.load(definition["states"]["A"]["structure"])
    boxes = SKEWED * np.array([0.9, 1.0, 1.1])[:, None, None]  # as under a barostat
    positions = np.random.default_rng(0).uniform(-2, 4, (3, whole.n_atoms, 3))
    made = trajectory(positions, boxes, whole.topology)
    expected = mdtraj.compute_distances(made, [(0, 1)])[:, 0]

    def gaps(path):
        found = centred(stream_frames(path, molecule))
        return np.linalg.norm(found[:, 0] - found[:, 1], axis=1)

    for part, name in ((made, "all.dcd"), (made.atom_slice([0, 1]), "ions.xtc")):
        np.testing.assert_allclose(gaps(saved(part, tmp_path / name)), expected, atol=2e-3)
    watched = np.vstack(list(stream_frames(made, molecule)))
    for path in write_frames(tmp_path / "own", molecule.topology, watched):
        np.testing.assert_allclose(gaps(path), expected, atol=2e-4)
    with pytest.warns(InputWarning, match="no box"):
        gaps(saved(trajectory(positions, None, whole.topology), tmp_path / "bare.dcd"))


def test_written_frames_lie_on_each_other_and_are_never_mirrored(run, points, tmp_path):
    turns = Rotation.random(3, random_state=0).as_matrix()
    tumbling = np.vstack([points[0] @ turns + 5.0, [points[0] * [-1, 1, 1]]])
    pdb, dcd = write_frames(tmp_path / "path", run.problem.topology, tumbling.reshape(-1, 66))
    for written in (mdtraj.load(pdb), mdtraj.load(dcd, top=pdb)):
        assert np.ptp(written.xyz[:3], axis=0).max() < 2e-4 and written.topology.n_bonds == 21
        assert np.sign([degrees(x, IMPROPER) for x in written.xyz]).tolist() == [1, 1, 1, -1]
    _, dcd = write_frames(tmp_path / "path", run.problem.topology, tumbling.reshape(-1, 66), False)
    np.testing.assert_allclose(mdtraj.load(dcd, top=pdb).xyz, tumbling, atol=1e-5)
