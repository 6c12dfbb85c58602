"""Build a structure from the lines of a file that names its atoms, and lose none of them."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import openmm
from openmm import app, unit

from parallel_ais.arrays import Array
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.names import element_of, guessed_element, standard_names

_EXTRA_PARTICLE = "EP"
"""OpenMM writes it in place of a virtual site's element."""
_CAPS = ("NME", "NH2")


class Record(NamedTuple):
    number: str
    residue: str
    name: str
    insertion_code: str = ""
    chain: tuple[str, Hashable] | None = None
    """A chain has a name, and a mark that tells it from the last. If None, caps end a chain."""
    segment: str = ""
    element: str = ""
    charge: int | None = None


def first_locations(records: Sequence[Record], locations: Sequence[str]) -> list[int]:
    """List the records to keep. Of an atom's alternative locations, only the first is kept."""
    kept: list[int] = []
    for _, group in itertools.groupby(range(len(records)), lambda n: _place(records[n])):
        rows, seen = list(group), dict[str, str]()
        for row in rows:
            record, location = records[row], locations[row]
            is_first = seen.setdefault(record.name, location) == location
            if not location or (is_first and record.residue == records[rows[0]].residue):
                kept.append(row)
    return kept


def remarks_on(has_other_locations: bool, space_group: str) -> tuple[str, ...]:
    """Remark on what a crystallographer's file holds besides one list of atoms."""
    remarks = [
        "has alternative locations, of which each atom's first is taken"
    ] * has_other_locations
    if space_group.replace(" ", "") not in ("", "P1"):
        remarks.append(f"has the space group {space_group}, whose copies of the atoms are not made")
    return tuple(remarks)


def _place(record: Record) -> Hashable:
    return record.chain, record.segment, record.number, record.insertion_code


def _residues(records: Sequence[Record]) -> Iterator[list[Record]]:
    """Names may repeat within a residue, as ASE's do. But where a whole run of different names
    repeats, these are copies of a molecule whose numbers have run out or were never given."""
    for _, group in itertools.groupby(records, lambda record: (_place(record), record.residue)):
        rows = list(group)
        names = [row.name for row in rows]
        size = len(set(names))
        are_copies = names == names[:size] * (len(names) // size)
        if not (are_copies and (size > 1 or names[0].upper() == rows[0].residue.upper())):
            size = len(rows)
        yield from (rows[start : start + size] for start in range(0, len(rows), size))


def _is_stated(record: Record) -> bool:
    return record.element == _EXTRA_PARTICLE or element_of(record.element) is not None


def _topology(records: Sequence[Record]) -> Any:
    topology, chain, last, has_ended = app.Topology(), None, None, True
    for rows in _residues(records):
        first, own = rows[0], frozenset(row.name for row in rows)
        if has_ended if first.chain is None else first.chain != last:
            chain = topology.addChain(first.chain and first.chain[0])
        names = [standard_names(first.residue, row.name) for row in rows]
        residue = topology.addResidue(names[0][0], chain, first.number, first.insertion_code)
        others = own | {""} if len(rows) > len(own) else own  # A repeated name is not alone.
        for row, (_, name) in zip(rows, names, strict=True):
            stated = _is_stated(row)
            element = (
                element_of(row.element)
                if stated
                else guessed_element(row.residue, row.name, others)
            )
            topology.addAtom(name, element, residue, formalCharge=row.charge)
        last = first.chain
        has_ended = residue.name in _CAPS or any(name == "OXT" for _, name in names)
    return topology


def structure_of(records: Sequence[Record], positions: Array) -> Structure:
    """Build a structure that has the bonds of the standard residues, and no cell."""
    topology = _topology(records)
    topology.createStandardBonds()
    topology.createDisulfideBonds([openmm.Vec3(*row) for row in positions] * unit.nanometer)
    charges = np.array([record.charge or 0 for record in records], np.float64)
    return Structure(
        positions,
        topology=topology,
        spellings=tuple((record.residue, record.name) for record in records),
        unstated=tuple(n for n, record in enumerate(records) if not _is_stated(record)),
        arrays={"initial_charges": charges} if charges.any() else {},
    )


def add_bonds(topology: Any, pairs: Sequence[tuple[int, int]]) -> None:
    """Add those of the bonds that the topology does not have yet."""
    each, known = (
        list(topology.atoms()),
        {frozenset((a.index, b.index)) for a, b in topology.bonds()},
    )
    for first, second in pairs:
        if first != second and (pair := frozenset((first, second))) not in known:
            topology.addBond(each[first], each[second])
            known.add(pair)
