"""Split a line into its cells, and read a cell as a number. No pattern here backtracks far."""

import csv
import re
from collections.abc import Sequence

from parallel_ais.readers.tables.request import TableError

_NUMBER = re.compile(
    r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eEdD][+-]?\d++)?|[+-]?(?a:nan|inf|infinity)", re.I
)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MISSING = {"na", "n/a", "null", "none", "missing"}
_AS_PYTHON = str.maketrans(",dD", ".ee")
_NO_BRACKETS = str.maketrans("(),", "   ")

VECTORS = "()"
"""As a delimiter, this means spaces, with vectors as Colvars writes them: ( 1 , 2 , 3 )."""


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_label(cell: str) -> bool:
    """Return whether a cell is text such as ALA-2, and no damaged or missing number."""
    return cell[:1].isalpha() and not is_number(cell) and cell.lower() not in _MISSING


def without_brackets(text: str) -> str:
    return text.translate(_NO_BRACKETS)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == VECTORS:
        return without_brackets(line).split()
    if delimiter == " ":
        return [cell.strip("\"'") for cell in line.split()]
    try:
        reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        raw = next(reader) if '"' in line else line.split(delimiter)
    except csv.Error as error:
        raise TableError(f"the quotes in '{line[:40]}' cannot be read: {error}.") from None
    cells = [cell.strip().strip("'") for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def delimiter_of(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for mark in ";|":
        if mark in bare:
            return mark
    if "\t" in bare and not re.search(r",\s*\t", bare):
        return "\t"
    # Only Colvars' spacing counts, since a spreadsheet writes -0.5 as (0.5).
    if "( " in bare and " , " in bare and all(map(is_number, split(bare, VECTORS))):
        return VECTORS
    words = bare.split()
    decimal_commas = len(words) > 1 and all(
        is_number(word) and word.strip(",") == word for word in words
    )
    return "," if "," in bare and not decimal_commas else " "


def cells_of(line: str) -> list[str]:
    return split(line, delimiter_of(line))


def without_comment(line: str) -> str:
    if "#" not in line:
        return line
    start = line.rfind('"') + 1
    found = re.search(r"\s#", line[start:])
    return line[: start + found.start()].rstrip() if found else line


class Numbers:
    """A comma is a decimal mark, unless the file leaves room for a thousands separator."""

    def __init__(self) -> None:
        self.has_point = self._surely_decimal = False
        self._first_comma: tuple[int, str] | None = None

    def read(self, cells: Sequence[str], line: int) -> list[float]:
        for cell in cells:
            self.has_point |= "." in cell
            if "," in cell:
                self._first_comma = self._first_comma or (line, cell)
                self._surely_decimal |= not _MAYBE_THOUSANDS.fullmatch(cell)
        return [float(cell.translate(_AS_PYTHON)) for cell in cells]

    def finish(self) -> None:
        if self._first_comma and (self.has_point or not self._surely_decimal):
            line, cell = self._first_comma
            raise TableError(
                f"line {line}: the comma in '{cell[:40]}' may mark decimals or thousands. "
                "Write numbers with a decimal point and no separators."
            )
