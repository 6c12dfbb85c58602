"""Read PDB files. OpenMM's reader drops every atom whose name repeats within its residue."""

import contextlib
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from openmm import app

from parallel_ais.arrays import Array
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.cells import from_lengths
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.formats.endings import CutShort
from parallel_ais.readers.molecules.records import (
    Record,
    add_bonds,
    first_locations,
    remarks_on,
    structure_of,
)

_ATOM_RECORDS = ("ATOM", "HETATM")
_END_OF_POSITION, _LAST_DECIMAL = 54, 9999
_CHARGE = re.compile(r"(\d)([+-])|([+-])(\d)")
_METALS = (
    "Al As Ba Ca Cd Ce Co Cs Cu Dy Fe Gd Hg Ho In Ir K Li Mg Mn Mo Na Ni Pb Pd Pt Rb Rh Sm Sr Te "
    "Tl V W Yb Zn"
).split()
"""These are the metals as OpenMM lists them. Its templates bond none to a standard residue."""


def _residue_number(text: str, last: int) -> int:
    """Past 9999, VMD counts in hexadecimal, OpenMM does so from A000, and others in base 36."""
    found = []
    for base, offset in ((10, 0), (16, 10000 - 0xA000), (36, 10000 - int("A000", 36)), (16, 0)):
        with contextlib.suppress(ValueError):
            found.append(int(text, base) + offset)
    return last + 1 if not found or (last >= _LAST_DECIMAL and last + 1 in found) else found[0]


def _records(lines: Iterable[str]) -> Iterator[Record]:
    ends, text, number = 0, None, 0
    for line in (line.rstrip("\n").ljust(80) for line in lines):
        if line.startswith("TER"):
            ends += 1
            continue
        end = 27 if line[26].isdigit() else 26  # A fifth digit takes the insertion code's place.
        if line[22:end] != text:
            text = line[22:end]
            number = _residue_number(text, number)
        sign = _CHARGE.fullmatch(line[78:80])
        yield Record(
            str(number), line[17:21].strip(), line[12:16].strip(), line[end:27].strip(),
            (line[21], ends), line[72:76], line[76:78].strip(),
            int("".join(sorted(sign[0]))) if sign else None,
        )  # fmt: skip


def _atom_lines(lines: Iterable[str]) -> list[str]:
    return [line for line in lines if line.startswith(_ATOM_RECORDS)]


def _positions(lines: Sequence[str]) -> Array:
    for line in lines:
        if len(line.rstrip("\n")) < _END_OF_POSITION:
            if not line.endswith("\n"):
                raise CutShort
            raise ValueError(f"this line ends before its position does: {line.strip()}")
    return 0.1 * np.array([(r[30:38], r[38:46], r[46:54]) for r in lines], float).reshape(-1, 3)


def _model(lines: Sequence[str]) -> tuple[Structure, list[int]]:
    """Build a structure from ATOM, HETATM and TER lines, and say which atoms' lines were kept."""
    atoms, records = _atom_lines(lines), list(_records(lines))
    positions = _positions(atoms)
    kept = first_locations(records, [line[16].strip() for line in atoms])
    return structure_of([records[row] for row in kept], positions[kept]), kept


def _cell(line: str) -> Array | None:
    if not line:
        return None
    numbers = [float(line[a:b]) for a, b in itertools.pairwise((6, 15, 24, 33, 40, 47, 54))]
    return from_lengths(0.1 * np.array(numbers[:3]), numbers[3:])


def _may_bond(first: Any, second: Any) -> bool:
    if first.element is None or second.element is None:
        return True
    partners = [b for a, b in ((first, second), (second, first)) if a.element.symbol in _METALS]
    return not partners or any(
        b.residue.name not in app.PDBFile._standardResidues for b in partners
    )


def _connect(structure: Structure, atoms: Sequence[str], connections: Iterable[str]) -> None:
    """Serial numbers may wrap around. Of the atoms that share one, the nearest are meant."""
    by_serial, each, x = defaultdict(list), list(structure.topology.atoms()), structure.positions
    for index, line in enumerate(atoms):
        by_serial[line[6:11].strip().lstrip("0")].append(index)
    pairs = []
    for line in connections:
        first, *others = (line[at : at + 5].strip().lstrip("0") for at in range(6, 31, 5))
        for other in filter(None, others):
            if meant := list(itertools.product(by_serial[first], by_serial[other])):
                pairs.append(min(meant, key=lambda pair: np.linalg.norm(x[pair[0]] - x[pair[1]])))
    add_bonds(structure.topology, [(i, j) for i, j in pairs if _may_bond(each[i], each[j])])


def structure(path: str) -> Structure:
    """Read the first model. An END does not close it, since files are often joined as they are."""
    lines: list[str] = []
    crystal, connections, is_closed, ends = "", [], False, []
    with open(path, encoding="latin-1") as file:
        for line in file:
            is_closed |= bool(lines) and line.startswith(("MODEL", "ENDMDL"))
            if line.startswith("CONECT"):
                connections.append(line)
            elif line.startswith("CRYST1") and not (is_closed and crystal):
                crystal = line
            elif not is_closed and line.startswith((*_ATOM_RECORDS, "TER")):
                lines.append(line)
            elif not is_closed and line.startswith("END"):
                ends.append(len(lines))
    found, kept = _model(lines)
    atoms, remarks = _atom_lines(lines), []
    _connect(found, [atoms[row] for row in kept], connections)
    if ends and _atom_lines(lines[ends[0] :]):
        remarks.append("has more atoms after an END, and all are taken as one structure")
    remarks += remarks_on(len(kept) < len(atoms), crystal[55:66].strip())
    return replace(found, remarks=tuple(remarks)).with_cell(_cell(crystal))


def _models(lines: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    """Yield each model's lines, after any CRYST1 line that has come since the model before."""
    crystal, model, is_open = "", list[str](), False
    for line in lines:
        if model and line.startswith(("END", "MODEL", "CRYST1")):
            yield crystal, model
            crystal, model, is_open = "", [], False
        elif is_open and line.startswith("ENDMDL"):
            is_open = False
            yield crystal, []
        is_open |= line.startswith("MODEL")
        if line.startswith("CRYST1"):
            crystal = line
        elif line.startswith(_ATOM_RECORDS) or (model and line.startswith("TER")):
            model.append(line)
    if model:
        yield crystal, model
    elif is_open or crystal:
        raise CutShort


def frames(path: str) -> Iterator[Structure]:
    names, latest, varies, is_inherited = None, "", False, False
    with open(path, encoding="latin-1") as file:
        for crystal, lines in _models(file):
            if names != (names := [line[12:27] for line in lines]):
                found, kept = _model(lines)
            varies |= bool(crystal and latest) and crystal[:54] != latest[:54]
            is_inherited |= not crystal
            latest = crystal or latest
            positions = _positions(_atom_lines(lines))[kept]
            yield replace(found, positions=positions).with_cell(_cell(latest))
    if varies and is_inherited:
        warn(
            f"The box in {path} changes, but some frames have no CRYST1 line. Each of those was "
            "given the box of the frame before it."
        )
