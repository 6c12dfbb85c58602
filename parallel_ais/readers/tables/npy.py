"""Read NumPy's .npy in blocks. It is not mapped, since mapped pages count as a job's memory."""

import math
import shutil
import tempfile
import tokenize
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from parallel_ais.arrays import Array
from parallel_ais.readers.tables.columns import choose, describe
from parallel_ais.readers.tables.request import Remarks, Request, TableError, listed
from parallel_ais.readers.tables.sources import LONGEST_LINE

NPY_MARK = b"\x93NUMPY"
_BLOCK_BYTES = 2**21


def _header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        major, _ = npy_format.read_magic(file)
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy warns of files that Python 2 wrote.
            shape, by_column, dtype = read(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise TableError(f"its .npy header is damaged: {str(error)[:200]}") from None
    if dtype.hasobject:
        raise TableError(
            "it holds Python objects, which need allow_pickle and could run code. Save "
            "array.astype(float)."
        )
    if min(shape, default=0) < 0 or math.prod(shape[1:]) * dtype.itemsize > LONGEST_LINE:
        raise TableError(f"it has shape {shape}; expected one point a row.")
    return shape, by_column, dtype


def npy_blocks(
    file: Any, request: Request, remarks: Remarks
) -> Iterator[tuple[Array, Sequence[str]]]:
    shape, by_column, dtype = _header(file)
    width = len(request.coordinates)
    # Only version 3 has names beyond Latin-1. They are UTF-8, and NumPy's reader is for version 2.
    names = [_as_utf8(name) for name in dtype.names or ()]
    if names:
        shape = shape or (1,)
    elif len(shape) == 1 and width > 1:
        shape = (1, *shape)
    size = math.prod(shape[1:])
    if not shape or (not names and not request.columns and size != width):
        turn = " Save its transpose." if shape[:1] == (width,) else ""
        choice = request.or_option("a choice by number with --columns") if size > width else ""
        raise TableError(f"it has shape {shape}; expected (points, {width}){choice}.{turn}")
    headings = names or [""] * size
    by_name = names or request.columns
    columns = choose(headings, request, "the array") if by_name else list(range(width))
    for kind in [dtype[column] for column in columns] if names else [dtype]:
        if kind.kind not in "fiu":
            raise TableError(f"it holds {kind}, not real numbers.")
    remarks.note(describe(columns, headings, request))
    done = 0
    for rows in _rows(file, shape, dtype, by_column and len(shape) > 1) if size else ():
        with np.errstate(all="ignore"):
            if names:
                points = np.stack([rows[dtype.names[c]].ravel() for c in columns], 1)  # type: ignore[index]
            else:
                points = rows.reshape(len(rows), size)[:, columns]
            points = points.astype(np.float64)
        for bad in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
            values = listed([str(value) for value in points[bad]])
            raise TableError(f"point {done + bad + 1} is not finite: {values}.")
        done += len(points)
        yield points, [""] * width


def _as_utf8(name: str) -> str:
    try:
        return name.encode("latin-1").decode()
    except UnicodeError:
        return name


def _rows(file: Any, shape: tuple[int, ...], dtype: np.dtype, by_column: bool) -> Iterator[Any]:
    count, size = shape[0], math.prod(shape[1:])
    step = max(1, _BLOCK_BYTES // (size * dtype.itemsize))

    def exactly(source: Any, items: int) -> bytes:
        data: bytes = source.read(items * dtype.itemsize)
        if len(data) < items * dtype.itemsize:
            raise TableError(f"it is cut short: its header promises shape {shape}.")
        return data

    if not by_column:
        for start in range(0, count, step):
            data = exactly(file, min(step, count - start) * size)
            yield np.frombuffer(data, dtype).reshape(-1, *shape[1:])
        return
    with tempfile.TemporaryFile() as copy:  # A pipe or a compressed stream cannot jump about.
        shutil.copyfileobj(file, copy)
        for start in range(0, count, step):
            parts = []
            for column in range(size):
                copy.seek((column * count + start) * dtype.itemsize)
                parts.append(exactly(copy, min(step, count - start)))
            yield np.frombuffer(b"".join(parts), dtype).reshape(-1, *shape[1:], order="F")
