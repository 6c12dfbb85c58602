"""This module writes a molecule's configurations as PDB and DCD, and its paths with times."""

import io
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from openmm import app, unit

from parallel_ais.arrays import Array
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.problems.molecules.atoms import symbol, water_in
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.store import storage


def _superposed(frames: Array, topology: app.Topology) -> Array:
    """Centre frames[n, atoms, 3], and turn each to fit the solute's heavy atoms in the first."""
    core = np.array([symbol(atom) != "H" for atom in topology.atoms()]) & ~water_in(topology)
    core |= not core.any()
    centred = frames - frames[:, core].mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(centred[:, core].transpose(0, 2, 1) @ centred[:1, core])
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]  # this rules out a mirror image
    return centred @ left @ right


def _positions(topology: app.Topology, states: Array, aligned: bool) -> Array:
    """Return the shape (n, atoms, 3), in nm. Walkers drift and tumble, which `aligned` undoes."""
    frames = states.reshape(len(states), topology.getNumAtoms(), 3)
    return _superposed(frames, topology) if aligned and len(frames) else frames


def write_frames(
    stem: Path, topology: app.Topology, states: Array, aligned: bool = True
) -> list[Path]:
    """Write states[n, d], in nm, to a PDB file and a DCD file with that stem."""
    pdb, dcd = io.StringIO(), io.BytesIO()
    trajectory = app.DCDFile(dcd, topology, 1.0)
    for number, frame in enumerate(_positions(topology, states, aligned), 1):
        app.PDBFile.writeModel(topology, frame * unit.nanometer, pdb, number, keepIds=True)
        trajectory.writeModel(frame * unit.nanometer)
    app.PDBFile.writeFooter(topology, pdb)
    contents = {
        # After the last ENDMDL, ASE would take an END for one more frame, without atoms.
        stem.with_suffix(".pdb"): pdb.getvalue().removesuffix("END\n").encode(),
        stem.with_suffix(".dcd"): dcd.getvalue(),
    }
    for path, content in contents.items():
        storage.write_bytes(path, content)
    return list(contents)


def write_timed_frames(stem: Path, molecule: Molecule, path: TransitionPath) -> list[Path]:
    """Write extended XYZ for ASE and XTC for MDTraj, since PDB and DCD hold no uneven times."""
    frames = _positions(molecule.topology, path.x, molecule.invariant)
    elements, lines = [symbol(atom) or "X" for atom in molecule.topology.atoms()], []
    header = "Properties=species:S:1:pos:R:3"
    box = molecule.box
    # An invariant molecule's frames have been turned, so the box would not fit them.
    if box is not None and molecule.whole.periodic and not molecule.invariant:
        repeats = " ".join("TF"[axis in molecule.whole.open_axes] for axis in range(3))
        sides = " ".join(f"{side:.8g}" for side in 10 * np.ravel(box))
        header = f'Lattice="{sides}" pbc="{repeats}" {header}'
    for frame, time, q in zip(10 * frames, path.time, path.q, strict=True):
        lines += [str(len(frame)), f"{header} Time={time:.8g} q={q:.6g}"]
        for element, (x, y, z) in zip(elements, frame, strict=True):
            lines.append(f"{'H' if element == 'D' else element} {x:.5f} {y:.5f} {z:.5f}")
    storage.write_bytes(xyz := stem.with_suffix(".xyz"), "\n".join([*lines, ""]).encode())
    if find_spec("mdtraj") is None:
        return [xyz]
    from mdtraj.formats import XTCTrajectoryFile

    with XTCTrajectoryFile(str(xtc := stem.with_suffix(".xtc")), "w") as file:
        file.write(frames.astype(np.float32), path.time.astype(np.float32))
    return [xyz, xtc]
