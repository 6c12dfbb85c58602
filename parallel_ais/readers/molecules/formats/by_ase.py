"""Read formats through ASE. XYZ files are cut into frames here, since ASE's reader stops without a
word at a blank line, and takes a number that is cut short for a whole one."""

import io
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
from openmm import app

from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.formats.endings import CutShort, may_be_cut, whole_lines
from parallel_ais.readers.molecules.names import element_of
from parallel_ais.readers.molecules.reading import library

_OPTIONS = {"do_not_split_by_at_sign": True, "parallel": False}
_WITHOUT_ELEMENTS = ("gromos", "gromacs", "dlp4", "dlp-history", "proteindatabank")
"""ASE takes the elements of these formats from the atoms' names."""
_END_BYTES, _LINES_ALIKE, _PLAIN_COLUMNS = 4096, 3, 4
DOUBTFUL_END = "ends without a line break, so its last number is wrong if the file was cut there"


def _ase_io() -> Any:
    return library("ase.io", "ase", "This format")


def _topology(symbols: Iterable[str]) -> Any:
    """Give each atom its own residue, since the file has no names that would tell them apart."""
    topology = app.Topology()
    chain = topology.addChain()
    for name in symbols:
        topology.addAtom(name, element_of(name), topology.addResidue(name, chain))
    return topology


def from_ase(atoms: Any, before: Structure | None = None) -> Structure:
    """Convert ASE Atoms. They share the topology of the frame `before`, if the elements agree."""
    unstated = tuple(np.flatnonzero(atoms.numbers == 0).tolist())
    types = tuple(map(int, atoms.arrays.get("type", ()))) if unstated else ()
    if before and np.array_equal(before.ase_atoms.numbers, atoms.numbers) and before.types == types:
        topology = before.topology
    else:
        topology = _topology(atoms.get_chemical_symbols())
    arrays = {key: v for key, v in atoms.arrays.items() if key not in ("numbers", "positions")}
    found = Structure(
        atoms.positions / 10, None, topology, False, atoms,
        types=types, unstated=unstated, arrays=arrays, info=atoms.info,
    )  # fmt: skip
    says_nothing = not (atoms.pbc.any() or atoms.cell.any())
    return found if says_nothing else found.with_cell(atoms.cell.array / 10, (*atoms.pbc.tolist(),))


def _xyz_texts(file: IO[str]) -> Iterator[list[str]]:
    line, is_after_a_gap = file.readline(), False
    while line:
        # A blank line may set off notes from the frames.
        if is_after_a_gap := not line.strip() or (is_after_a_gap and not line.strip().isdecimal()):
            line = file.readline()
            continue
        lines = [line, *whole_lines(file, int(line) + 1)]
        while (line := file.readline()).lstrip().startswith("VEC"):
            lines.append(line)
        yield lines


def _xyz_atoms(lines: list[str]) -> Any:
    """LAMMPS writes types where the elements belong, and other programs atomic numbers."""
    rows = [line.split() for line in lines[2 : 2 + int(lines[0])]]
    width = max(map(len, rows), default=0) if "Properties" in lines[1] else _PLAIN_COLUMNS
    for row in (row for row in rows if len(row) < width):
        raise ValueError(f"this line lacks a column: {' '.join(row)}")
    by_type = "Properties" not in lines[1] and all(row[0].isdecimal() for row in rows)
    if by_type:
        lines = [*lines[:2], *(f"X {' '.join(row[1:])}\n" for row in rows)]
    atoms = _ase_io().read(io.StringIO("".join(lines)), format="extxyz", parallel=False)
    if by_type:
        atoms.set_array("type", np.array([row[0] for row in rows], int))
    return atoms


def xyz_frames(path: str) -> Iterator[Structure]:
    found, before = None, list[str]()
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        for lines in _xyz_texts(file):
            is_doubtful = may_be_cut(lines[-1], before[-1:] or lines[2:-1][-_LINES_ALIKE:])
            if is_doubtful and (before or len(lines[-1].split()) < _PLAIN_COLUMNS):
                raise CutShort
            found, before = from_ase(_xyz_atoms(lines), found), lines
            yield replace(found, remarks=(DOUBTFUL_END,) * is_doubtful)


def _remarks(path: str, atoms: Any) -> Iterator[str]:
    formats = library("ase.io.formats", "ase", "This format")
    kind = formats.filetype(path)
    if kind in _WITHOUT_ELEMENTS:
        yield f"names no elements, and ASE reads its names as {atoms.get_chemical_formula()}"
    sites = atoms.info.get("occupancy")
    if isinstance(sites, dict) and any(min(site.values()) < 1 for site in sites.values()):
        yield "has partly occupied sites, each of which is filled with its commonest element"
    if not formats.ioformats[kind].isbinary:
        with open(path, "rb") as file:
            file.seek(max(0, os.path.getsize(path) - _END_BYTES))
            *others, last = file.read().decode("latin-1").splitlines(keepends=True)
        if may_be_cut(last, others[-1:]) and last.rstrip()[-1:] in "0123456789.-":
            yield DOUBTFUL_END


def structure(path: str) -> Structure:
    """Read the last frame, as ASE does."""
    if library("ase.io.formats", "ase", "This format").filetype(path) == "lammps-dump-binary":
        raise ValueError("a binary dump names no elements. Write a text dump or a data file")
    atoms = _ase_io().read(path, **_OPTIONS)
    return replace(from_ase(atoms), remarks=tuple(_remarks(path, atoms)))


def frames(path: str) -> Iterator[Structure]:
    found = None
    for atoms in _ase_io().iread(path, **_OPTIONS):
        remarks = () if found else tuple(_remarks(path, atoms))
        yield replace(found := from_ase(atoms, found), remarks=remarks)


def traj_frames(path: str) -> Iterator[Structure]:
    found = None
    try:
        with _ase_io().Trajectory(path) as file:
            for index in range(len(file)):
                yield (found := from_ase(file[index], found))
    except ValueError as error:  # The file's numbers, JSON or list of frames end too early.
        raise CutShort from error
