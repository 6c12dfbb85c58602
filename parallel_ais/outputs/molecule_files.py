"""A molecule's transition states as PDB and DCD."""

import io

from openmm import app, unit

from parallel_ais.outputs.finished import Run
from parallel_ais.store import storage


def write_molecule_files(run: Run, topology: app.Topology) -> None:
    states = run.transition_states()
    frames = states.reshape(len(states), topology.getNumAtoms(), 3)
    pdb, dcd = io.StringIO(), io.BytesIO()
    trajectory = app.DCDFile(dcd, topology, 1.0)
    for number, frame in enumerate(frames, 1):
        centred = (frame - frame.mean(0)) * unit.nanometer  # walkers drift freely
        app.PDBFile.writeModel(topology, centred, pdb, number)
        trajectory.writeModel(centred)
    app.PDBFile.writeFooter(topology, pdb)
    storage.write_bytes(run.folder / "transition_states.pdb", pdb.getvalue().encode())
    storage.write_bytes(run.folder / "transition_states.dcd", dcd.getvalue())
