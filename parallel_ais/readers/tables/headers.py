"""Work out what the lines above a table's rows say about its columns."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from parallel_ais.readers.tables import cells
from parallel_ais.readers.tables.columns import by_position, candidates, is_clock
from parallel_ais.readers.tables.request import Request

FIELDS = re.compile(r"#!\s*FIELDS")
COLVARS = re.compile(r"#\s+step\s")

_MARK = re.compile(r"#!\s*FIELDS|[#%@/]++([\w ]++:)?")
_SPACED_UNIT = re.compile(r"(?<! ) ++(\([^()]*+\)|\[[^\[\]]*+\])")
_GRACE_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')
_GRACE_LEGEND = re.compile(
    r'@\s*(?:s([0-9]{1,4})\s+legend|legend\s+string\s+([0-9]{1,4}))\s+"(.*)"'
)
_COMMENTS_KEPT = 16  # A header stands near its rows; the preamble may be of any length.


@dataclass(frozen=True)
class Header:
    names: Sequence[str]
    source: str
    """This says where the header stands, in a message's words."""
    delimiter: str | None = None
    """It is None if the rows must tell, as a commented header is often spaced differently."""
    from_program: bool = False
    """This is true if a simulation code wrote the header. Those end every row with a line break."""

    @classmethod
    def of_line(cls, line: str, number: int) -> "Header":
        mark = _MARK.match(line)
        text = line[mark.end() :].lstrip() if mark else line
        delimiter = cells.delimiter_of(text)
        if delimiter in " \t":  # Keep a unit with its name.
            text = _SPACED_UNIT.sub(lambda unit: unit[1].replace(" ", ""), text)
        names = cells.split(text, delimiter)
        if FIELDS.match(line):
            return cls(names, f"the FIELDS line (line {number})", from_program=True)
        if mark:
            return cls(names, f"the comment on line {number}", None, bool(COLVARS.match(line)))
        return cls(names, f"the header on line {number}", delimiter if len(names) > 1 else "\t")

    def names_all(self, request: Request) -> bool:
        return by_position(request) is None and all(candidates(self.names, request))

    def is_not_prose(self, request: Request) -> bool:
        """Return whether these words, one per column, cannot be a remark like "my points"."""
        if not self.names or any(map(cells.is_number, self.names)):
            return False
        return is_clock(self.names[0]) or any(candidates(self.names, Request(request.coordinates)))

    def over(self, row: str) -> "Header":
        """Return the header with a name for each component of any Colvars vector in the row."""
        if cells.delimiter_of(row) != cells.VECTORS:
            return self
        values = re.findall(r"\([^()]*+\)|[^\s()]++", row)
        if len(values) != len(self.names):
            return self
        names = []
        for name, value in zip(self.names, values, strict=True):
            size = len(cells.split(value, cells.VECTORS))
            parts = "xyz" if size == 3 else [str(n + 1) for n in range(size)]
            names += [name] if size == 1 else [f"{name}.{part}" for part in parts]
        return replace(self, names=names)


class Preamble:
    """A preamble collects the comments and titles since the last row."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.title: Header | None = None
        """This is the last line that is neither a comment nor a row, nor names the coordinates."""
        self.named: Header | None = None
        """This comment names all coordinates."""
        self.comments: deque[Header] = deque(maxlen=_COMMENTS_KEPT)
        self._axes: dict[str, str] = {}
        self._legends: dict[int, str] = {}

    def add_comment(self, line: str, number: int) -> None:
        if axis := _GRACE_AXIS.match(line):
            self._axes[axis[1]] = axis[2].strip()
        elif legend := _GRACE_LEGEND.match(line):
            self._legends[int(legend[1] or legend[2])] = legend[3].strip()
        else:
            header, width = Header.of_line(line, number), len(self.request.coordinates)
            self.comments.appendleft(header)
            # Prose such as "# x and y" gives way to a header of only the coordinates.
            keep = self.named and len(self.named.names) == width < len(header.names)
            if not keep and header.names_all(self.request):
                self.named = header

    def _grace(self, width: int) -> Header | None:
        """Name an .xvg's first column by the x axis, and the rest by legends or the y axis."""
        if not (self._axes or self._legends):
            return None
        legends = self._legends or {0: self._axes.get("y", "")}
        names = [self._axes.get("x", ""), *(legends.get(n, "") for n in range(width - 1))]
        return Header(names, "its legend", from_program=True)

    def fitting(self, row: str) -> list[Header]:
        """List the comments that have a name for each cell of the row, the likeliest first."""
        width = len(cells.cells_of(row))
        headers = (h.over(row) for h in (self._grace(width), self.named, *self.comments) if h)
        return [header for header in headers if len(header.names) == width]
