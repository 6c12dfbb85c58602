"""Find a system's bonds, which a structure file often leaves out."""

from dataclasses import replace
from typing import Any

import numpy as np
import openmm
from openmm import app, unit

from parallel_ais.arrays import Array
from parallel_ais.problems.molecules.atoms import (
    Atoms,
    as_pairs,
    bonds_of,
    components,
    neighbours_in,
    symbol,
)
from parallel_ais.problems.molecules.images import followed, nearest_distances, opened
from parallel_ais.readers.molecules.reading import library
from parallel_ais.readers.molecules.structures import Structure

_STIFF = 1250.0
"""A spring is stiff if k x length^2 exceeds so many kJ/mol, where a stretch by 40% costs 40 kT."""
_REACH = 1.2
"""A guessed bond reaches so many sums of covalent radii, and breaks if stretched by this factor."""
_USUAL_LENGTHS = {"H": 0.105, "S": 0.19}, 0.145
"""In a biopolymer, a bond with H or S is about so many nm long. Any other has the last length."""


def _usual_length(first: Any, second: Any) -> float:
    if not {first.residue.name, second.residue.name} <= {*app.PDBFile._standardResidues}:
        return np.nan
    special, other = _USUAL_LENGTHS
    return next((special[s] for s in special if s in (symbol(first), symbol(second))), other)


def _rest_lengths(system: Any) -> dict[tuple[int, int], float]:
    """Return the rest lengths of all springs and constraints, in nm. A soft spring has NaN."""
    lengths = {}
    for force in system.getForces():
        if isinstance(force, openmm.HarmonicBondForce):
            for i, j, rest, stiffness in map(force.getBondParameters, range(force.getNumBonds())):
                length = rest.value_in_unit(unit.nanometer)
                stiff = stiffness.value_in_unit_system(unit.md_unit_system) * length**2 > _STIFF
                lengths[min(i, j), max(i, j)] = length if stiff else np.nan
    for i, j, rest in map(system.getConstraintParameters, range(system.getNumConstraints())):
        lengths[min(i, j), max(i, j)] = rest.value_in_unit(unit.nanometer)
    return lengths


def atoms_of_system(system: Any, topology: Any) -> Atoms:
    """Take the topology's bonds, and the System's springs and constraints between what those leave
    apart. Of a triangle's sides the longest is no bond, but holds an angle."""
    count, each = system.getNumParticles(), list(topology.atoms())
    virtual = np.array([system.isVirtualSite(index) for index in range(count)])
    listed, rest = np.sort(bonds_of(topology), axis=1), _rest_lengths(system)
    listed = listed[~virtual[listed].any(axis=1)]
    pieces, near = components(count, listed), neighbours_in(count, listed)
    bonds = {
        (i, j): rest.get((i, j)) or _usual_length(each[i], each[j]) for i, j in listed.tolist()
    }
    unlisted = [(i, j) for i, j in rest if pieces[i] != pieces[j]]
    for i, j in sorted(unlisted, key=lambda pair: np.nan_to_num(rest[pair], nan=np.inf)):
        if not set(near[i]) & set(near[j]):
            bonds[i, j] = rest[i, j]
            near[i].append(j)
            near[j].append(i)
    for site in np.flatnonzero(virtual).tolist():
        bonds[system.getVirtualSite(site).getParticle(0), site] = np.nan
    masses = [system.getParticleMass(index).value_in_unit(unit.dalton) for index in range(count)]
    return Atoms(
        topology, as_pairs(list(bonds)), np.array(list(bonds.values())), np.array(masses), virtual,
        system.usesPeriodicBoundaryConditions(),
    )  # fmt: skip


def lacks_bonds(topology: Any) -> Array:
    """Flag each atom whose residue has several atoms and lists no bond among them."""
    bonded = {
        first.residue for first, second in topology.bonds() if first.residue is second.residue
    }
    bare = {residue for residue in topology.residues() if len(residue) > 1} - bonded
    return np.array([atom.residue in bare for atom in topology.atoms()])


def as_ase_atoms(structure: Structure, purpose: str) -> Any:
    """Make ASE Atoms, in angstroms, with all that the file says, such as charges and moments."""
    numbers = [a.element.atomic_number if a.element else 0 for a in structure.topology.atoms()]
    if structure.ase_atoms is not None:
        atoms = structure.ase_atoms.copy()
        atoms.numbers = np.where(atoms.numbers > 0, atoms.numbers, numbers)
    else:
        atoms = library("ase", "ase", purpose).Atoms(numbers, 10 * structure.positions)
    atoms.arrays.update({key: values.copy() for key, values in structure.arrays.items()})
    atoms.info.update(structure.info)
    atoms.pbc = structure.box is not None and (structure.periodic or True)
    if (box := structure.open_cell if structure.box is None else structure.box) is not None:
        atoms.cell = 10 * box
    return atoms


def guessed_bonds(structure: Structure) -> Array:
    """Return the pairs of atoms within reach of their covalent radii, with shape (bonds, 2)."""
    atoms = as_ase_atoms(structure, f"{structure.path} lists no bonds (CONECT), and finding them")
    lists = library("ase.neighborlist", "ase", "Finding bonds")
    pairs = np.column_stack(lists.neighbor_list("ij", atoms, lists.natural_cutoffs(atoms, _REACH)))
    return np.unique(as_pairs(pairs[pairs[:, 0] < pairs[:, 1]]), axis=0)


def atoms_of_structure(structure: Structure, guess: bool) -> Atoms:
    """Describe atoms that have no force field. With `guess`, listed bonds count for nothing."""
    topology, own = structure.topology, structure.ase_atoms
    each = list(topology.atoms())
    reactive = guess or not structure.named or bool(lacks_bonds(topology).any())
    bonds = guessed_bonds(structure) if reactive else bonds_of(topology)
    lengths = [np.nan if reactive else _usual_length(each[i], each[j]) for i, j in bonds.tolist()]
    if "masses" in structure.arrays:
        masses = structure.arrays["masses"].tolist()
    elif own is None:
        masses = [a.element.mass.value_in_unit(unit.dalton) if a.element else 0.0 for a in each]
    else:
        masses = as_ase_atoms(structure, "This format").get_masses()
    return Atoms(
        topology, bonds, np.array(lengths), np.array(masses), np.zeros(len(each), bool),
        structure.box is not None, structure.open_axes, reactive,
    )  # fmt: skip


def _without(atoms: Atoms, dropped: Array) -> Atoms:
    if not dropped.any():
        return atoms
    return replace(atoms, bonds=atoms.bonds[~dropped], lengths=atoms.lengths[~dropped])


def without_those_that_break(
    atoms: Atoms, first: tuple[Array, Array | None], second: tuple[Array, Array | None]
) -> Atoms:
    """Drop the bonds that break between two structures, each given as positions and box."""
    before, after = (
        nearest_distances(positions, atoms.bonds, opened(box, atoms.open_axes))
        for positions, box in (first, second)
    )
    return _without(atoms, after > _REACH * before)


def without_endless_molecules(atoms: Atoms, positions: Array, box: Array | None) -> Atoms:
    """A crystal or a slab is bonded to its own images. It cannot be whole, so each of its atoms
    is imaged on its own."""
    if not atoms.periodic or box is None:
        return atoms
    box = opened(box, atoms.open_axes)
    whole = followed(positions, atoms.links(np.isfinite(positions[:, 0])), box)
    plain, nearest = (nearest_distances(whole, atoms.bonds, each) for each in (None, box))
    owners = atoms.molecule_of[atoms.bonds[:, 0]]
    return _without(atoms, np.isin(owners, owners[plain > _REACH * nearest]))
