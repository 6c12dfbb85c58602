"""Make water rigid, whatever its residues are called."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

import openmm
from openmm import unit

from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import is_water, spelt, symbol

Lengths = dict[frozenset[int], float]


def third_side(one: float, other: float, angle: float) -> float:
    return math.sqrt(one**2 + other**2 - 2 * one * other * math.cos(angle))


def waters(topology: Any, system: Any = None) -> Iterator[list[Any]]:
    """Yield each water's oxygen and then its hydrogens. A System says which atoms are sites."""
    for residue in topology.residues():
        real = [a for a in residue.atoms() if not (system and system.isVirtualSite(a.index))]
        if is_water(real):
            yield sorted((a for a in real if a.element), key=lambda atom: symbol(atom) != "O")


@contextlib.contextmanager
def named_by_composition(topology: Any) -> Iterator[None]:
    """OpenMM's readers take a residue for water if it is called HOH. Meanwhile, that is true."""
    names = {residue: residue.name for residue in topology.residues()}
    for residue, name in names.items():
        residue.name = "HOH" if is_water(residue.atoms()) else name.replace("HOH", "UNK")
    try:
        yield
    finally:
        for residue, name in names.items():
            residue.name = name


def constraint_lengths(system: Any) -> Lengths:
    rows = map(system.getConstraintParameters, range(system.getNumConstraints()))
    return {frozenset((i, j)): length.value_in_unit(unit.nanometer) for i, j, length in rows}


def _sides(system: Any, topology: Any) -> Iterator[tuple[Any, frozenset[int]]]:
    for water in waters(topology, system):
        for one, other in itertools.combinations(water, 2):
            yield water[0], frozenset((one.index, other.index))


def is_rigid(system: Any, topology: Any) -> bool | None:
    """The answer is None if there is no water."""
    sides = {side for _, side in _sides(system, topology)}
    return sides <= constraint_lengths(system).keys() if sides else None


def _lengths_at_rest(system: Any) -> Lengths:
    """Return the lengths in nm of constraints, of springs, and across the angles between these."""
    lengths: Lengths = {}
    for force in (f for f in system.getForces() if isinstance(f, openmm.HarmonicBondForce)):
        for i, j, length, _ in map(force.getBondParameters, range(force.getNumBonds())):
            lengths.setdefault(frozenset((i, j)), length.value_in_unit(unit.nanometer))
    lengths |= constraint_lengths(system)
    for force in (f for f in system.getForces() if isinstance(f, openmm.HarmonicAngleForce)):
        for i, j, k, angle, _ in map(force.getAngleParameters, range(force.getNumAngles())):
            one, other = lengths.get(frozenset((i, j))), lengths.get(frozenset((j, k)))
            if one and other:
                lengths[frozenset((i, k))] = third_side(
                    one, other, angle.value_in_unit(unit.radian)
                )
    return lengths


def make_rigid(system: Any, topology: Any) -> None:
    """This adds the constraints that a reader has left out, as across a flexible model's angle."""
    held = constraint_lengths(system)
    missing = [(oxygen, side) for oxygen, side in _sides(system, topology) if side not in held]
    at_rest = _lengths_at_rest(system) if missing else {}
    for oxygen, side in missing:
        if side not in at_rest:
            raise InputError(
                f"The water of {spelt(oxygen)} cannot be made rigid, because the topology does not "
                "give its bonds and its angle. Add them, or set molecule.rigid_water = false."
            )
        system.addConstraint(*sorted(side), at_rest[side])
