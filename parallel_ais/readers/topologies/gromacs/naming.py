"""Turn the names, residues and bonds of a GROMACS system into an OpenMM Topology."""

import itertools
from collections.abc import Sequence
from typing import Any

from openmm import app

from parallel_ais.problems.molecules.atoms import as_pairs, neighbours_in, symbol
from parallel_ais.readers.molecules.names import standard_names
from parallel_ais.readers.topologies.gromacs.functions import CHEMICAL_BONDS, CONSTRAINTS
from parallel_ais.readers.topologies.gromacs.molecules import Molecule


def chemical_bonds(molecule: Molecule) -> list[tuple[int, ...]]:
    """A constraint that closes a triangle is left out, because it holds an angle."""
    chemical = [term for term in molecule.terms if term.kind in CHEMICAL_BONDS]
    bonds = [term.atoms for term in chemical if term.kind not in CONSTRAINTS]
    for (oxygen,) in (term.atoms for term in molecule.terms if term.kind[0] == "settles"):
        bonds += [(oxygen, oxygen + 1), (oxygen, oxygen + 2)]
    bonds = list({frozenset(bond): bond for bond in bonds}.values())
    near = neighbours_in(len(molecule.atoms), as_pairs(bonds))
    for term in sorted((t for t in chemical if t.kind in CONSTRAINTS), key=lambda t: t.values):
        one, other = term.atoms
        if other not in near[one] and not set(near[one]) & set(near[other]):
            bonds.append(term.atoms)
            near[one].append(other)
            near[other].append(one)
    return bonds


def _listed_bonds(molecule: Molecule) -> list[tuple[int, ...]]:
    """Constraints between heavy atoms are left to be found in the System, because the features of
    stored runs follow from this list."""
    springs = {frozenset(t.atoms) for t in molecule.terms if t.kind in CHEMICAL_BONDS - CONSTRAINTS}
    return [
        bond
        for bond in chemical_bonds(molecule)
        if frozenset(bond) in springs or any(symbol(molecule.atoms[n]) == "H" for n in bond)
    ]


def topology_of(blocks: Sequence[tuple[Molecule, int]]) -> Any:
    """Each molecule is a chain. Residues keep their numbers, except that molecules of a single
    residue count upward, since all their copies would have the same one."""
    topology, highest = app.Topology(), None
    for molecule, copies in blocks:
        bonds = _listed_bonds(molecule)
        groups = itertools.groupby(molecule.atoms, lambda atom: atom.residue)
        residues = [(residue, list(members)) for residue, members in groups]
        for _ in range(copies):
            chain, added = topology.addChain(), []
            for (name, number, code), members in residues:
                if len(residues) == 1 and highest is not None:
                    number = max(number, highest + 1)
                highest = number if highest is None else max(highest, number)
                residue = topology.addResidue(standard_names(name, "")[0], chain, str(number), code)
                for atom in members:
                    own = standard_names(name, atom.name)[1]
                    added.append(topology.addAtom(own, atom.element, residue))
            for one, other in bonds:
                topology.addBond(added[one], added[other])
    return topology
