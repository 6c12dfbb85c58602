"""Decide how to read a table's rows, from what stands above them and from the first few."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.readers.tables import cells
from parallel_ais.readers.tables.columns import (
    by_position,
    candidates,
    choose,
    describe,
    is_clock,
    name_and_unit,
)
from parallel_ais.readers.tables.headers import Header, Preamble
from parallel_ais.readers.tables.request import Remarks, Request, TableError, listed

FIRST_ROWS = 12
"""So many rows tell a table's habits. Fewer could be evenly spaced by chance."""


@dataclass(frozen=True)
class Layout:
    header: Header
    columns: Sequence[int]
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.header.names)

    @property
    def units(self) -> list[str]:
        return [name_and_unit(self.header.names[column])[1] for column in self.columns]

    def split(self, line: str) -> list[str]:
        found = cells.split(line, self.delimiter)
        return line.split() if self.delimiter == "\t" and len(found) != self.width else found

    def chosen(self, line: str) -> list[str] | str:
        """Return the coordinates' cells, or else a text that says what is wrong with the line."""
        found = self.split(line)
        # Spaces cannot show which cell is the empty one.
        unmarked = self.delimiter in (" ", "\t", cells.VECTORS) and "\t" not in line
        fewest = self.width if unmarked else max(self.columns) + 1
        if not fewest <= len(found) <= self.width:
            commas = self.delimiter == "," and len(found) > self.width
            hint = " A comma inside a number splits it in two." if commas else ""
            return f" has {len(found)} values; expected {self.width}: {line[:60]!r}.{hint}"
        for column in self.columns:
            if not cells.is_number(found[column]):
                words = not any(character.isdigit() for character in line)
                hint = " If this line gives units or a title, start it with '#'." if words else ""
                return f": {not_a_number(found[column], column)}{hint}"
        return [found[column] for column in self.columns]


def not_a_number(cell: str, column: int) -> str:
    if not cell:
        return f"column {column + 1} is empty."
    if "\ufffd" in cell:
        return f"column {column + 1} has characters in an unknown encoding. Save it as UTF-8."
    hint = ""
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
        hint = " Write a negative number with its '-' in front."
    elif re.fullmatch(r"[+-]?\d{1,3}([,. ']\d{3})+([.,]\d*)?", cell):
        hint = " Write numbers without thousands separators."
    elif not cell.strip("*"):
        hint = " Fortran prints stars for a number that is too wide for its format."
    return f"'{cell[:40]}' is not a number (column {column + 1}).{hint}"


def starts_rows(rows: Sequence[str], request: Request) -> bool:
    """Return whether the first of these lines is a row, and not a title."""
    first, *others = (cells.cells_of(row) for row in rows[:2])
    filled = [cell for cell in first if cell]
    if filled and all(map(cells.is_number, filled)):
        return True
    numeric = [cells.is_number(cell) for cell in first]
    if not any(numeric) or any([cells.is_number(c) for c in row] != numeric for row in others):
        return False
    if request.columns:
        return all(c < len(first) and numeric[c] for c in by_position(request) or ())
    labelled = all(cells.is_number(cell) or cells.is_label(cell) for cell in first)
    return labelled and sum(numeric) >= len(request.coordinates)


def under(header: Header, rows: Sequence[str], request: Request, remarks: Remarks) -> Layout:
    header = header.over(rows[0])
    delimiter = header.delimiter or cells.delimiter_of(rows[0])
    if delimiter == " " and _has_unnamed_index(header, rows):
        header = replace(header, names=["", *header.names])
    columns = choose(header.names, request, header.source)
    remarks.note(describe(columns, header.names, request))
    return Layout(header, columns, delimiter)


def _has_unnamed_index(header: Header, rows: Sequence[str]) -> bool:
    """Return whether the rows begin with an unnamed index, as pandas prints and R writes it."""
    found = [cells.split(row, " ") for row in rows[:2]]
    wider = header.delimiter and all(len(row) == len(header.names) + 1 for row in found)
    return bool(wider) and [row[0] for row in found] in (["0", "1"], ["1", "2"])


def is_pandas_header(rows: Sequence[str], remarks: Remarks) -> bool:
    """pandas numbers nameless columns 0, 1, ..., and writes every float with a point."""
    first, *others = (cells.cells_of(row) for row in rows)
    indexed = first[:1] == [""]
    if not others or first[indexed:] != [str(n) for n in range(len(first) - indexed)]:
        return False
    if indexed:
        return True
    if any(cell.lstrip("+-").isdigit() for row in others for cell in row):
        return False
    text = rows[0][:40]
    # People do type "0" or "0 1" as a first point.
    if len(first) <= 2 and cells.delimiter_of(rows[0]) == " ":
        remarks.warn(f"'{text}' was read as the first point. If pandas wrote it, remove it.")
        return False
    remarks.warn(
        f"'{text}' was taken for the column numbers that pandas writes, and skipped. If it is a "
        "point, write it with decimal points or put a header above it."
    )
    return True


def first_layout(
    above: Preamble, rows: Sequence[str], request: Request, remarks: Remarks, indexed: bool
) -> Layout:
    """Lay out rows that no plain header names. With `indexed`, their first column counts them."""
    row, fitting = cells.cells_of(rows[0]), above.fitting(rows[0])
    nameless = Header([""] * len(row), "a table without a header")
    if by_position(request):
        title = [above.title] if above.title and len(above.title.names) == len(row) else []
        header = replace([*title, *fitting, nameless][0], delimiter=None)
        return under(header, rows, request, remarks)
    for header in fitting:
        if header.names_all(request):
            return under(header, rows, request, remarks)
    if above.named and (order := choose(above.named.names, request)) != sorted(order):
        raise TableError(
            "a comment names the coordinates in another order, but does not match the columns. "
            "Add a header that names every column."
        )
    if above.title and len(above.title.names) != len(row):
        raise TableError(
            f"{above.title.source} ({listed(above.title.names)}) does not name the coordinates "
            f"{listed(request.coordinates)}. If it is a title, start it with '#'."
        )
    certain = [h for h in fitting if request.columns or h.is_not_prose(request)]
    if above.title or certain or request.columns:
        return under(above.title or [*certain, nameless][0], rows, request, remarks)
    columns = [n for n, cell in enumerate(row) if n >= indexed and not cells.is_label(cell)]
    if len(columns) != len(request.coordinates):
        option = request.or_option("choose them by number with --columns")
        raise TableError(
            f"it has {len(columns)} columns and no header, but the coordinates are "
            f"{listed(request.coordinates)}. Add a header that names the columns{option}."
        )
    _warn_of_a_clock([cells.cells_of(line) for line in rows], columns, request, remarks)
    remarks.note(describe(columns, nameless.names, request))
    header = replace(nameless, from_program=any(header.from_program for header in fitting))
    return Layout(header, columns, cells.delimiter_of(rows[0]))


def _warn_of_a_clock(
    rows: list[list[str]], columns: list[int], request: Request, remarks: Remarks
) -> None:
    """Time rises evenly beside values that go up and down; a scan along a line does not."""
    if len(rows) < FIRST_ROWS or len(columns) < 2:
        return
    try:
        first, second = np.array([[float(row[c]) for row in rows] for c in columns[:2]])
    except (ValueError, IndexError):
        return
    with np.errstate(all="ignore"):
        steps, turns = np.diff(first), np.count_nonzero(np.diff(np.sign(np.diff(second))))
        even = first[0] >= 0 and steps[0] > 0 and np.allclose(steps, steps[0], 1e-3, 0)
    if even and turns > 1:
        remarks.warn(
            f"column {columns[0] + 1} rises evenly, like a time, but was read as "
            f"{request.coordinates[0]}. Add a header that names the columns."
        )


def later_header(
    above: Preamble, layout: Layout, row: str, request: Request, remarks: Remarks
) -> Header | None:
    """Find a comment amid the rows that heads a restart, or a file that was appended."""
    known = {*layout.header.names, *request.coordinates}
    for header in above.fitting(row):
        restarts = header.names[0] == layout.header.names[0] and is_clock(header.names[0])
        if restarts or (header.names_all(request) and known.issuperset(header.names)):
            return header
        found = candidates(header.names, request)
        moved = all(found) and [columns[0] for columns in found] != layout.columns
        if moved or (header.names[0] == layout.header.names[0] and any(found) and not all(found)):
            remarks.warn(
                f"{header.source} ({listed(header.names)}) may head other columns, but the rows "
                "below it were read as those above. If it is a header, remove its comment mark."
            )
    return None
