"""Read GROMACS's .gro files. OpenMM's reader fails on a vacuum's box of zeros."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.readers.molecules.cells import upright
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.formats.endings import (
    CutShort,
    is_only_blank,
    may_be_cut,
    whole_lines,
)
from parallel_ais.readers.molecules.records import Record, structure_of

_FIRST_COLUMN = 20
_PLACES_IN_BOX = [0, 3, 4, 5, 1, 6, 7, 8, 2]
"""These places put the box's line, which has the diagonal first, into the order of its rows."""


def _positions(lines: Sequence[str]) -> Array:
    """The distance between the decimal points gives the columns' width."""
    point = lines[0].index(".", _FIRST_COLUMN)
    width = lines[0].index(".", point + 1) - point
    starts = range(_FIRST_COLUMN, _FIRST_COLUMN + 3 * width, width)
    for line in lines:
        if len(line.rstrip("\n")) < starts.stop:
            raise ValueError(f"this line ends before its position does: {line.strip()}")
    return np.array([[line[at : at + width] for at in starts] for line in lines], np.float64)


def _box(line: str, before: str) -> Array:
    words = line.split()
    is_short = len(words) not in (3, 9)
    if may_be_cut(line, [before or " ".join(words[:1])]) or (is_short and not line.endswith("\n")):
        raise CutShort
    if is_short:
        raise ValueError("a frame does not end with its box")
    sides = np.pad(np.array(words, np.float64), (0, 9 - len(words)))
    return upright(sides[_PLACES_IN_BOX].reshape(3, 3))


def frames(path: str) -> Iterator[Structure]:
    names, box_line = None, ""
    with open(path, encoding="latin-1") as file:
        while title := file.readline():
            if not (count := file.readline()).strip():
                if not is_only_blank(file):
                    raise ValueError("a frame does not say how many atoms it has")
                if title.strip():
                    raise CutShort
                return
            *lines, last = whole_lines(file, int(count) + 1)
            box, box_line, positions = _box(last, box_line), last, _positions(lines)
            if names != (names := [line[:15] for line in lines]):
                records = [Record(str(int(n[:5])), n[5:10].strip(), n[10:].strip()) for n in names]
                found = structure_of(records, positions)
            yield replace(found, positions=positions).with_cell(box)
