"""Handle molecules that are bonded to their own images, such as sheets, crystals and chains."""

from typing import Any

import numpy as np
import openmm

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import Atoms, as_pairs
from parallel_ais.problems.molecules.images import nearest_distances
from parallel_ais.readers.molecules.bonds import without_endless_molecules
from parallel_ais.readers.molecules.matching import made_whole
from parallel_ais.readers.topologies.water import constraint_lengths


def bond_across_the_box(system: Any, atoms: Atoms, positions: Array, box: Array) -> None:
    """OpenMM's bonded forces take no images unless they are told to, and its constraints and
    virtual sites never do. A System without such a molecule is left as it is."""
    finite = without_endless_molecules(atoms, positions, box)
    if len(finite.bonds) == len(atoms.bonds):
        return
    pairs = [sorted(pair) for pair in constraint_lengths(system)]
    for index in np.flatnonzero(atoms.virtual).tolist():
        site = system.getVirtualSite(index)
        pairs += [[site.getParticle(0), site.getParticle(n)] for n in range(site.getNumParticles())]
    whole, held = made_whole(positions, box, finite), as_pairs(pairs)
    plain, nearest = (nearest_distances(whole, held, each) for each in (None, box))
    for one, other in held[plain > nearest + 1e-6][:1].tolist():
        raise InputError(
            f"{atoms.label(one)} and {atoms.label(other)} belong to a molecule that is bonded to "
            "its own image, and a constraint or a virtual site joins them across the box's edge. "
            'Move one beside the other, or set molecule.constraints = "None".'
        )
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce):
            force.setExceptionsUsePeriodicBoundaryConditions(True)
        elif hasattr(force, "setUsesPeriodicBoundaryConditions"):
            force.setUsesPeriodicBoundaryConditions(True)
