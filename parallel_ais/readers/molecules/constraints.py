"""Read the constraints that a structure file carries, such as a POSCAR's selective dynamics."""

from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.readers.molecules.structures import Structure

_WAYS_OUT = "Remove it, or set molecule.fixed = false to ignore all of the file's constraints."


def fixed_in(structure: Structure) -> Array:
    """Flag the coordinates that the file fixes, with shape (atoms, 3). Refuse other constraints."""
    fixed, atoms = np.zeros(structure.positions.shape, bool), structure.ase_atoms
    for constraint in () if atoms is None else atoms.constraints:
        kind = type(constraint).__name__
        if kind == "FixAtoms":
            fixed[constraint.index] = True
        elif kind == "FixCartesian":
            fixed[constraint.index] |= constraint.mask
        elif kind == "FixScaled":
            fixed[constraint.index] |= _fixed_axes(constraint, structure)
        else:
            raise InputError(
                f"{structure.path} has the constraint {kind}, and only fixed atoms and fixed "
                f"coordinates can be kept. {_WAYS_OUT}"
            )
    return fixed


def _fixed_axes(constraint: Any, structure: Structure) -> Array:
    """Turn flags by cell vector into flags by axis. The free vectors must span whole axes."""
    free = structure.ase_atoms.cell.complete()[~constraint.mask]
    moves = (np.abs(free) > 1e-8 * np.abs(free).max(initial=0)).any(axis=0)
    if moves.sum() != len(free):
        raise InputError(
            f"{structure.path} lets atom {constraint.index[0] + 1} move along cell vectors that "
            f"are not parallel to the axes (FixScaled). {_WAYS_OUT}"
        )
    return ~moves
