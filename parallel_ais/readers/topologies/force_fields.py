"""Build a System from OpenMM's XML force fields and a structure's topology."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import openmm
from openmm import app, unit

from parallel_ais.problems.molecules.atoms import bonds_of
from parallel_ais.readers.molecules.bonds import guessed_bonds, lacks_bonds
from parallel_ais.readers.molecules.structures import Structure
from parallel_ais.readers.topologies.options import Options
from parallel_ais.readers.topologies.water import named_by_composition, waters


def _add_missing_bonds(topology: Any, named: Structure) -> None:
    """Add water's bonds from what it is made of, and any other residue's from its distances."""
    bare, each = lacks_bonds(topology), list(topology.atoms())
    for oxygen, *hydrogens in waters(topology):
        for hydrogen in hydrogens if bare[oxygen.index] else ():
            topology.addBond(oxygen, hydrogen)
    if (bare := lacks_bonds(topology)).any():
        listed = np.sort(bonds_of(topology), axis=1).tolist()
        for i, j in sorted({*map(tuple, guessed_bonds(named).tolist())} - {*map(tuple, listed)}):
            if (bare[i] or bare[j]) and min(len(each[i].residue), len(each[j].residue)) > 1:
                topology.addBond(each[i], each[j])


def from_force_fields(files: Sequence[str], named: Structure, options: Options) -> tuple[Any, Any]:
    """The System comes with its topology, which is the structure's own if that lacked nothing."""
    solvent = [f"implicit/{options.implicit_solvent}.xml".lower()] * bool(options.implicit_solvent)
    field = app.ForceField(*files, *solvent)

    def created(topology: Any) -> tuple[Any, Any]:
        with named_by_composition(topology):
            arguments = replace(options, implicit_solvent=None).for_openmm()
            return field.createSystem(topology, **arguments), topology

    try:
        return created(named.topology)
    except ValueError as error:
        if "template" not in str(error):
            raise
        refusal = error
    # The file may lack an unusual residue's bonds, or a water model's virtual sites.
    model = app.Modeller(
        named.topology, [openmm.Vec3(*x) for x in named.positions] * unit.nanometer
    )
    model.delete([])  # This gives the model a topology of its own.
    _add_missing_bonds(model.topology, named)
    try:
        model.addExtraParticles(field)
        return created(model.topology)
    except ValueError:
        raise refusal from None
