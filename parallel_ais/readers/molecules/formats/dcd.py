"""Read DCD files. MDTraj reads CHARMM's cells as NAMD's, and passes over a frame that is cut.

A file is a series of Fortran records, each between two copies of its length. MDAnalysis's guide to
the format lists the three ways in which programs store a cell.
"""

import os
from collections.abc import Iterator
from typing import IO

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.cells import from_lengths
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.formats.endings import CutShort, whole_bytes

_HEADER_BYTES = 84
_FRAMES, _FIXED, _HAS_CELL, _HAS_FOURTH_AXIS, _HAS_CHARGES, _VERSION = 0, 8, 10, 11, 12, 19
"""These are places among the header's integers."""
_IMITATED_VERSION = 24
"""NAMD, OpenMM, LAMMPS and VMD claim to be this version of CHARMM. A later one is CHARMM itself."""


class _Records:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, start = file, file.read(12)
        file.seek(0)
        for order, width in (("<", 4), (">", 4), ("<", 8), (">", 8)):
            self._order, self._marker = order, np.dtype(f"{order}i{width}")
            if start[width : width + 4] == b"VELD":
                raise ValueError("it holds velocities, and no positions")
            if start[width : width + 4] == b"CORD" and self._length(start[:width]) == _HEADER_BYTES:
                return
        raise ValueError("it does not begin as a DCD file does")

    def _length(self, marker: bytes) -> int:
        return int(np.frombuffer(marker, self._marker)[0])

    def next(self, kind: str, count: int | None = None) -> Array:
        dtype, marker = np.dtype(self._order + kind), whole_bytes(self._file, self._marker.itemsize)
        size = self._length(marker)
        if size < 0 or (count is not None and size != count * dtype.itemsize):
            raise ValueError("a record has the wrong length, so the file is damaged")
        data = whole_bytes(self._file, size)
        if whole_bytes(self._file, len(marker)) != marker:
            raise ValueError("a record does not end where it should, so the file is damaged")
        return np.frombuffer(data, dtype)


def _cell(numbers: Array, version: int) -> tuple[Array, bool]:
    """Return the vectors in nm, and whether another reading is possible.

    The six numbers are a, gamma, b, beta, alpha and c, with angles as cosines or degrees. Or they
    are the lower half of a symmetric matrix whose rows are the vectors."""
    sides, others = 0.1 * numbers[[0, 2, 5]], numbers[[4, 3, 1]]
    degrees = np.degrees(np.arccos(others)) if (np.abs(others) <= 1).all() else others
    by_angles = from_lengths(sides, degrees)
    shape = 0.1 * numbers[[0, 1, 3, 1, 2, 4, 3, 4, 5]].reshape(3, 3)
    is_shape = np.isfinite(shape).all() and np.linalg.eigvalsh(shape).min() > 0
    if version <= _IMITATED_VERSION or not is_shape or (others == 90).all():
        return by_angles, False
    is_plausible = np.isfinite(by_angles).all() and (np.abs(degrees - 90) <= 30.01).all()
    return shape, bool(is_plausible and not np.allclose(shape, by_angles, atol=1e-4))


def frames(path: str) -> Iterator[Structure]:
    with open(path, "rb") as file:
        records, size = _Records(file), os.path.getsize(path)
        header = records.next("i4")[1:].tolist()
        records.next("u1")  # This record is the title.
        count, version = int(records.next("i4", 1)[0]), header[_VERSION]
        # Only the first frame has the fixed atoms.
        free = records.next("i4", count - header[_FIXED]) - 1 if header[_FIXED] else None
        # X-PLOR, whose version is 0, uses these places for a time step.
        flags = (_HAS_CELL, _HAS_FOURTH_AXIS, _HAS_CHARGES)
        has_cell, *extras = (bool(version and header[place]) for place in flags)
        positions, done, has_warned = np.zeros((count, 3)), 0, False
        while file.tell() < size:
            box, is_doubtful = _cell(records.next("f8", 6), version) if has_cell else (None, False)
            moving = np.arange(count) if free is None or not done else free
            positions = positions.copy()
            for axis in range(3):
                positions[moving, axis] = 0.1 * records.next("f4", len(moving)).astype(np.float64)
            for _ in range(sum(extras)):
                records.next("f4")
            if is_doubtful and not has_warned:
                has_warned = True
                warn(
                    f"{path} says that CHARMM wrote it, so its cell is read as a shape matrix. If "
                    "another program wrote lengths and angles there, convert it to XTC or NetCDF."
                )
            done += 1
            yield Structure(positions).with_cell(box)
    if done < header[_FRAMES]:
        raise CutShort
