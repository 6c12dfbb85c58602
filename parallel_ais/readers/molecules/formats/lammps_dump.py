"""Read LAMMPS's text dumps of the styles `atom` and `custom`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.readers.molecules.cells import upright
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.formats import endings
from parallel_ais.readers.molecules.formats.lammps_atoms import (
    Units,
    by_id,
    typed_structure,
    units_named,
)

_SUFFIXES = ("u", "su", "", "s")
"""The columns of positions are sought with these suffixes: u means unwrapped, and s scaled."""
Columns = dict[str, Array]


class _Cell(NamedTuple):
    vectors: Array
    origin: Array
    periodic: tuple[bool, ...] | None


def is_dump(start: bytes) -> bool:
    return start.lstrip().startswith(b"ITEM:")


def _lines(file: IO[str], count: int) -> list[str]:
    """LAMMPS ends every line that it has finished."""
    lines = endings.whole_lines(file, count)
    if lines and not lines[-1].endswith("\n"):
        raise endings.CutShort
    if any("ITEM:" in line for line in lines):
        raise ValueError("a frame is cut short, and the next begins within it. Remove that frame")
    return lines


def _cell(words: list[str], lines: list[str]) -> _Cell:
    rows = np.array([line.split() for line in lines], np.float64)
    flags = [word == "pp" for word in words if len(word) == 2 and set(word) <= set("pfsm")]
    periodic = tuple(flags) if len(flags) == 3 else None
    if "abc" in words:
        return _Cell(rows[:, :3], rows[:, 3], periodic)
    # A tilted cell's bounds are those of the upright box around it.
    xy, xz, yz = rows[:, 2] if rows.shape[1] > 2 else np.zeros(3)
    reach = np.array([[0, xy, xz, xy + xz], [0, yz, 0, 0], [0, 0, 0, 0]])
    lower, upper = rows[:, 0] - reach.min(axis=1), rows[:, 1] - reach.max(axis=1)
    vectors = np.diag(upper - lower) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
    return _Cell(upright(vectors), lower, periodic)


def _columns(names: list[str], lines: list[str]) -> Columns:
    if "id" not in names:
        raise ValueError(
            "it has no column `id`, and LAMMPS reorders the atoms as it runs. Dump the ids too"
        )
    rows = [line.split() for line in lines]
    for row in rows:
        if len(row) != len(names):
            raise ValueError(
                f"this line does not have the columns {' '.join(names)}: {' '.join(row)}"
            )
    table = by_id(np.array(rows).reshape(-1, len(names)), names.index("id"))
    return dict(zip(names, table.T, strict=True))


def _positions(columns: Columns, cell: _Cell) -> Array:
    def triple(pattern: str) -> Array | None:
        names = [pattern.format(axis) for axis in "xyz"]
        has_all = all(name in columns for name in names)
        return np.column_stack([columns[n] for n in names]).astype(float) if has_all else None

    for suffix in _SUFFIXES:
        if (found := triple("{}" + suffix)) is not None:
            if "s" in suffix:
                found = cell.origin + found @ cell.vectors
            if "u" not in suffix and (images := triple("i{}")) is not None:
                found += images @ cell.vectors
            return found
    raise ValueError("a frame lacks positions: it needs x y z, xu yu zu, xs ys zs or xsu ysu zsu")


def _atoms(columns: Columns, positions: Array, units: Units) -> Structure:
    words = next((columns[k] for k in ("type", "typelabel", "element") if k in columns), None)
    words = np.full(len(positions), "1") if words is None else words
    if all(map(str.isdecimal, words.tolist())):
        types, names = words.astype(int), columns.get("typelabel", ())
    else:
        types, names = np.unique(words, return_inverse=True)[1] + 1, words
    labels = dict(zip(types.tolist(), map(str, names), strict=False))
    elements = dict(zip(types.tolist(), map(str, columns.get("element", ())), strict=False))
    # Without `dump_modify element`, LAMMPS calls every atom C.
    if set(elements.values()) != {"C"}:
        labels |= elements
    factors = {"mass": ("masses", units.mass), "q": ("initial_charges", units.charge)}
    arrays = {key: f * columns[k].astype(float) for k, (key, f) in factors.items() if k in columns}
    return typed_structure(positions, columns["id"].astype(int), types, labels, arrays)


def _items(file: IO[str]) -> Iterator[tuple[Columns, _Cell, Units]]:
    units, count, cell, is_begun = units_named(None), None, None, False
    while line := file.readline():
        if not (words := line.split()):
            continue
        if not line.endswith("\n"):
            raise endings.CutShort
        is_begun, item = True, " ".join(words[1:])
        if words[0] != "ITEM:":
            raise ValueError(f"a frame has more lines than it says: {line.strip()}")
        if item == "UNITS":
            units = units_named(_lines(file, 1)[0].strip())
        elif item in ("TIME", "TIMESTEP"):
            _lines(file, 1)
        elif item == "NUMBER OF ATOMS":
            count = int(_lines(file, 1)[0])
        elif item.startswith("BOX BOUNDS"):
            cell = _cell(words[3:], _lines(file, 3))
        elif words[1:2] != ["ATOMS"]:
            raise ValueError(f"it has the item {item}. Only the styles atom and custom are read")
        elif count is None or cell is None:
            raise ValueError("a frame lacks its NUMBER OF ATOMS or its BOX BOUNDS")
        else:
            yield _columns(words[2:], _lines(file, count)), cell, units
            count, cell, is_begun = None, None, False
    if is_begun:
        raise endings.CutShort


def frames(path: str) -> Iterator[Structure]:
    identity, found = None, None
    with open(path, encoding="latin-1") as file:
        for columns, cell, units in _items(file):
            positions = units.length * _positions(columns, cell)
            own = [columns[key].tolist() for key in ("id", "type", "element") if key in columns]
            now = _atoms(columns, positions, units) if own != identity or not found else found
            if found and now.ids == found.ids and now.types != found.types:
                raise ValueError("its atoms change their types from one frame to the next")
            identity, found = own, now
            charges = (
                {"initial_charges": units.charge * columns["q"].astype(float)}
                if "q" in columns
                else {}
            )
            frame = replace(found, positions=positions, arrays={**found.arrays, **charges})
            yield frame.with_cell(units.length * cell.vectors, cell.periodic)
