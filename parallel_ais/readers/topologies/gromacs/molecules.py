"""Read one [ moleculetype ], and look up the parameters of all its terms."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from openmm import app

from parallel_ais.readers.topologies.elements import evident_element, likely_element
from parallel_ais.readers.topologies.gromacs.force_field import ForceField, Values, parameters_on
from parallel_ais.readers.topologies.gromacs.functions import (
    ATOM_COUNTS,
    CHEMICAL_BONDS,
    CONSTRAINTS,
    REFUSED_DIRECTIVES,
    Kind,
    Term,
    function_of,
)
from parallel_ais.readers.topologies.gromacs.preprocessor import Line
from parallel_ais.readers.topologies.gromacs.sections import Lines, MoleculeLines

_RESIDUE_NUMBER = re.compile(r"(-?\d+)(\D?)")
_MIRRORED = {("virtual_sites3", -3), ("virtual_sites3", -4)}
_NOT_BETWEEN_MOLECULES = (
    "atoms exclusions constraints settles position_restraints angle_restraints_z"
)


class Atom(NamedTuple):
    name: str
    type: str
    residue: tuple[str, int, str]
    """A residue has a name, a number and an insertion code."""
    charge: float
    mass: float
    element: Any
    line: Line


@dataclass
class Molecule:
    atoms: list[Atom]
    terms: list[Term] = field(default_factory=list)
    sites: list[Term] = field(default_factory=list)
    """A virtual site is the first of its atoms. A mirrored one has a negative function type."""
    excluded: set[tuple[int, int]] = field(default_factory=set)
    perturbed: bool = False
    """This is true if anything differs in GROMACS's state B."""


def _atom(line: Line, index: int, force_field: ForceField) -> Atom:
    words = line.at_least(5, "a number, type, residue number, residue, name and charge group")
    if line.integers(words[:1]) != (index + 1,):
        raise line.error(f"[ atoms ] must count from 1 without gaps. Number this one {index + 1}.")
    if (own := force_field.atom_types.get(words[1])) is None:
        raise line.error(f"The atom type {words[1]} is not in [ atomtypes ]. Add it.")
    if own.particle not in "AVD":
        raise line.error(
            f"The atom type {words[1]} has the particle type {own.particle}. Shells are not "
            "supported, only atoms (A) and virtual sites (V or D). Use fixed charges."
        )
    if not (number := _RESIDUE_NUMBER.fullmatch(words[2])):
        raise line.error(f"'{words[2]}' is no residue number. Correct it.")
    given = line.numbers(words[6:8])
    charge, mass = given + (own.charge, own.mass)[len(given) :]
    if own.atomic_number is None:
        element = likely_element(words[4], mass)
    elif 0 < own.atomic_number <= max(app.Element._elements_by_atomic_number):
        element = app.Element.getByAtomicNumber(own.atomic_number)
    else:  # Some programs write 0 for every atom.
        element = evident_element(words[4], mass)
    residue = words[3], int(number[1]), number[2]
    return Atom(words[4], words[1], residue, charge, mass, element, line)


def _indices(line: Line, words: list[str], count: int) -> tuple[int, ...]:
    for number in (numbers := line.integers(words)):
        if not 1 <= number <= count:
            raise line.error(
                f"There is no atom {number}: they count from 1 to {count} here. Correct it, or "
                "move the line under the molecule that it belongs to."
            )
    return tuple(number - 1 for number in numbers)


def _centre(line: Line, atoms: list[Atom]) -> Term:
    """This is a line of [ virtual_sitesn ], whose values become its atoms' weights."""
    site, number, *rest = line.at_least(3, "the site, a function type and its atoms")
    if number not in ("1", "2", "3") or (number == "3" and len(rest) % 2):
        raise line.error(
            "[ virtual_sitesn ] takes function type 1 or 2 and atoms, or 3 and atoms with their "
            "weights. Correct it."
        )
    members = _indices(line, [site, *(rest[::2] if number == "3" else rest)], len(atoms))
    if number == "3":
        weights = line.numbers(rest[1::2])
    else:
        weights = tuple(atoms[each].mass if number == "2" else 1.0 for each in members[1:])
    if min(weights) < 0 or not (total := sum(weights)):
        raise line.error("The weights of this virtual site must be positive. Correct them.")
    return Term(("virtual_sitesn", 1), members, tuple(each / total for each in weights), line)


def _by_type(kind: Kind, atoms: list[Atom], force_field: ForceField) -> list[Values]:
    types = tuple(atom.type for atom in atoms)
    if kind == ("pairs", 1):
        return force_field.of_pair(*types)
    if kind[0] == "cmap":
        return force_field.map_for(types, tuple(atom.residue[0] for atom in atoms))
    return force_field.bonded(kind, types)


def _terms(
    directive: str, line: Line, molecule: Molecule, force_field: ForceField
) -> Iterator[Term]:
    count = ATOM_COUNTS[directive]
    words = line.at_least(count, f"{count} atoms")
    atoms = _indices(line, words[:count], len(molecule.atoms))
    if len(set(atoms)) < count and directive != "angle_restraints":
        raise line.error(f"This line of [ {directive} ] names an atom twice. Correct it.")
    written = directive, line.integers(words[count : count + 1] or ["1"])[0]
    kind = (directive, -written[1]) if written in _MIRRORED else written
    function = function_of(kind, line)
    values, in_b = parameters_on(line, words[count + 1 :], kind)
    molecule.perturbed |= in_b not in ((), values)
    # Parameters that are not given follow from the bonds later.
    if directive.startswith("virtual"):
        yield Term(kind if values else written, atoms, values, line)
    elif values or not (function.parameters or directive == "cmap"):
        yield Term(kind, atoms, values, line)
    elif kind == ("pairs", 2):  # grompp would accept it, and leave its Lennard-Jones term out.
        raise line.error("Function type 2 of [ pairs ] needs its five parameters. Give them.")
    elif found := _by_type(kind, [molecule.atoms[each] for each in atoms], force_field):
        yield from (Term(kind, atoms, each, line) for each in found)
    else:
        types = " ".join(molecule.atoms[each].type for each in atoms)
        raise line.error(
            f"Neither this line of [ {directive} ] nor the force field has parameters of function "
            f"type {kind[1]} for the atom types {types}. Add them."
        )


def _read_terms(lines: Lines, molecule: Molecule, force_field: ForceField) -> None:
    for directive, own in lines.items():
        for line in own if directive != "atoms" else ():
            if directive in REFUSED_DIRECTIVES:
                raise line.error(f"[ {directive} ] {REFUSED_DIRECTIVES[directive]}")
            if directive == "exclusions":
                first, *others = _indices(line, line.words, len(molecule.atoms))
                molecule.excluded |= {(min(first, n), max(first, n)) for n in others if n != first}
            elif directive == "virtual_sitesn":
                molecule.sites.append(_centre(line, molecule.atoms))
            else:
                found = molecule.sites if directive.startswith("virtual") else molecule.terms
                found.extend(_terms(directive, line, molecule, force_field))


def _within(bonds: int, molecule: Molecule) -> Iterator[tuple[int, int]]:
    """These are the pairs that so many chemical bonds or fewer lie between."""
    near: list[set[int]] = [set() for _ in molecule.atoms]
    for one, other in (term.atoms for term in molecule.terms if term.kind in CHEMICAL_BONDS):
        near[one].add(other)
        near[other].add(one)
    for atom in range(len(near)):
        reached = {atom}
        for _ in range(bonds):
            reached = reached.union(*(near[each] for each in reached))
        yield from ((atom, other) for other in reached if other > atom)


def _check_masses(molecule: Molecule) -> None:
    """OpenMM would hold an atom without mass still, and say nothing."""
    sites: set[int] = set()
    for site in molecule.sites:
        if site.atoms[0] in sites:
            raise site.line.error(
                "This virtual site is constructed twice. Remove one of the lines."
            )
        sites.add(site.atoms[0])
    for index, atom in enumerate(molecule.atoms):
        if index in sites and atom.mass:
            raise atom.line.error(f"The virtual site {atom.name} has a mass. Set it to 0.")
        if index not in sites and atom.mass <= 0:
            raise atom.line.error(
                f"{atom.name} has no mass, and is no virtual site. Give it a mass, or construct it."
            )


def read_molecule(source: MoleculeLines, force_field: ForceField) -> Molecule:
    if not (lines := source.lines["atoms"]):
        raise source.line.error(f"The molecule {source.name} has no [ atoms ]. Add them.")
    molecule = Molecule([_atom(line, index, force_field) for index, line in enumerate(lines)])
    molecule.perturbed = any(len(line.words) > 8 for line in lines)
    _read_terms(source.lines, molecule, force_field)
    for term in molecule.terms:
        if term.kind[0] == "settles" and term.atoms[0] + 2 >= len(lines):
            raise term.line.error("[ settles ] needs two atoms after the one that it names.")
    _check_masses(molecule)
    molecule.excluded.update(_within(source.excluded_bonds, molecule))
    return molecule


def read_intermolecular(lines: Lines, atoms: list[Atom], force_field: ForceField) -> Molecule:
    """The whole system stands as one molecule, which has only these terms."""
    for directive, own in lines.items():
        if own and (directive in _NOT_BETWEEN_MOLECULES.split() or directive.startswith("virtual")):
            raise own[0].error(
                f"[ {directive} ] is not supported under [ intermolecular_interactions ]. Move it "
                "into a [ moleculetype ] that has all its atoms."
            )
    whole = Molecule(atoms)
    _read_terms(lines, whole, force_field)
    for term in whole.terms:
        if term.kind in CHEMICAL_BONDS | CONSTRAINTS:
            raise term.line.error(
                f"Function type {term.kind[1]} of [ bonds ] is a chemical bond, which GROMACS does "
                "not allow under [ intermolecular_interactions ]. Use type 6 or 10."
            )
    return whole
