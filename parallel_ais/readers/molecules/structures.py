"""Read one structure from a file, in the file's own order of atoms."""

import collections
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from parallel_ais.errors import InputError
from parallel_ais.readers.molecules.cells import cell, in_nm
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.formats import (
    by_ase,
    gro,
    lammps_data,
    lammps_dump,
    mmcif,
    pdb,
    restarts,
)
from parallel_ais.readers.molecules.formats.endings import CutShort
from parallel_ais.readers.molecules.names import standard_names
from parallel_ais.readers.molecules.reading import reading, start_of, suffix_of, unpacked

__all__ = ["Structure", "cell", "in_nm", "read_structure", "standard_names"]

Reader = Callable[[str], Structure]
_FORMATS = (
    "Structures are PDB, mmCIF, .gro, Amber or CHARMM coordinates, an OpenMM State, LAMMPS data "
    "files and dumps, .npy in nm, or with the `ase` extra any file that ASE reads."
)


def _last_of(frames: Callable[[str], Iterator[Structure]]) -> Reader:
    """ASE takes the last frame, which is the relaxed one of an optimisation."""
    return lambda path: collections.deque(frames(path), maxlen=1).pop()


_READERS: dict[str, Reader] = {
    **dict.fromkeys((".pdb", ".ent"), pdb.structure),
    **dict.fromkeys((".cif", ".mmcif", ".pdbx"), mmcif.structure),
    **dict.fromkeys((".xyz", ".extxyz"), _last_of(by_ase.xyz_frames)),
    **dict.fromkeys((".traj", ".vasp"), by_ase.structure),
    ".gro": lambda path: next(gro.frames(path)),
    ".xml": restarts.state,
    ".npy": restarts.array,
}
_ONE_MEANING = (".pdb", ".ent", ".gro", ".npy", ".xyz", ".extxyz")
"""Other suffixes are shared with formats that only ASE reads, as .cif is with crystals."""


def _read(path: str) -> Structure:
    """LAMMPS's files have no fixed suffix, so their content tells them."""
    suffix, start = suffix_of(path), start_of(path)
    if lammps_dump.is_dump(start):
        return _last_of(lammps_dump.frames)(path)
    if suffix not in _READERS and lammps_data.is_data_file(start):
        return lammps_data.structure(path)
    try:
        return _READERS.get(suffix, restarts.amber_or_charmm)(path)
    except Exception as error:
        if suffix in _ONE_MEANING or isinstance(error, CutShort):
            raise
        try:
            return by_ase.structure(path)
        except Exception:
            with reading(path, _FORMATS):
                raise error from None


def read_structure(path: str) -> Structure:
    with reading(path), unpacked(path) as plain:
        try:
            structure = _read(plain)
        except CutShort:
            raise InputError(
                f"{path} is cut short, in the middle of a structure. Write it anew."
            ) from None
    if not len(structure.positions) or not np.isfinite(structure.positions).all():
        raise InputError(f"{path} has no atoms, or a position that is not finite. Write it anew.")
    return replace(structure, path=path)
