"""Tables of points: delimited text with or without a header, PLUMED COLVAR files and .npy."""

import csv
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.inputs.text_files import decode, read_bytes

LARGEST_TABLE = 2**30

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
_SPREADSHEET_ERROR = re.compile(
    r"#(N/A|NV\b|(DIV/0|NAME|NULL|NUM|REF|VALUE|SPILL|CALC)[!?]|#{3,}(?=[,;\t]\s*[-+.\d]))"
)
_COMMENT_MARKS = ("#", "%", "@", "//", '"#')


def read_points(path: str | os.PathLike[str], coordinates: Sequence[str]) -> Array:
    """The points of a file, shape (n, d), with the columns in the order of `coordinates`."""
    file = Path(path)
    data = read_bytes(file, LARGEST_TABLE)
    text = None if data.startswith(b"\x93NUMPY") else decode(data, file)
    try:
        points = _from_npy(data, coordinates) if text is None else _from_text(text, coordinates)
        if not len(points):
            raise ValueError("it holds no points.")
        bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
        if len(bad):
            raise ValueError(f"point {bad[0] + 1} is not finite.")
    except (ValueError, EOFError, MemoryError, csv.Error) as error:
        raise InputError(f"{file}: {error}") from None
    return points


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 8 else [*names[:6], "...", names[-1]])[:200]


def _from_npy(data: bytes, coordinates: Sequence[str]) -> Array:
    array, width = np.load(io.BytesIO(data), allow_pickle=False), len(coordinates)
    if array.dtype.names:
        columns = _columns(array.dtype.names, coordinates)
        if columns is None:
            raise ValueError(f"its fields do not include {_listed(coordinates)}.")
        array = np.stack([array[array.dtype.names[column]] for column in columns], axis=-1)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"it holds {array.dtype}, not real numbers.")
    single = array.ndim == 1 and width in (1, len(array))
    if not single and (array.ndim < 2 or np.prod(array.shape[1:]) != width):
        raise ValueError(f"it has shape {array.shape}; expected (points, {width}).")
    return array.astype(np.float64).reshape(-1, width)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip("\"'") for cell in line.split()]
    quoted = '"' in line
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    cells = [
        cell.strip().strip("'") for cell in (next(reader) if quoted else line.split(delimiter))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for mark in ";|":
        if mark in bare:
            return mark
    if "\t" in bare and not re.search(r",\s*\t", bare):
        return "\t"
    words = bare.split()
    decimal_commas = len(words) > 1 and all(
        _NUMBER.fullmatch(word) and word.strip(",") == word for word in words
    )
    return "," if "," in bare and not decimal_commas else " "


def _columns(header: Sequence[str], coordinates: Sequence[str]) -> list[int] | None:
    """Where each coordinate stands; case matters only where it tells two names apart."""
    names = [_UNIT.sub("", name) for name in header]
    if not set(coordinates) <= set(names):
        names, coordinates = [n.lower() for n in names], [c.lower() for c in coordinates]
        if not set(coordinates) <= set(names) or len(set(coordinates)) < len(coordinates):
            return None
    for name in coordinates:
        if names.count(name) > 1:
            raise ValueError(f"the header has two columns named '{name}'.")
    return [names.index(name) for name in coordinates]


class _Layout:
    """How to read the lines that follow a header, or those of a table without one."""

    def __init__(self, columns: list[int], width: int, delimiter: str | None) -> None:
        self.columns, self.width, self.delimiter = columns, width, delimiter

    @classmethod
    def of_header(cls, line: str, coordinates: Sequence[str]) -> "_Layout | None":
        text = re.sub(r"^(#!\s*FIELDS|[#%@/]+([\w ]+:)?)\s*", "", line)
        delimiter = _delimiter(text)
        if delimiter in " \t":
            text = re.sub(r" +(\(.*?\)|\[.*?\])", "", text)
        names = _split(text, delimiter)
        columns = _columns(names, coordinates)
        # A commented header is often spaced differently from its data.
        known = None if text != line else delimiter if len(names) > 1 else "\t"
        return None if columns is None else cls(columns, len(names), known)

    def split(self, line: str) -> list[str]:
        if self.delimiter is None:
            self.delimiter = _delimiter(line)
        cells = _split(line, self.delimiter)
        return line.split() if self.delimiter == "\t" and len(cells) != self.width else cells

    def fits(self, line: str) -> bool:
        return len(_split(line, _delimiter(line))) == self.width


def _is_data(line: str) -> bool:
    cells = [cell for cell in _split(line, _delimiter(line)) if cell]
    return bool(cells) and all(_NUMBER.fullmatch(cell) for cell in cells)


def _first_layout(
    line: str, commented: _Layout | None, titles: list[str], coordinates: Sequence[str]
) -> _Layout:
    if commented and commented.fits(line):
        return commented
    if commented and commented.columns != sorted(commented.columns):
        raise ValueError(
            "a comment names the coordinates in another order, but does not match the columns. "
            "Add a header that names every column."
        )
    if titles:
        raise ValueError(
            f"the header '{titles[-1][:100]}' does not name the coordinates "
            f"{_listed(coordinates)}. Rename its columns, or remove it to read them in order."
        )
    layout = _Layout(list(range(len(coordinates))), len(coordinates), None)
    if not layout.fits(line):
        raise ValueError(
            f"it has {len(layout.split(line))} columns and no header, but the coordinates are "
            f"{_listed(coordinates)}. Add a header that names the columns."
        )
    return layout


def _from_text(text: str, coordinates: Sequence[str]) -> Array:
    layout = commented = None
    titles: list[str] = []
    rows: dict[int, list[str]] = {}
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip(" ")
        if not line.strip(',;|\t" ') or re.fullmatch(r'"?sep=."?', line):
            continue
        if re.match(r"#!\s*FIELDS", line):
            layout = _Layout.of_header(line, coordinates)
            if layout is None:
                raise ValueError(f"the FIELDS of line {number} lack {_listed(coordinates)}.")
            continue
        if error := _SPREADSHEET_ERROR.search(line):  # it would pass for a comment
            raise ValueError(f"line {number}: '{error[0]}' is a spreadsheet's error, not a number.")
        if line.lstrip().startswith(_COMMENT_MARKS):
            if layout is None:
                found = _Layout.of_header(line.strip(), coordinates)
                # Prose such as "# x and y" gives way to a header of only the coordinates.
                if found and not (commented and commented.width == len(coordinates) < found.width):
                    commented = found
            continue
        line = re.sub(r"\s+#[^\"]*$", "", line) if "#" in line else line
        if layout is None:
            layout = _Layout.of_header(line, coordinates)
            if layout:
                continue
            if not _is_data(line):
                _refuse_damaged_row(line, number)
                titles.append(line)
                continue
            layout = _first_layout(line, commented, titles, coordinates)
        cells = layout.split(line)
        if not max(layout.columns) < len(cells) <= layout.width or (
            layout.delimiter in (" ", "\t") and len(cells) < layout.width and "\t" not in line
        ):
            raise ValueError(f"line {number} has {len(cells)} values; expected {layout.width}.")
        chosen = [cells[column] for column in layout.columns]
        if not all(map(_NUMBER.fullmatch, chosen)):
            repeated = _Layout.of_header(line, coordinates)
            if repeated:
                layout = repeated
                continue
            bad = next(cell for cell in chosen if not _NUMBER.fullmatch(cell))
            raise ValueError(f"line {number}: '{bad[:40]}' is not a number.")
        rows[number] = chosen
    if titles and layout is None:
        raise ValueError(f"no line names the coordinates {_listed(coordinates)} or is all numbers.")
    return _numbers(rows).reshape(-1, len(coordinates))


def _refuse_damaged_row(line: str, number: int) -> None:
    cells = _split(line, _delimiter(line))
    if len(cells) > 1 and _NUMBER.fullmatch(cells[0]) and _delimiter(line) != " ":
        bad = next(cell for cell in cells if cell and not _NUMBER.fullmatch(cell))
        raise ValueError(f"line {number}: '{bad[:40]}' is not a number.")


def _numbers(rows: dict[int, list[str]]) -> Array:
    """A comma is a decimal mark, unless the file leaves room for a thousands separator."""
    cells = [cell for row in rows.values() for cell in row]
    commas = [cell for cell in cells if "," in cell]
    if commas and (any("." in c for c in cells) or all(map(_MAYBE_THOUSANDS.fullmatch, commas))):
        number = next(number for number, row in rows.items() if commas[0] in row)
        raise ValueError(
            f"line {number}: the comma in '{commas[0]}' may mark decimals or thousands. "
            "Write numbers with a decimal point and no separators."
        )
    marks = str.maketrans(",dD", ".ee")
    return np.array([float(cell.translate(marks)) for cell in cells])
