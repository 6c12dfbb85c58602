"""Construct virtual sites in OpenMM, and drop the terms that they make constant."""

import math
from dataclasses import replace
from typing import Any

import openmm

from parallel_ais.readers.topologies.gromacs.functions import (
    CONSTRAINTS,
    RIGID_ANGLES,
    RIGID_BONDS,
    Term,
)
from parallel_ais.readers.topologies.gromacs.molecules import Molecule

_AT_ANGLE, _OUT_OF_PLANE = ("virtual_sites3", 3), ("virtual_sites3", 4)
_AT_DISTANCE = {("virtual_sites3", 2), _AT_ANGLE, ("virtual_sites4", 1), ("virtual_sites4", 2)}
_TORSIONS = {("dihedrals", number) for number in (1, 2, 9)}


def _local(
    atoms: list[int], x: list[float], y: list[float], place: tuple[float, float, float]
) -> Any:
    """The frame is at the first atom. Its axes are given by the weights of the others."""
    origin = [1.0] + [0.0] * len(x)
    return openmm.LocalCoordinatesSite(
        atoms, origin, [-sum(x), *x], [-sum(y), *y], openmm.Vec3(*place)
    )


def openmm_site(site: Term, first: int) -> Any:
    """`first` is the index of the molecule's first atom in the system."""
    atoms, none = [first + each for each in site.atoms[1:]], [0.0] * (len(site.atoms) - 1)
    match site.kind, site.values:
        case _ if len(atoms) == 1:
            return openmm.TwoParticleAverageSite(*atoms, *atoms, 1.0, 0.0)
        case ("virtual_sites2", 1), (a,):
            return openmm.TwoParticleAverageSite(*atoms, 1 - a, a)
        case ("virtual_sites2", 2), (d,):
            return _local(atoms, [1], [0], (d, 0, 0))
        case ("virtual_sites3", 1), (a, b):
            return openmm.ThreeParticleAverageSite(*atoms, 1 - a - b, a, b)
        case ("virtual_sites3", 2), (a, d):
            return _local(atoms, [1 - a, a], [0, 0], (d, 0, 0))
        case ("virtual_sites3", 3), (degrees, d):
            angle = math.radians(degrees)
            return _local(atoms, [1, 0], [-1, 1], (d * math.cos(angle), d * math.sin(angle), 0))
        case ("virtual_sites3", 4), (a, b, c):
            return openmm.OutOfPlaneSite(*atoms, a, b, c)
        case ("virtual_sites4", 1), (a, b, d):
            return _local(atoms, [1 - a - b, a, b], [0, 0, 0], (d, 0, 0))
        case ("virtual_sites4", 2), (a, b, d):
            return _local(atoms, [-1, a, 0], [-1, 0, b], (0, 0, d))
    return openmm.LocalCoordinatesSite(atoms, list(site.values), none, none, openmm.Vec3(0, 0, 0))


def without_constant_terms(molecule: Molecule) -> Molecule:
    """grompp removes the terms that a construction fixes, or nearly fixes. These are its rules."""
    sites = {site.atoms[0]: site for site in molecule.sites if site.kind[0] != "virtual_sitesn"}
    if not sites:
        return molecule
    held = {frozenset(term.atoms) for term in molecule.terms if term.kind in CONSTRAINTS}

    def is_constant(term: Term) -> bool:
        own = [sites[each] for each in term.atoms if each in sites]
        real = {each for each in term.atoms if each not in sites}
        is_bond = term.kind in RIGID_BONDS | CONSTRAINTS
        if not own or not (is_bond or term.kind in RIGID_ANGLES | _TORSIONS | {("angles", 9)}):
            return False
        base, kinds = own[0].atoms[1:], {site.kind for site in own}
        is_arm = kinds <= _AT_DISTANCE or (kinds == {_OUT_OF_PLANE} and term.kind in CONSTRAINTS)
        if is_bond and is_arm and real == {base[0]}:
            return True
        compared = [s for s in own if term.kind not in _TORSIONS or len(s.atoms) == len(base) + 1]
        if not real <= set(base) or any(set(site.atoms[1:]) != set(base) for site in compared):
            return False
        if term.kind in _TORSIONS:
            return True
        if kinds <= (_AT_DISTANCE if is_bond else {_AT_ANGLE}) and real <= set(base[:2]):
            return True
        return all(frozenset(side) in held for side in zip(base, (*base[1:], base[0]), strict=True))

    return replace(molecule, terms=[term for term in molecule.terms if not is_constant(term)])
