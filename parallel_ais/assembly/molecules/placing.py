"""Give a System that was built from a topology what it needs from A's structure."""

from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.readers.molecules.bonds import atoms_of_system
from parallel_ais.readers.molecules.matching import arranged, made_whole, order_in, require
from parallel_ais.readers.molecules.structures import Structure
from parallel_ais.readers.topologies import residues
from parallel_ais.readers.topologies.endless import bond_across_the_box
from parallel_ais.readers.topologies.gromacs.restraints import position_restraints
from parallel_ais.readers.topologies.gromacs.system import GromacsTopology


def place(
    system: Any, topology: Any, box: Array | None, first: Structure, section: MoleculeSection,
    gromacs: GromacsTopology | None,
) -> tuple[Any, tuple[str, ...]]:  # fmt: skip
    """The System is completed in place, and the topology to use is returned with notes. The box
    is None unless the System is periodic."""
    path = section.top or section.prmtop or section.psf
    if box is None and not path:
        return topology, ()
    atoms = atoms_of_system(system, topology)
    order = order_in(first, atoms)
    positions = arranged(first.positions, order)
    if box is not None:
        bond_across_the_box(system, atoms, positions, box)
    if path:
        residues.warn_of_other_numbers(atoms, first, order, path, first.path if gromacs else path)
    if gromacs is None:
        return topology, ()
    notes = gromacs.notes
    if terms := gromacs.position_restraints():
        if section.pressure:
            raise terms[0].line.error(
                "[ position_restraints ] is not supported with a barostat, which would scale the "
                "atoms and not their references. Remove them, or molecule.pressure."
            )
        require(first, atoms, order, np.array([term.atoms[0] for term in terms]))
        reference = made_whole(positions, first.box, atoms) if box is None else positions
        for force in position_restraints(terms, reference, box):
            system.addForce(force)
        notes += (f"{len(terms)} position restraints pull toward the positions in {first.path}.",)
    return residues.with_residues_of(atoms, first, order), notes
