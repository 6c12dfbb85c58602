"""Read delimited text in blocks. NumPy reads runs of plain rows, and Python all other lines."""

import itertools
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.readers.tables import cells, last_line, layouts
from parallel_ais.readers.tables.headers import COLVARS, FIELDS, Header, Preamble
from parallel_ais.readers.tables.layouts import FIRST_ROWS, Layout
from parallel_ais.readers.tables.request import Remarks, Request, TableError, listed
from parallel_ais.readers.tables.sources import Lines

Block = tuple[Array, Sequence[str]]
"""A block has points of shape (n, d), and the unit that the header states for each coordinate."""

_SPREADSHEET_ERROR = re.compile(
    r"#(N/A|NV\b|(DIV/0|NAME|NULL|NUM|REF|VALUE|SPILL|CALC)[!?]|(?<!##)#{3,}+(?=[,;\t]\s*[-+.\d]))"
)
_COMMENT_MARKS = ("#", "%", "@", "//", '"#', "```")
_NOT_PLAIN = re.compile(r"[^-+.,;|()_:\t\n 0-9A-Za-z]")
_SHORTEST_RUN = 8  # Fewer lines do not repay NumPy's start.


def text_blocks(file: Any, request: Request, remarks: Remarks) -> Iterator[Block]:
    source, reader = Lines(file), _Reader(request, remarks)
    for number, text in source:
        # With the unfinished line in view, a short table is judged on all of its rows.
        reader.read(text, number, source.rest)
        yield from reader.take()
    if source.cut_short:
        remarks.warn(
            f"the compressed data break off in line {source.number}, as when a job is cut off or "
            "still writing. The lines before it were read."
        )
    else:
        reader.read_line(source.rest, source.number, [], ended=False)
    reader.finish()
    yield from reader.take()


def _is_blank(line: str) -> bool:
    return not line.strip(',;|\t" ').strip() or bool(re.fullmatch(r'"?sep=."?', line))


def _rows_among(lines: Iterator[str]) -> Iterator[str]:
    for line in lines:
        if not _is_blank(line) and not line.lstrip().startswith((*_COMMENT_MARKS, "&")):
            yield cells.without_comment(line.strip(" "))


class _Reader:
    def __init__(self, request: Request, remarks: Remarks) -> None:
        self.request, self.remarks, self.numbers = request, remarks, cells.Numbers()
        self.layout: Layout | None = None
        self.header: Header | None = None
        """This header waits for its first row."""
        self.above: Preamble | None = None
        self.numbered = self.indexed = self.set_ended = False
        self.damage = ""
        """This names the fault of a line that is either a title or, if no header follows, a row."""
        self.recent: deque[str] = deque(maxlen=FIRST_ROWS)
        self.rows: list[list[float]] = []
        self.blocks: list[Block] = []

    def take(self) -> list[Block]:
        self._close_block()
        blocks, self.blocks = self.blocks, []
        return blocks

    def _close_block(self) -> None:
        if self.rows and self.layout:
            self.blocks.append((np.array(self.rows), self.layout.units))
            self.rows = []

    def read(self, text: str, first: int, unfinished: str) -> None:
        lines = text.split("\n")
        lines[-1], index = unfinished, 0
        for stop in _odd_lines(text, len(lines) - 1):
            tried = stop - index < _SHORTEST_RUN
            while index < min(stop + 1, len(lines) - 1):
                settled = self.layout and not (self.header or self.above or self.set_ended)
                if settled and not tried:
                    tried = True
                    if self._read_plain(lines[index:stop]):
                        index = stop
                        continue
                following = (lines[n] for n in range(index + 1, len(lines)))
                self.read_line(lines[index], first + index, following)
                index += 1

    def _read_plain(self, lines: list[str]) -> bool:
        """Read all of the lines or none. Anything odd is left to `read_line`, which can name it."""
        layout = self.layout
        assert layout is not None
        text = "".join(lines)
        if not text.strip():
            return False
        vectors = layout.delimiter == cells.VECTORS
        given = cells.without_brackets("\n".join(lines)).split("\n") if vectors else lines
        kinds = ["U1"] * layout.width  # Other columns are counted, but not parsed.
        for column in layout.columns:
            kinds[column] = "f8"
        delimiter = None if vectors or layout.delimiter == " " else layout.delimiter
        fields = [(f"c{column}", kind) for column, kind in enumerate(kinds)]
        try:
            table = np.loadtxt(given, fields, comments=None, delimiter=delimiter, ndmin=1)
        except ValueError:
            return False
        points = np.column_stack([table[f"c{column}"] for column in layout.columns])
        if not np.isfinite(points).all():
            return False
        all_used = len(layout.columns) == layout.width
        self.numbers.has_point |= "." in text if all_used else bool((points % 1).any())
        self._close_block()
        self.blocks.append((points, layout.units))
        self.recent.extend(_rows_among(iter(lines[-FIRST_ROWS:])))
        return True

    def read_line(self, raw: str, number: int, following: Any, ended: bool = True) -> None:
        line = raw.strip(" ")
        if _is_blank(line):
            return
        commented = line.lstrip().startswith(_COMMENT_MARKS)
        if "#" in line:
            if restart := None if commented else self._restart_in(line):
                self.remarks.warn(last_line.dropped(line[: restart.start()], number))
                line, commented = line[restart.start() :], True
            if FIELDS.match(line.lstrip()):
                self.header = Header.of_line(line.strip(), number)
                return
            if error := _SPREADSHEET_ERROR.search(line):  # It would pass for a comment.
                raise TableError(
                    f"line {number}: '{error[0][:20]}' is a spreadsheet's error, not a number."
                )
        if commented:
            self.above = self.above or Preamble(self.request)
            self.above.add_comment(line.strip(), number)
        elif line.strip() == "&":
            self.set_ended = True
        elif self.set_ended:
            raise TableError(
                f"line {number} starts a second data set, after '&'. Put the sets side by side "
                "as columns, or in separate files."
            )
        else:
            line = cells.without_comment(line)
            if self.layout is None or self.header or self.above:
                rows = [line, *itertools.islice(_rows_among(following), FIRST_ROWS - 1)]
                if not self._settle(rows, number):
                    return
            self._read_row(line, number, ended)

    def _restart_in(self, line: str) -> re.Match[str] | None:
        """A restarted job appends its header to the row that its predecessor left unfinished."""
        from_program = self.layout is not None and self.layout.header.from_program
        return FIELDS.search(line) or (COLVARS.search(line) if from_program else None)

    def _settle(self, rows: list[str], number: int) -> bool:
        """Decide on the layout, unless the first of these lines is itself a heading."""
        request, remarks, above = self.request, self.remarks, self.above or Preamble(self.request)
        if not self.header and self.layout:
            self.header = layouts.later_header(above, self.layout, rows[0], request, remarks)
        line = Header.of_line(rows[0], number)
        if line.names_all(request) and not (self.header and layouts.starts_rows(rows, request)):
            self.header = line
            return False
        if self.header:
            self._close_block()
            self.layout = layouts.under(self.header, rows, request, remarks)
        elif self.layout is None:
            self.above = above
            if not layouts.starts_rows(rows, request):
                self.damage = self.damage or _damage(rows[0], number)
                above.title = line
                return False
            if self.damage:
                raise TableError(self.damage)
            unheaded = not (self.numbered or above.title or above.named)
            if unheaded and layouts.is_pandas_header(rows, remarks):
                self.numbered, self.indexed = True, not line.names[0]
                return False
            self.layout = layouts.first_layout(above, rows, request, remarks, self.indexed)
        self.header = self.above = None
        return True

    def _read_row(self, line: str, number: int, ended: bool) -> None:
        layout = self.layout
        assert layout is not None
        chosen = layout.chosen(line)
        if isinstance(chosen, str):
            header = Header.of_line(line, number)
            if header.names == layout.header.names or header.names_all(self.request):
                self.header = header
                return
        if not ended and not last_line.is_whole(line, number, layout, self.recent, self.remarks):
            return
        if isinstance(chosen, str):
            raise TableError(f"line {number}{chosen}")
        point = self.numbers.read(chosen, number)
        if not all(map(math.isfinite, point)):
            raise TableError(f"line {number}: the point {listed(chosen)} is not finite.")
        self.rows.append(point)
        self.recent.append(line)

    def finish(self) -> None:
        self.numbers.finish()
        if self.layout is None and not self.header and self.above and self.above.title:
            title = self.above.title
            raise TableError(
                self.damage
                or f"no line names the coordinates {listed(self.request.coordinates)} or is a row "
                f"of numbers. The last one has: {listed(title.names)}."
            )


def _odd_lines(text: str, count: int) -> Iterator[int]:
    """Yield the indices of the lines that have more than numbers and labels, and then `count`."""
    index = start = 0
    while found := _NOT_PLAIN.search(text, start):
        index += text.count("\n", start, found.start())
        yield index
        index, start = index + 1, text.index("\n", found.start()) + 1
    yield count


def _damage(line: str, number: int) -> str:
    found = cells.cells_of(line)
    # Between spaces, a number after a word is likelier part of a title.
    telling = found[:1] if cells.delimiter_of(line) == " " else found
    if len(found) > 1 and any(map(cells.is_number, telling)):
        for column, cell in enumerate(found):
            if cell and not cells.is_number(cell):
                return f"line {number}: {layouts.not_a_number(cell, column)}"
    return ""
