"""Read the frames of a structure file or a trajectory one at a time, in the file's atom order."""

import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from parallel_ais.errors import InputError
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.cells import from_lengths
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.formats import (
    by_ase,
    dcd,
    gro,
    lammps_data,
    lammps_dump,
    mmcif,
    netcdf,
    pdb,
    xdr,
)
from parallel_ais.readers.molecules.formats.endings import CutShort
from parallel_ais.readers.molecules.reading import reading, start_of, suffix_of, unpacked
from parallel_ais.readers.molecules.structures import read_structure

FORMATS = ".pdb, .cif, .gro, .dcd, .xtc, .trr, .nc, .xyz, .traj, or LAMMPS's dumps and data files"
_ATOMS_AT_ONCE = 2**17
Reader = Callable[[str], Iterator[Structure]]


def in_trajectory(trajectory: Any, topology: Any = None) -> Iterator[Structure]:
    """Yield the frames of an MDTraj Trajectory, with an OpenMM topology if its atoms have names."""
    lengths, angles = trajectory.unitcell_lengths, trajectory.unitcell_angles
    for index, positions in enumerate(trajectory.xyz):
        box = None if lengths is None else from_lengths(lengths[index], angles[index])
        yield Structure(positions.astype(np.float64), None, topology).with_cell(box)


def _single(path: str) -> Iterator[Structure]:
    yield read_structure(path)


def _cif(path: str) -> Iterator[Structure]:
    """A crystal's CIF file has no table `_atom_site.`, and only ASE reads it."""
    with open(path, encoding="latin-1") as file:
        is_mmcif = any(line.lstrip().startswith("_atom_site.") for line in file)
    return mmcif.frames(path) if is_mmcif else by_ase.frames(path)


_READERS: dict[str, Reader] = {
    **dict.fromkeys((".pdb", ".ent"), pdb.frames),
    **dict.fromkeys((".cif", ".mmcif", ".pdbx"), _cif),
    **dict.fromkeys((".nc", ".ncdf", ".netcdf"), netcdf.frames),
    **dict.fromkeys((".xyz", ".extxyz"), by_ase.xyz_frames),
    **dict.fromkeys((".inpcrd", ".rst", ".rst7", ".ncrst", ".crd", ".xml"), _single),
    ".gro": gro.frames,
    ".dcd": dcd.frames,
    ".trr": xdr.trr_frames,
    ".xtc": lambda path: xdr.xtc_frames(path, _ATOMS_AT_ONCE),
    ".vasp": by_ase.frames,
    ".traj": by_ase.traj_frames,
}


def _reader(path: str) -> Reader | None:
    """Find the reader. A table has none, even if it is called .xyz. A pipe goes by its suffix
    alone, since it cannot be read twice."""
    suffix = suffix_of(path)
    if not os.path.isfile(path):
        return _READERS.get(suffix)
    with reading(path):
        start = start_of(path)
    if lammps_dump.is_dump(start):
        return lammps_dump.frames
    if suffix == ".xyz" and not start.partition(b"\n")[0].strip().isdigit():
        return None
    return _READERS.get(suffix, _single if lammps_data.is_data_file(start) else None)


def holds_frames(path: str) -> bool:
    return _reader(path) is not None


def read_frames(path: str) -> Iterator[Structure]:
    """A last frame that is cut short is left out, with a warning."""
    reader, done = _reader(path), 0
    assert reader is not None
    with reading(path), unpacked(path) as plain:
        try:
            for frame in reader(plain):
                done += 1
                yield frame
        except CutShort:
            if not done:
                raise InputError(f"{path} is cut short, and no frame of it can be read.") from None
            warn(
                f"{path} is cut short in frame {done + 1}, as when a job is killed or is still "
                "writing. Only the frames before that were read."
            )
        except Exception:
            with reading(f"{path}, frame {done + 1}" if done else path):
                raise
