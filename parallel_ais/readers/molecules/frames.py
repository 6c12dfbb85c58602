"""The frames of a structure file or a trajectory, one at a time, in the file's order of atoms.

Text formats are cut into frames here, since the libraries' readers hold all of them at once.
"""

import ctypes
import io
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from openmm import app
from openmm.app.internal.unitcell import computePeriodicBoxVectors

from parallel_ais.readers.molecules import structures
from parallel_ais.readers.molecules.reading import library, reading, suffix_of, unpacked
from parallel_ais.readers.molecules.structures import Structure, cell, read_structure

_ATOMS_AT_ONCE = 2**17
_REDIRECTING = threading.Lock()
_ATOM_RECORDS = ("ATOM", "HETATM")


def _pdb_models(lines: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    """Each with the latest CRYST1 line."""
    crystal, model = "", list[str]()
    for line in itertools.chain(lines, ["END"]):
        if model and line.startswith(("END", "MODEL", "CRYST1")):
            yield crystal, model
            model = []
        if line.startswith("CRYST1"):
            crystal = line
        elif line.startswith(_ATOM_RECORDS) or (model and line.startswith("TER")):
            model.append(line)


def _pdb_cell(line: str) -> Any:
    if not line:
        return None
    numbers = [float(line[a:b]) for a, b in itertools.pairwise((6, 15, 24, 33, 40, 47, 54))]
    if min(numbers) <= 0:
        return None
    return cell(computePeriodicBoxVectors(*np.divide(numbers[:3], 10), *np.radians(numbers[3:])))


def _pdb(path: str) -> Iterator[Structure]:
    by_line = None
    with open(path, encoding="latin-1") as file:
        for crystal, lines in _pdb_models(file):
            records = [line for line in lines if line.startswith(_ATOM_RECORDS)]
            positions = np.array([(r[30:38], r[38:46], r[46:54]) for r in records], float) / 10
            found = Structure(positions)
            if not by_line:  # the first model, or all if they have alternative locations
                found = structures.with_topology(app.PDBFile(io.StringIO("".join(lines))))
                same = found.positions.shape == positions.shape
                by_line = by_line is None and same and np.allclose(found.positions, positions)
            yield replace(found, box=_pdb_cell(crystal))


def _mmcif(path: str) -> Iterator[Structure]:
    with open(path, encoding="latin-1") as file:
        head: list[str] = []
        while (line := file.readline()) and not line.startswith(_ATOM_RECORDS):
            head.append(line)
        columns = [text.strip() for text in head if text.startswith("_atom_site.")]
        if not line or "_atom_site.pdbx_PDB_model_num" not in columns:
            yield read_structure(path)
            return
        number = columns.index("_atom_site.pdbx_PDB_model_num") - len(columns)
        rows = (row for row in itertools.chain([line], file) if row.startswith(_ATOM_RECORDS))
        for _, model in itertools.groupby(rows, lambda row: row.split()[number]):
            yield structures.with_topology(app.PDBxFile(io.StringIO("".join([*head, *model]))))


def _gro(path: str) -> Iterator[Structure]:
    topology = read_structure(path).topology
    with open(path, encoding="latin-1") as file:
        while file.readline() and (count := file.readline().strip()):
            lines = [file.readline() for _ in range(int(count) + 1)]
            yield Structure(*structures.gro_frame(lines), topology)


def _opened_quietly(mdtraj: Any, path: str) -> Any:
    """MDTraj's DCD reader greets on the C library's stdout, where it would spoil a table."""
    with _REDIRECTING, open(os.devnull, "wb") as nowhere:
        kept = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            return mdtraj.open(path)
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(kept, 1)
            os.close(kept)


def in_trajectory(trajectory: Any, topology: Any = None) -> Iterator[Structure]:
    """Of MDTraj's, with an OpenMM topology if its atoms have names."""
    boxes = trajectory.unitcell_vectors
    for index, positions in enumerate(trajectory.xyz):
        box = None if boxes is None else cell(boxes[index])
        yield Structure(positions.astype(np.float64), box, topology)


def _by_mdtraj(path: str) -> Iterator[Structure]:
    mdtraj = library("mdtraj", "molecules", "This format")
    with _opened_quietly(mdtraj, path) as file:
        count = file.read(1)[0].shape[1]
    nameless = mdtraj.Topology()
    residue = nameless.add_residue("X", nameless.add_chain())
    for _ in range(count):
        nameless.add_atom("X", mdtraj.element.virtual, residue)
    with _opened_quietly(mdtraj, path) as file:
        while len(chunk := file.read_as_traj(nameless, n_frames=1 + _ATOMS_AT_ONCE // count)):
            yield from in_trajectory(chunk)


def _by_ase(path: str) -> Iterator[Structure]:
    frames = library("ase.io", "ase", "This format").iread(
        path, do_not_split_by_at_sign=True, parallel=False
    )
    return map(structures.from_ase, frames)


def _single(path: str) -> Iterator[Structure]:
    yield read_structure(path)


_READERS: dict[str, Callable[[str], Iterator[Structure]]] = {
    **dict.fromkeys((".pdb", ".ent"), _pdb),
    **dict.fromkeys((".cif", ".mmcif", ".pdbx"), _mmcif),
    **dict.fromkeys((".dcd", ".xtc", ".trr", ".nc", ".ncdf", ".netcdf"), _by_mdtraj),
    **dict.fromkeys((".xyz", ".extxyz", ".traj", ".vasp"), _by_ase),
    **dict.fromkeys((".inpcrd", ".rst", ".rst7", ".ncrst", ".crd", ".xml"), _single),
    ".gro": _gro,
}


def holds_frames(path: str) -> bool:
    """Or else it is a table, which may be called .xyz too."""
    if suffix_of(path) != ".xyz":
        return suffix_of(path) in _READERS
    with reading(path), unpacked(path) as plain, open(plain, "rb") as file:
        return file.readline(100).strip().isdigit()


def read_frames(path: str) -> Iterator[Structure]:
    with reading(path), unpacked(path) as plain:
        yield from _READERS[suffix_of(path)](plain)
