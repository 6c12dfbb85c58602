"""Turn the bonded terms into OpenMM's forces, using its standard ones wherever they suffice."""

import math
import re
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import openmm

from parallel_ais.readers.topologies.gromacs.force_field import Values
from parallel_ais.readers.topologies.gromacs.functions import FUNCTIONS, IN_DEGREES, Kind, Term

_PERIODIC = {("dihedrals", number) for number in (1, 4, 9)}


def _custom_force(kind: Kind, atoms: int) -> Any:
    function = FUNCTIONS[kind]
    if re.search(r"\b[px]1\b", function.energy):  # The formula names its atoms.
        force, each = openmm.CustomCompoundBondForce(atoms, function.energy), "Bond"
    else:
        each = {2: "Bond", 3: "Angle", 4: "Torsion"}[atoms]
        force = getattr(openmm, f"Custom{each}Force")(function.energy)
    for name in function.parameters.split():
        getattr(force, f"addPer{each}Parameter")(name)
    force.setName(f"{kind[0]} {kind[1]}")
    return force


def _as_powers(c1: float, c2: float, c3: float, c4: float) -> Values:
    """This turns a Fourier series into the coefficients of Ryckaert and Bellemans."""
    return c2 + (c1 + c3) / 2, (3 * c3 - c1) / 2, 4 * c4 - c2, -2 * c3, -4 * c4, 0.0


class BondedForces:
    """A force is made with its first term, so that a plain molecule has only standard forces."""

    def __init__(self) -> None:
        self._forces: dict[Hashable, Any] = {}
        self._maps: dict[Values, int] = {}

    def _force(self, key: Hashable, make: Callable[[], Any] | None = None) -> Any:
        if key not in self._forces:
            self._forces[key] = make() if make else getattr(openmm, str(key))()
        return self._forces[key]

    def add(self, term: Term, first: int) -> None:
        """`first` is the index of the molecule's first atom. Other terms than these are skipped."""
        kind, atoms, values = term.kind, [first + each for each in term.atoms], term.values
        if kind[0] == "cmap":
            self._add_map(atoms, values)
            return
        names = FUNCTIONS[kind].parameters.split()
        named = dict(zip(names, values, strict=True))
        values = tuple(math.radians(v) if name in IN_DEGREES else v for name, v in named.items())
        if abs(named.get("n", 0) - round(named.get("n", 0))) > 0.01:
            raise term.line.error("The multiplicity must be a whole number. Correct it.")
        if kind[0] == "dihedrals" and not (any(values) and named.get("k", 1)):
            return
        if kind in (("bonds", 1), ("bonds", 6)):
            self._force("HarmonicBondForce").addBond(*atoms, *values)
        elif kind in (("angles", 1), ("angles", 5)):
            self._force("HarmonicAngleForce").addAngle(*atoms, *values[:2])
            if named.get("k13"):
                self._force("HarmonicBondForce").addBond(*atoms[::2], *values[2:])
        elif kind in _PERIODIC and (order := round(values[2])):
            phase = values[0] if order > 0 else -values[0]
            self._force("PeriodicTorsionForce").addTorsion(*atoms, abs(order), phase, values[1])
        elif kind in (("dihedrals", 3), ("dihedrals", 5)):
            powers = values if kind[1] == 3 else _as_powers(*values)
            self._force("RBTorsionForce").addTorsion(*atoms, *powers)
        elif FUNCTIONS[kind].energy:
            force = self._force(kind, lambda: _custom_force(kind, len(atoms)))
            if isinstance(force, openmm.CustomCompoundBondForce):
                force.addBond(atoms, values)
            else:
                add = {2: "addBond", 3: "addAngle", 4: "addTorsion"}[len(atoms)]
                getattr(force, add)(*atoms, values)

    def _add_map(self, atoms: list[int], grid: Values) -> None:
        force = self._force("CMAPTorsionForce")
        if grid not in self._maps:
            # GROMACS starts at -180 degrees with psi running fastest, and OpenMM at 0 with phi.
            size = math.isqrt(len(grid))
            turned = np.roll(np.reshape(grid, (size, size)), size // 2, axis=(0, 1)).T
            self._maps[grid] = force.addMap(size, turned.ravel().tolist())
        force.addTorsion(self._maps[grid], *atoms[:4], *atoms[1:])

    def finished(self, periodic: bool) -> list[Any]:
        """In a box a term goes by the nearest image, since it may join two molecules."""
        for force in self._forces.values():
            force.setUsesPeriodicBoundaryConditions(periodic)
        return list(self._forces.values())
