"""This module finds the single bonds about which a molecule turns from one rotamer to another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.molecules.atoms import Atoms, components, symbol
from parallel_ais.problems.molecules.molecule import Molecule


class Torsion(NamedTuple):
    quad: tuple[int, int, int, int]
    """These atoms count from 0 in the whole system. The bond joins the middle two."""
    turned: Array
    """It flags each atom of the whole system that lies on the third atom's side of the bond."""


def _beyond(atoms: Atoms, atom: int, other: int) -> list[int]:
    """Return the atom's other neighbours, the heaviest first."""
    around = [n for n in atoms.neighbours[atom] if n != other and not atoms.virtual[n]]
    return sorted(around, key=lambda n: -atoms.masses[n])


def _is_a_top(atoms: Atoms, ends: list[int]) -> bool:
    """Say whether these ends are the same after a turn, as a methyl group's hydrogens are."""
    are_last = all(len(atoms.neighbours[atom]) == 1 for atom in ends)
    return len(ends) == 3 and are_last and len({symbol(atoms.each[atom]) for atom in ends}) == 1


def torsions(molecule: Molecule) -> Iterator[Torsion]:
    """Yield the torsions among the watched atoms, outside rings and solvent.

    A bond between two flat centres, such as a double bond or a peptide bond, is left out: its
    other form is another compound."""
    atoms, watched = molecule.whole, set(molecule.indices.tolist())
    indices = molecule.indices.tolist()
    peptide = {frozenset(indices[a] for a in each.turned_by) for each in molecule.kept}
    for first, second in sorted({(min(bond), max(bond)) for bond in atoms.bonds.tolist()}):
        if not {first, second} <= watched or atoms.solvent[first]:
            continue
        before, after = _beyond(atoms, first, second), _beyond(atoms, second, first)
        is_flat = len(before) == len(after) == 2 or {first, second} in peptide
        if not (before and after) or is_flat or _is_a_top(atoms, before) or _is_a_top(atoms, after):
            continue
        pieces = components(len(atoms), atoms.bonds[~np.isin(atoms.bonds, (first, second)).all(1)])
        if pieces[first] == pieces[second] or not {before[0], after[0]} <= watched:
            continue
        quad = before[0], first, second, after[0]
        ways = [Torsion(way, pieces == pieces[way[2]]) for way in (quad, quad[::-1])]
        free = [way for way in ways if not atoms.immobile[way.turned].any()]
        if free:
            yield min(free, key=lambda way: int(way.turned.sum()))
