"""Read a function on a grid. Each node has a row, with its coordinates first and then values."""

import functools
import hashlib
import io
import math
import os
import re
from dataclasses import dataclass, field

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.tabulated import Grid
from parallel_ais.readers.tables import cells
from parallel_ais.readers.tables.headers import FIELDS, Header
from parallel_ais.readers.tables.npy import NPY_MARK
from parallel_ais.readers.tables.request import TableError, listed
from parallel_ais.readers.tables.sources import READ_ERRORS, Lines, opened

MOST_NODES, _MOST_BYTES = 2_000_000, 2**28
_SETTING = re.compile(r"#!\s*SET\s+(\S+)\s+(\S+)")
_TIMES_PI = re.compile(r"([+-]?)(?:([0-9.]+)\*?)?pi")
_COMMENTS = tuple("#%@&/")
_SAME_NODE = 1e-9
"""Coordinates within this share of an axis's length belong to the same node."""
_NO_VALUE = 9_999_999.0
"""Some programs for umbrella sampling write this number in a bin without samples."""


@dataclass
class _Columns:
    rows: Array
    names: list[str] = field(default_factory=list)
    settings: dict[str, str] = field(default_factory=dict)
    """These settings come from the SET lines of PLUMED's header."""


def _text_columns(data: bytes) -> _Columns:
    rows: list[list[float]] = []
    headers: list[Header] = []
    lines, numbers, settings, delimiter = Lines(io.BytesIO(data)), cells.Numbers(), {}, None
    text = "".join(block for _, block in lines) + lines.rest
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if setting := _SETTING.match(line):
            settings[setting[1]] = setting[2]
        elif line.startswith(_COMMENTS) or not line:
            if line[:1] in ("#", "%") and not rows:
                headers.insert(
                    len(headers) * (not FIELDS.match(line)), Header.of_line(line, number)
                )
        else:
            line = cells.without_comment(line)
            row = cells.split(line, own := delimiter or cells.delimiter_of(line))
            if not rows and not any(map(cells.is_number, row)):
                headers.insert(0, Header.of_line(line, number))
                continue
            for cell in (cell for cell in row if not cells.is_number(cell)):
                raise TableError(f"line {number}: '{cell[:40]}' is no number. Write nan for none.")
            if rows and len(row) != len(rows[0]):
                raise TableError(
                    f"line {number} has {len(row)} numbers, and the rows above have "
                    f"{len(rows[0])}. Write nan where there is no value."
                )
            rows.append(numbers.read(row, number))
            delimiter = own
    numbers.finish()
    if not rows:
        raise TableError("it holds no rows of numbers.")
    fitting = (list(each.names) for each in headers if len(each.names) == len(rows[0]))
    return _Columns(np.array(rows), next(fitting, []), settings)


@functools.lru_cache(maxsize=4)
def _columns_of(data: bytes) -> _Columns:
    """Parse a file and cache it, since a problem is put together several times in one run."""
    if not data.startswith(NPY_MARK):
        return _text_columns(data)
    try:
        rows = np.load(io.BytesIO(data)).astype(np.float64, casting="same_kind")
    except (ValueError, TypeError) as error:
        raise TableError(f"it is not an array of real numbers: {error}.") from None
    if rows.ndim != 2:
        raise TableError(f"its shape is {rows.shape}. Save a row for each node, coordinates first.")
    return _Columns(rows)


def _read(source: str) -> tuple[_Columns, str]:
    """`source` is a path, which may end in a colon and a column."""
    path, _, column = source.rpartition(":")
    if os.path.exists(source) or not path or os.sep in column:
        path, column = source, ""
    try:
        with opened(path) as file:
            if len(data := file.read(_MOST_BYTES + 1)) > _MOST_BYTES:
                raise TableError(f"it is over the limit of {_MOST_BYTES // 2**20} MiB.")
        return _columns_of(data), column
    except TableError as error:
        raise InputError(f"{path}: {error}") from None
    except READ_ERRORS as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Cannot read {path}: {cause}.") from None


def digest_of_table(source: str) -> bytes:
    """Hash a table's numbers and chosen column, but not its comments or the file's place."""
    found, column = _read(source)
    flags = sorted(item for item in found.settings.items() if item[0].startswith("periodic_"))
    place = found.names.index(column) if column in found.names else column
    rows = np.nan_to_num(found.rows, nan=np.inf, posinf=np.inf, neginf=-np.inf)
    return hashlib.sha256(repr((rows.shape, place, flags)).encode() + rows.tobytes()).digest()


def _value_column(found: _Columns, column: str, axes: int) -> int:
    width = found.rows.shape[1]
    if width <= axes:
        raise TableError(
            f"it has {width} column(s), too few for {axes} coordinate(s) and a value. Each row "
            "holds one node, with its coordinates first."
        )
    numbered = {str(place + 1): place for place in range(axes, width)}
    bare = {re.split(r"[(\[]", name)[0].strip(): n for n, name in enumerate(found.names)}
    known = {"": axes} | bare | {name: n for n, name in enumerate(found.names)} | numbered
    if known.get(column, -1) < axes:
        names = listed([*found.names[axes:], *numbered])
        raise TableError(f"it has no column of values '{column}'. There are: {names}.")
    return known[column]


def _nodes(coordinates: Array) -> tuple[Array, Array]:
    """Return the distinct values, and each row's place among them."""
    values, places = np.unique(coordinates, return_inverse=True)
    is_new = np.append(True, np.diff(values) > _SAME_NODE * np.ptp(values))
    return values[is_new], (np.cumsum(is_new) - 1)[places]


def _bound(text: str) -> float:
    """Read the end of an axis. PLUMED writes those of an angle as -pi and pi."""
    try:
        if match := _TIMES_PI.fullmatch(text):
            return float(match[1] + (match[2] or "1")) * math.pi
        return float(text)
    except ValueError:
        raise TableError(f"its header has '{text[:40]}' for the end of an axis.") from None


def _as_plumed_says(grid: Grid, settings: dict[str, str]) -> Grid:
    for axis, name in enumerate(grid.names[:-1]):
        bins = settings.get(f"nbins_{name}", "")
        if bins.isdigit() and len(grid.axes[axis]) < int(bins):
            raise TableError(
                f"its header promises {bins} nodes along {name}, and it has "
                f"{len(grid.axes[axis])}. It may have been cut short."
            )
        if settings.get(f"periodic_{name}") == "true":
            low, high = (_bound(settings.get(f"{end}_{name}", "")) for end in ("min", "max"))
            grid = grid.repeating(axis, high - low)
    return grid


def _grid(found: _Columns, column: str, count: int) -> Grid:
    stated = [name for name in found.names if f"min_{name}" in found.settings]
    if stated and len(stated) != count:
        raise TableError(f"it is a function of {listed(stated)}, but is given {count} argument(s).")
    place, rows = _value_column(found, column, count), found.rows
    if not np.isfinite(rows[:, :count]).all():
        raise TableError("a coordinate is not finite. Only values may be inf or nan.")
    axes, places = zip(*map(_nodes, rows[:, :count].T), strict=True)
    shape, hint = tuple(map(len, axes)), f"Are its first {count} column(s) the axes of a grid?"
    if math.prod(shape) > MOST_NODES:
        sides = " x ".join(map(str, shape))
        raise TableError(f"it has {sides} nodes, and the limit is {MOST_NODES:,}. {hint}")
    flat = np.ravel_multi_index(places, shape)
    for row in np.flatnonzero(np.bincount(flat)[flat] > 1)[:1]:
        point = ", ".join(f"{x:g}" for x in rows[row, :count])
        raise TableError(
            f"several rows are at ({point}). Give `table` an argument for each of its axes, and "
            "keep one grid in a file."
        )
    values, own = np.full(shape, np.nan), rows[:, place]
    values.flat[flat] = np.where(np.isfinite(own) & (own != _NO_VALUE), own, np.nan)
    names = (*found.names[:count], found.names[place]) if found.names else ()
    grid = Grid(axes, values, (0.0,) * count, names)
    if not grid.whole_cells.any():
        raise TableError(f"no cell of its grid has a value at every corner. {hint}")
    return _as_plumed_says(grid, found.settings)


def read_grid(source: str, axes: int) -> Grid:
    """The values are in the column after the axes, unless `source` ends in a colon and another."""
    found, column = _read(source)
    try:
        return _grid(found, column, axes)
    except TableError as error:
        raise InputError(f"{source}: {error}") from None
