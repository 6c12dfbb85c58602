"""Read PDBx/mmCIF files by OpenMM's parser. Its reader of atoms drops some whose names repeat."""

import io
import itertools
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
from openmm import app
from openmm.app.internal.pdbx.reader.PdbxReader import PdbxReader

from parallel_ais.arrays import Array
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
_MODEL = "pdbx_PDB_model_num"
Row = dict[str, str]


def _rows(block: Any, category: str) -> list[Row]:
    """Return the rows of a category, without the values that stand for none."""
    if (table := block.getObj(category)) is None:
        return []
    keys, rows = table.getAttributeList(), table.getRowList()
    if rows and len(rows[-1]) < len(keys):
        raise CutShort
    return [{k: v for k, v in zip(keys, row, strict=True) if v not in ".?"} for row in rows]


def _record(row: Row, chain_key: str) -> Record:
    def own(key: str) -> str:
        """The author's value is the one that papers and viewers use."""
        return row.get(f"auth_{key}") or row.get(f"label_{key}", "")

    charge = row.get("pdbx_formal_charge")
    chain = row.get(chain_key, ""), (row.get("auth_asym_id"), row.get("label_asym_id"))
    return Record(
        own("seq_id") or ".", own("comp_id"), own("atom_id"), row.get("pdbx_PDB_ins_code", ""),
        chain, "", row.get("type_symbol", ""), None if charge is None else int(charge),
    )  # fmt: skip


def _cell(block: Any) -> Array | None:
    if not (rows := _rows(block, "cell")) or "length_a" not in rows[0]:
        return None
    lengths = [0.1 * float(rows[0].get(f"length_{side}", "nan")) for side in "abc"]
    angles = [float(rows[0].get(f"angle_{name}", 90)) for name in ("alpha", "beta", "gamma")]
    return from_lengths(lengths, angles)


def _models(text: str, known: dict[Hashable, Structure]) -> Iterator[tuple[Structure, list[Row]]]:
    """`known` holds the latest model by its atoms, so that the next can share its topology."""
    blocks: list[Any] = []
    PdbxReader(io.StringIO(text)).read(blocks)
    if not (every := _rows(blocks[0], "atom_site")):
        raise ValueError("it has no _atom_site table")
    keys = "auth_asym_id", "label_asym_id"
    chain_key = max(keys, key=lambda key: len({row[key] for row in every if key in row}))
    for _, model in itertools.groupby(every, lambda row: row.get(_MODEL)):
        rows = list(model)
        records = [_record(row, chain_key) for row in rows]
        kept = first_locations(records, [row.get("label_alt_id", "") for row in rows])
        positions = [[rows[n].get(f"Cartn_{axis}", "nan") for axis in "xyz"] for n in kept]
        atoms, in_nm = tuple(records[n] for n in kept), 0.1 * np.array(positions, np.float64)
        if atoms not in known:
            known.clear()
            known[atoms] = structure_of(atoms, in_nm)
        found = replace(known[atoms], positions=in_nm)
        group = next(iter(_rows(blocks[0], "symmetry")), {}).get("space_group_name_H-M", "")
        found = replace(found, remarks=remarks_on(len(kept) < len(rows), group))
        yield found.with_cell(_cell(blocks[0])), [rows[n] for n in kept]


def structure(path: str) -> Structure:
    """Read the first model, with the bonds that the file lists."""
    with open(path, encoding="latin-1") as file:
        text = file.read()
    found, rows = next(_models(text, {}))
    if "_struct_conn." in text or "_chem_comp_bond." in text:
        places = {row.get("id"): index for index, row in enumerate(rows)}
        listed = [(a.id, b.id) for a, b in app.PDBxFile(io.StringIO(text)).topology.bonds()]
        pairs = [(places[a], places[b]) for a, b in listed if a in places and b in places]
        add_bonds(found.topology, pairs)
    return found


def _texts(file: IO[str]) -> Iterator[str]:
    """Yield one text for each model if each row is a line, so that memory stays bounded."""
    head: list[str] = []
    while (line := file.readline()) and not line.startswith(_ATOM_RECORDS):
        head.append(line)
    columns = [text.strip() for text in head if text.startswith("_atom_site.")]
    if len(line.split()) != len(columns) or f"_atom_site.{_MODEL}" not in columns:
        yield "".join([*head, line, file.read()])
        return
    place = columns.index(f"_atom_site.{_MODEL}") - len(columns)

    def model_of(row: str) -> str:
        if not row.endswith("\n") and len(row.split()) < len(columns):
            raise CutShort
        return row.split()[place]

    rows = (row for row in itertools.chain([line], file) if row.startswith(_ATOM_RECORDS))
    for _, model in itertools.groupby(rows, model_of):
        yield "".join([*head, *model])


def frames(path: str) -> Iterator[Structure]:
    with open(path, encoding="latin-1") as file:
        cell = [line for line in file if line.startswith("_cell.") and len(line.split()) > 1]
        file.seek(0)
        known: dict[Hashable, Structure] = {}
        for text in _texts(file):
            late = [] if "\n_cell." in text else ["#\n", *cell]  # The cell may follow the atoms.
            yield from (found for found, _ in _models("".join([text, *late]), known))
