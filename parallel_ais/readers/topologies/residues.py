"""Compare a topology's residues with those of the structure, which may be numbered otherwise."""

import itertools
from collections.abc import Iterator
from typing import Any

from parallel_ais.arrays import Array
from parallel_ais.problems.molecules.atoms import Atoms, spelt
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.matching import ABSENT
from parallel_ais.readers.molecules.structures import Structure


def _counterparts(atoms: Atoms, structure: Structure, order: Array) -> dict[Any, Any]:
    """For each of the system's atoms, this is the structure's own, if that has names."""
    if structure.topology is None or not structure.named:
        return {}
    theirs = list(structure.topology.atoms())
    places = zip(atoms.each, order.tolist(), strict=True)
    return {atom: theirs[place] for atom, place in places if place != ABSENT}


def warn_of_other_numbers(
    atoms: Atoms, structure: Structure, order: Array, path: str, winner: str
) -> None:
    """A name such as "3:CA" must not mean another atom than the user thinks. Solvent, and the
    later copies of a molecule, are numbered anew by every program."""
    single = {chain for chain in atoms.topology.chains() if len([*chain.residues()]) == 1}
    seen: set[tuple[str, str, str]] = set()
    for ours, theirs in _counterparts(atoms, structure, order).items():
        label = ours.residue.name, ours.residue.id, ours.name
        alone = ours.residue.chain in single
        if not (atoms.solvent[ours.index] or alone or label in seen):
            if ours.residue.id != theirs.residue.id:
                warn(
                    f"Atom {ours.index + 1} is {spelt(ours)} in {path}, and {spelt(theirs)} in "
                    f"{structure.path}. Residue numbers in the problem mean those of {winner}."
                )
                return
        seen.add(label)


def _sources(own: Any, theirs: dict[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """Each atom comes with its residue in the structure. A site that the structure lacks stays
    with the atoms beside it."""
    source = next((theirs[atom].residue for atom in own.atoms() if atom in theirs), own)
    for atom in own.atoms():
        source = theirs[atom].residue if atom in theirs else source
        yield atom, source


def with_residues_of(atoms: Atoms, structure: Structure, order: Array) -> Any:
    """This is the system's topology with the structure's residues, for the atoms that it has."""
    if not (theirs := _counterparts(atoms, structure, order)):
        return atoms.topology
    topology, copies = type(atoms.topology)(), []
    topology.setPeriodicBoxVectors(atoms.topology.getPeriodicBoxVectors())
    for own_chain in atoms.topology.chains():
        chain = topology.addChain(own_chain.id)
        sources = [each for own in own_chain.residues() for each in _sources(own, theirs)]
        for source, group in itertools.groupby(sources, lambda pair: pair[1]):
            residue = topology.addResidue(source.name, chain, source.id, source.insertionCode)
            copies += [topology.addAtom(atom.name, atom.element, residue) for atom, _ in group]
    for one, other in atoms.topology.bonds():
        topology.addBond(copies[one.index], copies[other.index])
    return topology
