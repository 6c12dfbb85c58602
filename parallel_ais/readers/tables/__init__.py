"""Read tables of points, as simulation codes, pandas, NumPy and spreadsheets write them."""

import os
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.readers.tables.npy import NPY_MARK, npy_blocks
from parallel_ais.readers.tables.request import Remarks, Request, TableError
from parallel_ais.readers.tables.sources import READ_ERRORS, opened
from parallel_ais.readers.tables.text import text_blocks
from parallel_ais.readers.tables.units import UnitCheck

__all__ = ["Remarks", "Request", "read_points", "stream_points"]

LARGEST_TABLE = 2**30
"""`read_points` holds at most so many bytes of points. `stream_points` has no limit."""


def stream_points(
    path: str | os.PathLike[str], request: Request, remarks: Remarks
) -> Iterator[Array]:
    """Yield blocks of shape (n, d). Some faults show only at the end, so trust none before that."""
    units, count = UnitCheck(request, remarks), 0
    try:
        with opened(path) as file:
            read = npy_blocks if file.peek(len(NPY_MARK)).startswith(NPY_MARK) else text_blocks
            for block, stated_units in read(file, request, remarks):
                count += len(block)
                yield units.converted(block, stated_units)
        if not count:
            raise TableError(" ".join(["it holds no points.", *remarks.warnings]))
    except TableError as error:
        raise InputError(f"{path}: {error}") from None
    except READ_ERRORS as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read {path}: {cause}.") from None
    units.finish(count)


def read_points(
    path: str | os.PathLike[str],
    coordinates: Sequence[str],
    periodic: Mapping[str, tuple[float, float]] | None = None,
) -> Array:
    """Return all points of a file, with shape (n, d). What is doubtful gives an `InputWarning`."""
    remarks, blocks, size = Remarks(), [], 0
    for block in stream_points(path, Request(coordinates, periodic=periodic or {}), remarks):
        blocks.append(block)
        size += block.nbytes
        if size > LARGEST_TABLE:
            raise InputError(f"{path} holds more than the limit of {LARGEST_TABLE // 2**20} MiB.")
    remarks.issue_warnings(path)
    return np.concatenate(blocks)
