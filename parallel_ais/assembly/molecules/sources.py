"""A molecule's files, read: its atoms, its forces, and both structures in the system's order."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.fixed import fixed_coordinates, with_fixed_atoms
from parallel_ais.assembly.molecules.systems import build_system, given_box, needs_names
from parallel_ais.definition.molecule import MolecularStates, MoleculeSection
from parallel_ais.errors import InputError
from parallel_ais.forces.engine import Frame
from parallel_ais.problems.molecules.atoms import Atoms
from parallel_ais.readers.molecules import bonds, matching
from parallel_ais.readers.molecules.structures import Structure, read_structure


@dataclass(frozen=True)
class Source:
    atoms: Atoms
    system: Any
    """OpenMM's, unless a calculator or the user's engine gives the forces."""
    named: Structure
    """The file that says what the atoms are, with the system's box."""
    frames: tuple[Frame, Frame]
    """Whole. B's has NaN for the atoms that its file lacks."""
    second: tuple[Structure, Array]
    """B's file, and where in it the system's atoms are."""
    notes: tuple[str, ...]
    absorbing: bool
    """Whether B is."""

    def require_in_b(self, needed: Array) -> None:
        matching.require(self.second[0], self.atoms, self.second[1], needed)


def read_source(section: MoleculeSection, states: MolecularStates, strict: bool) -> Source:
    """Unless `strict`, faulty bonds pass, so that a run that was made with them still opens."""
    kind, read = section.source(), functools.cache(read_structure)
    first, second = map(read, states.structures())
    named = read(section.pdb) if section.pdb and kind != "prmtop" else first
    if kind in ("calculator", "engine"):
        box = next((b for b in (given_box(section), first.box, named.box) if b is not None), None)
        named, system, notes = replace(needs_names(named), box=box), None, tuple[str, ...]()
        atoms = bonds.atoms_of_structure(named, guess=kind == "calculator")
    else:
        system, topology, box, notes = build_system(section, named, first)
        atoms = bonds.atoms_of_system(system, topology)
    if len(first.positions) > len(atoms):
        raise InputError(
            f"{first.path} has {len(first.positions)} atoms, and the system has {len(atoms)}. "
            "Give a structure of this system."
        )
    order_a, order_b = matching.order_in(first, atoms), matching.order_in(second, atoms)
    matching.require(first, atoms, order_a, np.flatnonzero(~atoms.virtual))
    a, b = matching.arranged(first.positions, order_a), matching.arranged(second.positions, order_b)
    for site in np.flatnonzero(order_a == matching.ABSENT).tolist():
        a[site] = a[atoms.neighbours[site][0]]  # the engine puts a virtual site in its place
    box_a, box_b = first.box if box is None else box, box if second.box is None else second.box
    if atoms.reactive:
        atoms = bonds.without_those_that_break(atoms, (a, box_a), (b, box_b))
    atoms = bonds.without_endless_molecules(atoms, a, box_a)
    a, b = matching.made_whole(a, box_a, atoms), matching.made_whole(b, box_b, atoms)
    if strict:
        matching.refuse_broken_bonds(a, atoms, first.path)
        matching.refuse_broken_bonds(b, atoms, second.path)
    of_a = [(first, order_a)]
    if named is not first and named.ase_atoms is not None and named.ase_atoms.constraints:
        of_a.append((named, matching.order_in(named, atoms)))
    atoms = replace(atoms, fixed=fixed_coordinates(section, atoms, of_a, (second, order_b)))
    system = system and with_fixed_atoms(system, atoms)
    frames = Frame(a, box), Frame(b, box_b if atoms.periodic else None)
    return Source(atoms, system, named, frames, (second, order_b), notes, states.B.absorbing)
