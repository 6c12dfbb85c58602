"""Read GROMACS's XTC and TRR trajectories, whose numbers are big-endian."""

import os
import struct
from collections.abc import Iterator
from typing import IO

import numpy as np

from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.cells import upright
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.formats.endings import CutShort, whole_bytes
from parallel_ais.readers.molecules.reading import library

_TRR_MAGIC, _XTC_MAGIC = 1993, 1995
_MOST_UNCOMPRESSED = 9
"""An XTC frame of so few atoms holds plain numbers."""
_DAMAGED = "a frame does not begin where it should. Was the file cut short, and then continued?"


def _integers(file: IO[bytes], count: int) -> tuple[int, ...]:
    return struct.unpack(f">{count}i", whole_bytes(file, 4 * count))


def _padded(size: int) -> int:
    return size + -size % 4


def trr_frames(path: str) -> Iterator[Structure]:
    """A frame may hold only velocities or forces, for which MDTraj makes up positions."""
    size, total, without_positions = os.path.getsize(path), 0, 0
    try:
        with open(path, "rb") as file:
            while file.tell() < size:
                magic, _, title_bytes = _integers(file, 3)
                if magic != _TRR_MAGIC:
                    raise ValueError(_DAMAGED)
                whole_bytes(file, _padded(title_bytes))
                _, _, box, virial, pressure, _, _, x, v, f, count, _, _ = _integers(file, 13)
                real = np.dtype(f">f{box // 9 or max(x, v, f) // (3 * count)}")
                whole_bytes(file, 2 * real.itemsize)  # These are the time and lambda.
                blocks = [whole_bytes(file, n) for n in (box, virial + pressure, x, v + f)]
                total, without_positions = total + 1, without_positions + (not x)
                if x:
                    cell, positions = (np.frombuffer(b, real).reshape(-1, 3) for b in blocks[::2])
                    found = Structure(positions.astype(np.float64))
                    yield found.with_cell(upright(cell) if box else None)
    finally:
        if without_positions:
            warn(
                f"{without_positions} of the {total} frames in {path} hold only velocities or "
                "forces. They were left out."
            )


def _whole_xtc_frames(path: str) -> tuple[int, int, bool]:
    """Return the numbers of whole frames and of atoms, and whether more follows those frames."""
    size, done, atoms = os.path.getsize(path), 0, 0
    with open(path, "rb") as file:
        try:
            while file.tell() < size:
                # The rest are the step, the time, the box and the count again.
                magic, count, *_ = _integers(file, 14)
                if magic != _XTC_MAGIC:
                    raise ValueError(_DAMAGED)
                if count != (atoms := atoms or count):
                    raise ValueError(f"frame {done + 1} has {count} atoms, and the first {atoms}")
                rest = 12 * count if count <= _MOST_UNCOMPRESSED else _integers(file, 9)[-1]
                if rest < 0 or file.seek(_padded(rest), os.SEEK_CUR) > size:
                    raise CutShort
                done += 1
        except CutShort:
            return done, atoms, True
    return done, atoms, False


def xtc_frames(path: str, atoms_at_once: int) -> Iterator[Structure]:
    left, atoms, is_cut = _whole_xtc_frames(path)
    if left:
        with library("mdtraj.formats", "molecules", "This format").XTCTrajectoryFile(path) as file:
            while left:
                count = min(left, 1 + atoms_at_once // atoms)
                positions, _, _, boxes = file.read(count)
                for index in range(count):
                    box = None if boxes is None else upright(boxes[index])
                    yield Structure(positions[index].astype(np.float64)).with_cell(box)
                left -= count
    if is_cut:
        raise CutShort
