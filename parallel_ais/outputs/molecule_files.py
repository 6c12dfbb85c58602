"""A molecule's configurations as PDB and DCD."""

import io
from pathlib import Path

from openmm import app, unit

from parallel_ais.arrays import Array
from parallel_ais.store import storage


def write_frames(stem: Path, topology: app.Topology, states: Array) -> list[Path]:
    """states[n, d], to files with that stem."""
    frames = states.reshape(len(states), topology.getNumAtoms(), 3)
    pdb, dcd = io.StringIO(), io.BytesIO()
    trajectory = app.DCDFile(dcd, topology, 1.0)
    for number, frame in enumerate(frames, 1):
        centred = (frame - frame.mean(0)) * unit.nanometer  # walkers drift freely
        app.PDBFile.writeModel(topology, centred, pdb, number)
        trajectory.writeModel(centred)
    app.PDBFile.writeFooter(topology, pdb)
    contents = {
        stem.with_suffix(".pdb"): pdb.getvalue().encode(),
        stem.with_suffix(".dcd"): dcd.getvalue(),
    }
    for path, content in contents.items():
        storage.write_bytes(path, content)
    return list(contents)
