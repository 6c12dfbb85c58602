"""OpenMM reads an Amber topology, and this module mends or refuses what OpenMM would miss."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from openmm import app

from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import is_water, spelt
from parallel_ais.readers.molecules.reading import unpacked
from parallel_ais.readers.topologies.elements import evident_element, likely_element
from parallel_ais.readers.topologies.options import Options
from parallel_ais.readers.topologies.water import (
    constraint_lengths,
    named_by_composition,
    third_side,
)

_HONOURED = re.compile(
    "POINTERS|CHARGE|MASS|ATOMIC_NUMBER|ATOM_TYPE_INDEX|NONBONDED_PARM_INDEX|BOX_DIMENSIONS|IPOL"
    "|NUMBER_EXCLUDED_ATOMS|EXCLUDED_ATOMS_LIST|(BOND|ANGLE)_(FORCE_CONSTANT|EQUIL_VALUE)"
    "|DIHEDRAL_(FORCE_CONSTANT|PERIODICITY|PHASE)|SC(EE|NB)_SCALE_FACTOR|RADII|SCREEN"
    "|(BOND|ANGLE|DIHEDRAL)S_(INC|WITHOUT)_HYDROGEN|LENNARD_JONES_([ABC]|14_[AB])COEF"
    "|HBOND_[AB]COEF|(CHARMM_)?CMAP_(COUNT|RESOLUTION|INDEX|PARAMETER_[0-9]+)"
    "|CHARMM_(UREY_BRADLEY.*|IMPROPER.*|NUM_IMPROPERS|NUM_IMPR_TYPES)"
)
_WITHOUT_EFFECT = re.compile(
    "C?TITLE|FORCE_FIELD_TYPE|AMBER_ATOM_TYPE|RESIDUE_.*|SOLTY|HBCUT|TREE_CHAIN_CLASSIFICATION"
    "|ATOM_(NAME|NUMBER|ELEMENT|OCCUPANCY|BFACTOR|ALTLOC)|JOIN_ARRAY|IROTAT|RADIUS_SET"
    "|SOLVENT_POINTERS|ATOMS_PER_MOLECULE|POLARIZABILITY|DIPOLE_DAMP_FACTOR"
)
"""These flags leave the energy alone. The last two count only if IPOL says so."""
_DIHEDRALS = ("DIHEDRALS_INC_HYDROGEN", "DIHEDRALS_WITHOUT_HYDROGEN")
_INSTEAD = "Remove it, or give an OpenMM System with the same energy as molecule.system."


def _check_flags(text: str, path: str) -> None:
    if not (flags := re.findall(r"^%FLAG\s+(\S+)", text, re.MULTILINE)):
        raise InputError(
            f"Cannot read {path}: it has no %FLAG sections. Give a topology in the format of "
            "Amber 7 or later, as tleap writes it."
        )
    for flag in flags:
        if not (_HONOURED.fullmatch(flag) or _WITHOUT_EFFECT.fullmatch(flag)):
            raise InputError(f"{path}: %FLAG {flag} is not supported. {_INSTEAD}")


class AmberTopology:
    def __init__(self, path: str) -> None:
        with unpacked(path) as plain:
            _check_flags(Path(plain).read_text("latin-1"), path)
            self._file = app.AmberPrmtopFile(plain)
        self._path, self.topology = path, self._file.topology
        self._raw: dict[str, list[str]] = self._file._prmtop._raw_data
        self._refuse_other_physics()
        self._mend_elements()
        self._mend_dihedrals()
        # OpenMM finds the water that it makes rigid, and its extra points, by this label.
        for residue in self.topology.residues():
            label = self._raw["RESIDUE_LABEL"][residue.index]
            other = "UNK" if label in ("WAT", "HOH", "TP4", "TP5", "T4E") else label
            self._raw["RESIDUE_LABEL"][residue.index] = (
                "WAT" if is_water(residue.atoms()) else other
            )

    def _numbers(self, *flags: str) -> Any:
        return np.array([float(word) for flag in flags for word in self._raw.get(flag, [])])

    @property
    def knows_its_box(self) -> bool:
        """A topology has one angle, which is all that a brick or a truncated octahedron needs."""
        kind = self._file._prmtop.getIfBox()
        return kind == 2 or (kind == 1 and self._numbers("BOX_DIMENSIONS")[0] == 90)

    def _refuse_other_physics(self) -> None:
        prmtop = self._file._prmtop
        switch = "IPOL" if "IPOL" in self._raw else "POLARIZABILITY"
        found = {
            f"A polarisable force field (%FLAG {switch})": self._numbers(switch).any(),
            "A 10-12 hydrogen bond (%FLAG HBOND_ACOEF)": self._numbers(
                "HBOND_ACOEF", "HBOND_BCOEF"
            ).any(),
            "A solvent cap (IFCAP)": prmtop.getIfCap(),
            "A perturbation (IFPERT)": prmtop.getIfPert(),
        }
        for what in (what for what, present in found.items() if present):
            raise InputError(f"{self._path}: {what} is not supported. {_INSTEAD}")

    def _mend_elements(self) -> None:
        """OpenMM takes an atom without an element for an extra point, and never constrains it."""
        numbered = "ATOMIC_NUMBER" in self._raw
        for atom, mass in zip(self.topology.atoms(), self._numbers("MASS").tolist(), strict=True):
            if atom.element is None:
                atom.element = likely_element(atom.name, mass)
            elif not numbered:
                atom.element = (evident_element(atom.name, mass) or atom.element) if mass else None
            self._file.elements[atom.index] = atom.element

    def _mend_dihedrals(self) -> None:
        """A periodicity's sign only says that more terms follow. Only a negative third or fourth
        atom switches a 1-4 pair off, and OpenMM would take the first atom's 0 for one."""
        orders = np.abs(self._numbers("DIHEDRAL_PERIODICITY"))
        unusable = (orders < 0.5) | (np.abs(orders - orders.round()) > 1e-6)
        if self._numbers("DIHEDRAL_FORCE_CONSTANT")[unusable].any():
            raise InputError(
                f"{self._path}: %FLAG DIHEDRAL_PERIODICITY has a value that is 0 or no whole "
                "number. Correct it."
            )
        self._raw["DIHEDRAL_PERIODICITY"] = list(map(str, np.where(unusable, 1.0, orders).tolist()))
        for flag in _DIHEDRALS:
            rows = self._numbers(flag).astype(np.int64).reshape(-1, 5)
            turned = rows[:, 2:4].min(axis=1) == 0
            rows[turned, :4] = rows[turned, 3::-1]
            self._raw[flag] = list(map(str, rows.ravel().tolist()))

    def _refuse_one_sided_pairs(self) -> None:
        """OpenMM writes a 1-4 pair with sigma and epsilon, and drops what they cannot express."""
        rows = self._numbers(*_DIHEDRALS).astype(np.int64).reshape(-1, 5)
        ends = rows[rows[:, 2:4].min(axis=1) > 0][:, [0, 3]] // 3
        kinds = self._numbers("ATOM_TYPE_INDEX").astype(np.int64)[ends] - 1
        cells = kinds @ [self._file._prmtop.getNumTypes(), 1]
        places = self._numbers("NONBONDED_PARM_INDEX").astype(np.int64)[cells] - 1
        own = "LENNARD_JONES_14" if "LENNARD_JONES_14_ACOEF" in self._raw else "LENNARD_JONES"
        a, b = (self._numbers(f"{own}_{part}COEF")[places] != 0 for part in "AB")
        c = self._numbers("LENNARD_JONES_CCOEF")
        if (places < 0).any() or (a != b).any() or (len(c) and c[places].any()):
            raise InputError(
                f"{self._path}: A 1-4 pair has {own}_ACOEF or BCOEF without the other, or has "
                f"LENNARD_JONES_CCOEF. That is not supported. {_INSTEAD}"
            )

    def _mend_constrained_angles(self, system: Any) -> None:
        """OpenMM may take another bond's length for the arm of an angle that it constrains."""
        lengths = constraint_lengths(system)
        index_of = {
            frozenset(system.getConstraintParameters(index)[:2]): index
            for index in range(system.getNumConstraints())
        }
        prmtop = self._file._prmtop
        bonds = {frozenset(row[:2]) for row in prmtop.getBondsWithH() + prmtop.getBondsNoH()}
        for i, j, k, _, angle in prmtop.getAngles():
            if (ends := frozenset((i, k))) in lengths and ends not in bonds:
                across = third_side(lengths[frozenset((i, j))], lengths[frozenset((j, k))], angle)
                system.setConstraintParameters(index_of[ends], i, k, across)

    def create_system(self, options: Options) -> Any:
        self._refuse_one_sided_pairs()
        with named_by_composition(self.topology):
            system = self._file.createSystem(**options.for_openmm())
        if options.constraints == "HAngles":
            self._mend_constrained_angles(system)
        for atom, mass in zip(self.topology.atoms(), self._numbers("MASS").tolist(), strict=True):
            if mass <= 0 and not system.isVirtualSite(atom.index):
                raise InputError(
                    f"{self._path}: {spelt(atom)} is an extra point, and only those of water are "
                    f"supported. {_INSTEAD}"
                )
        return system
