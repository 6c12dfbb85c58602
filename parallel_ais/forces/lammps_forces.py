"""LAMMPS serves here as `Forces`. It takes configurations one at a time, in its own box."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import kernel
from parallel_ais.errors import InputError
from parallel_ais.forces.lammps_input import KEY
from parallel_ais.forces.lammps_instance import abandon, cause_of, open_lammps
from parallel_ais.forces.workspace import Workspace

_ENERGY_UNITS = {"metal": 96.48533212331, "real": 4.184}
"""These are LAMMPS's units of energy in kJ/mol. Both styles have angstroms and daltons."""
_PER_NM = 10.0
_DOUBLES_IN_ROWS = 3
"""This is LAMMPS_DOUBLE_2D. To let the module find it takes as long as a small system's forces."""
_SAME_MASS, _SAME_BOX = 0.005, 2e-4
"""Masses agree within this share, and boxes within so many nm. Tables of masses differ by less, and
so do the digits that files keep."""
_FAR = 0.25
"""After a move of more than this share of the box's narrowest width, we put the atoms back into the
box ourselves. LAMMPS brings an atom back only from the next image."""


@kernel
def _put(positions: Array, rows: Array, shifts: Array, x: Array, last: Array) -> float:
    """Write the positions into LAMMPS's `x`, and into `last` without the shifts. Return the largest
    change of a coordinate, in angstroms."""
    largest = 0.0
    for atom, row in enumerate(rows):
        for axis in range(3):
            given = _PER_NM * positions[atom, axis]
            largest = max(largest, abs(given - last[row, axis]))
            last[row, axis], x[row, axis] = given, given + shifts[row, axis]
    return largest


@kernel
def _take(
    x: Array, f: Array, rows: Array, unit: float, last: Array, shifts: Array, forces: Array
) -> None:
    """Fill `forces`, and note the shifts of the atoms that LAMMPS has put back into its box."""
    for atom, row in enumerate(rows):
        for axis in range(3):
            forces[atom, axis] = unit * f[row, axis]
            shifts[row, axis] += x[row, axis] - (last[row, axis] + shifts[row, axis])


class LammpsForces:
    def __init__(self, path: Path, workspace: Workspace) -> None:
        self._path, self._workspace = path, workspace
        self._lammps: Any = None
        self._remembers = False

    def prepare(self) -> None:
        if self._lammps is not None:
            return
        lammps = open_lammps(self._path, self._workspace.in_place_of(self._path.parent))
        if (units := lammps.extract_global("units")) not in _ENERGY_UNITS:
            raise InputError(
                f"{KEY}: {self._path} has `units {units}`. Use {' or '.join(_ENERGY_UNITS)}."
            )
        self._energy_unit, self._count = _ENERGY_UNITS[units], int(lammps.get_natoms())
        self._rows = np.argsort(lammps.numpy.extract_atom("id")[: self._count])
        """LAMMPS keeps the atoms in these rows, which are listed in the order of the ids."""
        self._last, self._shifts = np.zeros((2, self._count, 3))
        """These are the last call's positions, and their shifts into LAMMPS's box. Both are in its
        order and in angstroms."""
        low, high, xy, yz, xz, periodic, _ = lammps.extract_box()
        self._corner, self.periodic = np.array(low), np.array(periodic, bool)
        self._box = np.diag(np.subtract(high, low))
        self._box[1, 0], self._box[2, :2] = xy, (xz, yz)
        widths = 1 / np.linalg.norm(np.linalg.inv(self._box), axis=0)
        self._far, self._lammps = _FAR * widths[self.periodic].min(initial=np.inf), lammps
        self._find_its_arrays()

    def refuse_another_system(self, masses: Array, box: Array | None, periodic: Array) -> None:
        """Refuse unless LAMMPS has the box of A's structure, and its atoms in the order of ids."""
        same = f"Let {self._path} read the same atoms as states.A.structure has."
        if self._count != len(masses):
            raise InputError(
                f"{KEY} makes {self._count} atoms, and A's structure has {len(masses)}. {same}"
            )
        per_atom = self._lammps.numpy.extract_atom
        if (own := per_atom("rmass")) is None:
            own = per_atom("mass")[per_atom("type")[: self._count]]
        own = own[self._rows]
        for atom in np.flatnonzero(~np.isclose(own, masses, _SAME_MASS, 0)).tolist():
            raise InputError(
                f"Atom {atom + 1} has the mass {own[atom]:.5g} under {KEY}, and {masses[atom]:.5g} "
                f"in A's structure. {same} A pair style such as eam sets masses of its own."
            )
        for axis in np.flatnonzero(self.periodic & periodic).tolist():
            assert box is not None
            if np.abs(self._box[axis] / _PER_NM - box[axis]).max() > _SAME_BOX:
                raise InputError(
                    f"Vector {axis + 1} of the box is {self._box[axis].round(3).tolist()} under "
                    f"{KEY}, and {(_PER_NM * box[axis]).round(3).tolist()} in A's structure, in "
                    f"angstroms. {same}"
                )

    def forget(self) -> None:
        """The order of the sums depends on where the neighbours were last listed. From here on,
        it depends only on the calls that follow."""
        self._remembers = False

    def __call__(self, positions: Array, cells: Array | None) -> tuple[Array, Array]:
        self.prepare()
        energies, forces = np.empty(len(positions)), np.empty_like(positions)
        for row in range(len(positions)):
            energies[row] = self._one(np.ascontiguousarray(positions[row]), forces[row])
        return energies, forces

    def _find_its_arrays(self) -> None:
        """Take views of LAMMPS's memory. They hold until it makes room for more ghost atoms."""
        view, self._room = self._lammps.numpy.extract_atom, self._lammps.extract_setting("nmax")
        self._x, self._f = (np.asarray(view(n, _DOUBLES_IN_ROWS, self._count, 3)) for n in "xf")

    def _one(self, positions: Array, forces: Array) -> float:
        """Fill `forces`, and return the energy. `run 0 pre no` would leave the old forces. A step
        without an integrator moves nothing, and lists the neighbours anew only if it must."""
        lammps, last, is_near = self._lammps, self._last, self._remembers
        is_near &= _put(positions, self._rows, self._shifts, self._x, last) <= self._far
        if not is_near:
            images = np.floor(np.linalg.solve(self._box.T, (last - self._corner).T).T)
            self._shifts[:] = -(images * self.periodic) @ self._box
            self._x[:] = last + self._shifts
        try:
            lammps.command("run 1 pre no post no" if is_near else "run 0 post no")
        except Exception as error:
            abandon(lammps)  # it may be halfway through a step, or have lost atoms
            self._lammps, self._remembers = None, False
            raise RuntimeError(cause_of(error)) from error
        if not is_near or self._room < 0 or lammps.extract_setting("nmax") != self._room:
            self._find_its_arrays()
        energy, self._remembers = float(lammps.get_thermo("pe")), True
        unit = self._energy_unit * _PER_NM if math.isfinite(energy) else math.nan
        _take(self._x, self._f, self._rows, unit, last, self._shifts, forces)
        return self._energy_unit * energy
