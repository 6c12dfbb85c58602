"""Find out which atoms are fixed, and tell each kind of integrator."""

import copy
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.selections import Selector
from parallel_ais.assembly.molecules.systems import has_barostat
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.errors import InputError, under_key
from parallel_ais.problems.molecules.atoms import Atoms
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.constraints import fixed_in
from parallel_ais.readers.molecules.matching import ABSENT
from parallel_ais.readers.molecules.structures import Structure

Arranged = tuple[Structure, Array]
"""This pairs a file with the place in it of each of the system's atoms."""


def _of_file(structure: Structure, order: Array) -> Array:
    return fixed_in(structure)[order] & (order != ABSENT)[:, None]


def fixed_coordinates(
    section: MoleculeSection, selector: Selector, of_a: list[Arranged], of_b: Arranged
) -> Array:
    """Flag the coordinates that molecule.fixed or A's files fix, with shape (atoms, 3)."""
    atoms = selector.atoms
    fixed = np.zeros((len(atoms), 3), bool)
    if section.fixed is False:
        return fixed
    for structure, order in of_a:
        fixed |= _of_file(structure, order)
    with under_key("molecule.fixed"):
        fixed[selector.all_of([] if section.fixed is None else section.fixed)] = True
    fixed[atoms.virtual] = False
    if fixed[~atoms.virtual].all():
        raise InputError("Every atom is fixed, so nothing can move. Fix fewer.")
    try:
        only_in_b = _of_file(*of_b) & ~fixed
    except InputError:  # B's file gives only positions, whatever held them as it was relaxed.
        return fixed
    for atom in np.flatnonzero(only_in_b.any(axis=1))[:1].tolist():
        warn(
            f"{of_b[0].path} fixes {atoms.label(atom)}, but A's structure does not, so it moves. "
            "To fix it, do so in A's structure or in molecule.fixed."
        )
    return fixed


def whole_atoms(atoms: Atoms, integrator: str) -> Array:
    """Return the fixed atoms' indices, for an integrator that cannot fix a single coordinate."""
    for atom in np.flatnonzero(atoms.fixed.any(axis=1) & ~atoms.fixed.all(axis=1)).tolist():
        raise InputError(
            f"{atoms.label(atom)} is fixed along some axes only, and {integrator} fixes only whole "
            "atoms. Fix it along all, or free it."
        )
    return np.flatnonzero(atoms.fixed.all(axis=1))


def with_fixed_atoms(system: Any, atoms: Atoms) -> Any:
    """OpenMM's integrators leave a particle without mass where it is."""
    if not len(fixed := whole_atoms(atoms, "OpenMM")):
        return system
    if has_barostat(system):
        raise InputError(
            "A barostat moves all atoms as it scales the box, so none can be fixed. Remove the "
            "barostat or molecule.pressure, or fix no atoms."
        )
    system, stays = copy.deepcopy(system), atoms.fixed[:, 0]
    for atom in fixed.tolist():
        system.setParticleMass(atom, 0.0)
    for index in reversed(range(system.getNumConstraints())):
        loose, held = sorted(system.getConstraintParameters(index)[:2], key=lambda n: stays[n])
        if stays[loose]:
            system.removeConstraint(index)
        elif stays[held]:
            raise InputError(
                f"{atoms.label(held)} is fixed, and its bond to {atoms.label(loose)} is "
                "constrained, which OpenMM cannot integrate. Fix both atoms, or remove the "
                "constraints."
            )
    return system
