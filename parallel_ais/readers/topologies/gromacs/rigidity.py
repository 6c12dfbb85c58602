"""Collect a molecule's own constraints, and those that the options make of bonds and angles."""

import itertools
import math
from dataclasses import replace

from parallel_ais.problems.molecules.atoms import is_water, symbol
from parallel_ais.readers.topologies.gromacs.functions import (
    CONSTRAINTS,
    RIGID_ANGLES,
    RIGID_BONDS,
    Term,
)
from parallel_ais.readers.topologies.gromacs.molecules import Molecule
from parallel_ais.readers.topologies.options import Options
from parallel_ais.readers.topologies.water import third_side


def water_of(molecule: Molecule) -> set[int]:
    """These atoms make water, as the whole molecule or as one of its residues."""
    sites = {site.atoms[0] for site in molecule.sites}
    real = [index for index in range(len(molecule.atoms)) if index not in sites]
    residues = itertools.groupby(real, lambda index: molecule.atoms[index].residue)
    groups = [real, *(list(members) for _, members in residues)]
    return {n for group in groups if is_water(molecule.atoms[n] for n in group) for n in group}


def with_constraints(molecule: Molecule, options: Options) -> Molecule:
    """A bond or an angle that becomes a constraint loses its energy, as in grompp."""
    water = water_of(molecule) if options.rigid_water else set()
    lengths = {
        frozenset(term.atoms): term.values[0]
        for term in molecule.terms
        if term.kind in RIGID_BONDS | CONSTRAINTS
    }

    def converted(term: Term) -> Term:
        elements = [symbol(molecule.atoms[each]) for each in term.atoms]
        hydrogens, in_water = elements.count("H"), water.issuperset(term.atoms)
        if term.kind in RIGID_BONDS:
            asked = options.constraints != "None" and (hydrogens or options.constraints != "HBonds")
            if asked or in_water:
                return term._replace(kind=("constraints", 1), values=term.values[:1])
        elif term.kind in RIGID_ANGLES:
            light = hydrogens > 1 or (hydrogens == 1 and elements[1] == "O")
            one, other = (lengths.get(frozenset(arm)) for arm in itertools.pairwise(term.atoms))
            if one and other and (in_water or (light and options.constraints == "HAngles")):
                ends = term.atoms[::2]
                across = third_side(one, other, math.radians(term.values[0]))
                return Term(
                    ("constraints", 2), ends, (lengths.get(frozenset(ends), across),), term.line
                )
        return term

    return replace(molecule, terms=list(map(converted, molecule.terms)))


def constraints_of(molecule: Molecule) -> dict[tuple[int, int], float]:
    """Each pair has one length, however many lines hold it."""
    found: dict[tuple[int, int], float] = {}
    sites = {site.atoms[0] for site in molecule.sites}
    for term in molecule.terms:
        if term.kind in CONSTRAINTS:
            rows = [(min(term.atoms), max(term.atoms), term.values[0])]
        elif term.kind[0] == "settles":
            (o,), (arm, across) = term.atoms, term.values
            rows = [(o, o + 1, arm), (o, o + 2, arm), (o + 1, o + 2, across)]
        else:
            continue
        for one, other, length in rows:
            if sites & {one, other}:
                raise term.line.error(
                    "A virtual site cannot be constrained. Remove the line, or if it is a bond, "
                    'set molecule.constraints = "None".'
                )
            if length <= 0:
                raise term.line.error(
                    "A constraint of length 0 is a flexible constraint, which is not supported. "
                    "Give its length."
                )
            if not math.isclose(found.setdefault((one, other), length), length, rel_tol=1e-4):
                raise term.line.error("These atoms are constrained to two lengths. Keep only one.")
    return found
