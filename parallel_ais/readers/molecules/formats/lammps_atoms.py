"""LAMMPS's data files and dumps share their units, and atoms that have only ids and types."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from openmm import app, unit
from scipy import constants

from parallel_ais.arrays import Array
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.names import element_of, letters_of

_SAME_MASS = 0.015
"""A mass within so many daltons of an element's is that element's. Tables differ by less, and a
united CH2 differs from nitrogen by more."""


class Units(NamedTuple):
    """These factors convert to nm, daltons and elementary charges."""

    length: float
    mass: float
    charge: float


_KILOGRAM, _COULOMB = 1 / constants.atomic_mass, 1 / constants.e
_UNITS = {
    "real": Units(0.1, 1.0, 1.0),
    "metal": Units(0.1, 1.0, 1.0),
    "electron": Units(1e9 * constants.value("Bohr radius"), 1.0, 1.0),
    "nano": Units(1.0, 1e-21 * _KILOGRAM, 1.0),
    "micro": Units(1e3, 1e-15 * _KILOGRAM, 1e-12 * _COULOMB),
    "cgs": Units(1e7, 1e-3 * _KILOGRAM, _COULOMB / (10 * constants.c)),
    "si": Units(1e9, _KILOGRAM, _COULOMB),
}


def units_named(name: str | None) -> Units:
    """A file that names none is taken to be in angstroms and daltons."""
    if name is not None and name not in _UNITS:
        raise ValueError(
            f"its units are {name}, which have no size in nm. Write it in real or metal units"
        )
    return _UNITS[name or "metal"]


def element_by_mass(mass: float) -> Any:
    """Return the element with this standard weight in daltons, or None."""
    element = app.Element.getByMass(mass * unit.dalton) if mass > 0 else None
    fits = element and abs(element.mass.value_in_unit(unit.dalton) - mass) < _SAME_MASS
    return element if fits else None


def _element(label: str, mass: float | None) -> tuple[Any, bool]:
    """Return a type's element, and whether the file states it. A mass alone is a guess. A label
    such as OW or c3 states the element whose mass the type has, and one such as Cu states its
    own."""
    weighed = None if mass is None else element_by_mass(mass)
    own = element_of(label) if label.istitle() else None
    if own and (weighed is None or weighed.atomic_number == own.atomic_number):
        return own, True
    return weighed, bool(weighed and letters_of(label).upper().startswith(weighed.symbol.upper()))


def typed_structure(
    positions: Array, ids: Array, types: Array, labels: Mapping[int, str], arrays: dict[str, Array]
) -> Structure:
    """The atoms are in the order of their ids. Each is a residue with its id as the number."""
    masses = dict(zip(types.tolist(), arrays.get("masses", ()), strict=False))
    known = {n: _element(labels.get(n, ""), masses.get(n)) for n in set(types.tolist())}
    topology = app.Topology()
    chain = topology.addChain()
    for number, kind in zip(map(str, ids.tolist()), types.tolist(), strict=True):
        element, is_stated = known[kind]
        residue = topology.addResidue(element.symbol if is_stated else "X", chain, number)
        topology.addAtom(labels.get(kind, "X"), element, residue, number)
    return Structure(
        positions, None, topology, False,
        types=tuple(types.tolist()), type_labels=labels, ids=tuple(ids.tolist()),
        unstated=tuple(n for n, kind in enumerate(types.tolist()) if not known[kind][1]),
        arrays={"id": ids, "type": types, **arrays},
    )  # fmt: skip


def by_id(table: Array, column: int) -> Array:
    """Sort the rows of a table of words by the ids in this column."""
    ids = table[:, column].astype(np.int64)
    if len(np.unique(ids)) < len(ids):
        raise ValueError("two atoms have the same id")
    return table[np.argsort(ids)]
