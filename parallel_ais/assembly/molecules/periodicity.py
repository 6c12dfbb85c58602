"""Decide whether the system of a calculator or of a user's engine repeats, and in which cell.

A PDB, .gro or LAMMPS data file cannot say whether its box is meant, and nearly always has one.
"""

from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.systems import FEW_MOLECULES, given_box
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import Atoms
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules import bonds, matching
from parallel_ais.readers.molecules.contents import Structure

_VACUUM = 0.45
"""A gap of so many nm is a vacuum, since it is wider than that between the layers of any solid."""
_FLUSH = 0.002
"""Some programs write the atoms' own extent as the box. The two then agree to so many nm, which is
the rounding of a .gro file."""


def refuse_impossible_cell(structure: Structure) -> None:
    if structure.has_impossible_cell:
        raise InputError(
            f"{structure.path} has an impossible cell: it is flat, or its sides or angles are out "
            "of range. Correct it, or give molecule.box."
        )


def _speaker(named: Structure, first: Structure) -> Structure:
    """Return the file whose cell counts. It is A's, unless that says nothing of a cell."""
    speaks = first.box is not None or first.periodic is not None or first.has_impossible_cell
    return first if speaks else named


def in_its_cell(section: MoleculeSection, named: Structure, first: Structure) -> Structure:
    """Put the named atoms in the cell of molecule.box or the files, as molecule.periodic asks."""
    file, box = _speaker(named, first), given_box(section)
    asked = section.periodic
    flags = (asked,) * 3 if isinstance(asked, bool) else asked and tuple(asked)
    if box is not None:
        return named.with_cell(box, flags or (file.periodic if file.open_axes else None))
    if flags is None or any(flags):
        refuse_impossible_cell(file)
    box = file.open_cell if file.box is None else file.box
    found = named.with_cell(box, flags or file.periodic)
    if found.has_impossible_cell:
        raise InputError(
            f"molecule.periodic needs a box along those axes, and {file.path} has none. Give a "
            "structure that has one, or molecule.box."
        )
    return found


def taken_out_of_its_box(structure: Structure) -> Structure:
    """Serve molecule.periodic = false. Molecules that the file has wrapped are made whole first."""
    positions = structure.positions
    if structure.box is not None and structure.topology is not None:
        atoms = bonds.atoms_of_structure(structure, guess=True)
        atoms = bonds.without_endless_molecules(atoms, positions, structure.box)
        positions = matching.made_whole(positions, structure.box, atoms)
    return replace(structure, positions=positions).with_cell(structure.box, (False,) * 3)


def is_lone(atoms: Atoms, is_endless: bool, positions: Array, box: Array) -> bool:
    """Return whether the atoms are a molecule or a cluster, and no solid, surface or liquid."""
    per_length = np.linalg.pinv(box)
    fractions = np.sort(positions @ per_length % 1, axis=0)
    gaps = np.diff(fractions, axis=0, append=fractions[:1] + 1).max(axis=0)
    is_wide = np.delete(gaps > _VACUUM * np.linalg.norm(per_length, axis=0), atoms.open_axes)
    is_flush = np.allclose(np.ptp(positions, axis=0), np.diag(box), rtol=0, atol=_FLUSH)
    is_few = not is_endless and 1 < len(atoms) and len(atoms.molecules) <= FEW_MOLECULES
    return bool(is_wide.all() or is_flush or (is_few and len(atoms.bonds)))


def word_on_the_box(
    section: MoleculeSection, named: Structure, first: Structure
) -> tuple[str, ...]:
    """Return a note for a lone molecule that a file's box makes periodic. It is a warning too,
    unless the file itself says that the box repeats."""
    file = _speaker(named, first)
    if section.periodic is not None or section.box or file.box is None:
        return ()
    sides = " x ".join(f"{side:.4g}" for side in np.linalg.norm(file.box, axis=1))
    word = (
        f"The box of {sides} nm in {file.path} makes the system periodic, though it looks like a "
        "lone molecule or cluster. Set molecule.periodic = false to ignore the box, or true to "
        "confirm it."
    )
    if file.periodic is None:
        warn(word)
    return (word,)
