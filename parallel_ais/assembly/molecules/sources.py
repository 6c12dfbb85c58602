"""Read a molecule's files into its atoms, its forces, and both structures in the system's order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules import elements, periodicity
from parallel_ais.assembly.molecules.fixed import fixed_coordinates, with_fixed_atoms
from parallel_ais.assembly.molecules.selections import Selector
from parallel_ais.assembly.molecules.systems import build_system, needs_names
from parallel_ais.definition.molecule import MolecularStates, MoleculeSection
from parallel_ais.errors import InputError
from parallel_ais.forces.contract import Forces
from parallel_ais.forces.engine import Frame
from parallel_ais.problems.molecules.atoms import Atoms
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules import bonds, matching
from parallel_ais.readers.molecules.formats.restarts import names_in_prmtop
from parallel_ais.readers.molecules.reading import reading, unpacked
from parallel_ais.readers.molecules.structures import Structure, read_structure

_PLAUSIBLE_SPACING = 0.05, 2.0
"""An atom's nearest neighbour is usually within this range, in nm. Reduced units fall outside, and
so do nm that are read as angstroms."""


@dataclass(frozen=True)
class Source:
    atoms: Atoms
    system: Any
    """This is the OpenMM System, or None if another program gives the forces."""
    named: Structure
    """This file says what the atoms are. It has the system's box."""
    frames: tuple[Frame, Frame]
    """These are A's and B's structures, made whole. B's has NaN for atoms that its file lacks."""
    second: tuple[Structure, Array]
    """This pairs B's file with the place in it of each of the system's atoms."""
    notes: tuple[str, ...]
    absorbing: bool
    """This is true if B is absorbing."""
    selector: Selector
    restrained: Callable[[Forces], Forces] = lambda forces: forces
    """This adds molecule.restraint to the forces of a program that gives only forces."""

    def require_in_b(self, needed: Array) -> None:
        matching.require(self.second[0], self.atoms, self.second[1], needed)


def _read_files(section: MoleculeSection, paths: list[str]) -> dict[str, Structure]:
    """Read each file once, with the elements and the periodicity that the section gives."""
    files = [read_structure(path) for path in dict.fromkeys(paths)]
    if section.elements:
        files = elements.with_given_elements(section.elements, files)
    for file in files:
        _check_spacing(file)
    if section.periodic is False:
        files = [periodicity.taken_out_of_its_box(file) for file in files]
    return {file.path: file for file in files}


def _check_spacing(file: Structure) -> None:
    """LAMMPS's files seldom name their unit of length."""
    if file.ids and len(file.ids) > 1:
        spacing = np.median(scipy.spatial.KDTree(file.positions).query(file.positions, [2])[0])
        if not _PLAUSIBLE_SPACING[0] < spacing < _PLAUSIBLE_SPACING[1]:
            warn(
                f"The atoms in {file.path} are {10 * spacing:.3g} angstroms apart. If it is not in "
                "angstroms, end its first line with its units, as in 'units = nano'."
            )


def _remarks(file: Structure) -> list[str]:
    remarks = [f"{file.path} {remark}." for remark in file.remarks]
    for place, number in enumerate(file.ids, 1):
        if number != place:
            warn(
                f"The ids in {file.path} have gaps, and atoms count from 1 without any: atom "
                f"{place} has the id {number}. To name an atom by its id, write 'residue {number}'."
            )
            break
    return remarks


def _with_values_of(named: Structure, first: Structure, order: Array) -> Structure:
    """molecule.pdb only names the atoms. Their charges, moments and masses are A's."""
    arrays = {key: values[order] for key, values in first.arrays.items()}
    return replace(named, arrays={**named.arrays, **arrays}, info={**named.info, **first.info})


def _without_a_force_field(
    section: MoleculeSection, named: Structure, first: Structure, strict: bool
) -> tuple[Structure, Atoms, tuple[str, ...]]:
    """Describe the atoms from the structures alone, as any program but OpenMM needs."""
    kind, is_apart = section.source(), named is not first
    named = elements.with_elements_of(needs_names(named), first) if is_apart else needs_names(named)
    if kind in ("calculator", "forces"):
        named, notes = elements.with_sure_elements(named, strict)
    else:
        named, notes = elements.with_known_masses(named), ()
    named = periodicity.in_its_cell(section, named, first)
    atoms = bonds.atoms_of_structure(named, guess=kind != "engine")
    if is_apart and len(first.positions) == len(atoms):
        matching.require(
            first, atoms, order := matching.order_in(first, atoms), np.arange(len(atoms))
        )
        named = _with_values_of(named, first, order)
        atoms = replace(atoms, masses=np.asarray(named.arrays.get("masses", atoms.masses), float))
    return named, atoms, notes


def _check_cells(
    section: MoleculeSection, first: Structure, second: Structure, atoms: Atoms, by_openmm: bool
) -> None:
    """molecule.box takes the place of the cell in A's structure."""
    for file in (first, second) if section.box is None else (second,) * (second is not first):
        if atoms.periodic:
            periodicity.refuse_impossible_cell(file)
        elif file.has_impossible_cell:
            warn(f"{file.path} has an impossible cell. It is ignored, and nothing is periodic.")
    if by_openmm and atoms.periodic and first.open_axes:
        warn(f"{first.path} is open along an axis, but OpenMM repeats its box along all three.")


def _named_by_prmtop(path: str, atoms: Atoms, positions: Array) -> Structure:
    with reading(path), unpacked(path) as plain:
        return Structure(
            positions, None, atoms.topology, path=path, spellings=names_in_prmtop(plain)
        )


def read_source(section: MoleculeSection, states: MolecularStates, strict: bool) -> Source:
    """Unless `strict`, faulty bonds pass, so that a run that was made with them still opens."""
    kind, (path_a, path_b) = section.source(), states.structures()
    path = section.pdb if section.pdb and kind != "prmtop" else path_a
    files = _read_files(section, [path, path_a, path_b])
    names, first, second = files[path], files[path_a], files[path_b]
    remarks = tuple(dict.fromkeys(remark for file in (names, first) for remark in _remarks(file)))
    if kind in ("calculator", "lammps", "forces", "engine"):
        named, atoms, notes = _without_a_force_field(section, names, first, strict)
        system, box = None, named.box
        if kind == "lammps":  # LAMMPS does read a data file's bonds and coefficients.
            remarks = tuple(remark for remark in remarks if "give no forces" not in remark)
        for remark in remarks:
            warn(remark)
    else:
        system, topology, box, notes = build_system(section, names, first, second)
        named, atoms = names, bonds.atoms_of_system(system, topology)
    _check_cells(section, first, second, atoms, by_openmm=system is not None)
    if len(first.positions) > len(atoms):
        raise InputError(
            f"{first.path} has {len(first.positions)} atoms, and the system has {len(atoms)}. "
            "Give a structure of this system."
        )
    order_a, order_b = matching.order_in(first, atoms), matching.order_in(second, atoms)
    matching.require(first, atoms, order_a, np.flatnonzero(~atoms.virtual))
    a, b = matching.arranged(first.positions, order_a), matching.arranged(second.positions, order_b)
    for site in np.flatnonzero(order_a == matching.ABSENT).tolist():
        a[site] = a[atoms.neighbours[site][0]]  # The engine puts a virtual site in its place.
    box_a, box_b = first.box if box is None else box, box if second.box is None else second.box
    if atoms.reactive:
        atoms = bonds.without_those_that_break(atoms, (a, box_a), (b, box_b))
    bonded, atoms = len(atoms.bonds), bonds.without_endless_molecules(atoms, a, box_a)
    if system is None and box is not None:
        if periodicity.is_lone(atoms, len(atoms.bonds) < bonded, a, box):
            notes += periodicity.word_on_the_box(section, names, first)
    a, b = matching.made_whole(a, box_a, atoms), matching.made_whole(b, box_b, atoms)
    if strict:
        matching.refuse_broken_bonds(a, atoms, first.path)
        matching.refuse_broken_bonds(b, atoms, second.path)
    spelt = names, order_a if names is first else matching.order_in(names, atoms)
    of_a = [(first, order_a), spelt]
    if section.prmtop and not first.spellings:
        spelt = _named_by_prmtop(section.prmtop, atoms, a), np.arange(len(atoms))
    is_counted = kind == "top" or (kind not in ("prmtop", "psf") and names.is_of_charmm)
    fixed = fixed_coordinates(section, Selector(atoms, spelt, is_counted), of_a, (second, order_b))
    atoms = replace(atoms, fixed=fixed)
    system = system and with_fixed_atoms(system, atoms)
    frames = Frame(a, box), Frame(b, box_b if atoms.periodic else None)
    return Source(
        atoms, system, named, frames, (second, order_b), notes + remarks, states.B.absorbing,
        Selector(atoms, spelt, is_counted),
    )  # fmt: skip
