"""Judge whether a last line without a line break was typed by hand, or cut off in writing."""

import re
from collections.abc import Sequence

from parallel_ais.readers.tables.layouts import Layout
from parallel_ais.readers.tables.request import Remarks, TableError

_PRINTED_DECIMALS = 5  # People do not type this many in every row; programs print 6 or more.


def _tail(cell: str) -> str:
    """Return the form after the point, which a fixed format keeps: 1.25e-03 gives 00e+00."""
    return re.sub(r"\d", "0", cell.partition(".")[2]).replace("-", "+")


def is_whole(
    line: str, number: int, layout: Layout, before: Sequence[str], remarks: Remarks
) -> bool:
    """Decide from the rows before it whether to read the line, and report any doubt."""
    found, chosen = layout.split(line), layout.chosen(line)
    readable = not isinstance(chosen, str)
    if len(found) > layout.width or (readable and len(found) > max(layout.columns) + 1):
        return True  # No cut makes a line longer, and none harms the cells before it.
    tail = _tail(found[-1]) if found else ""
    rows = [layout.split(row) for row in before]
    tails = {_tail(row[len(found) - 1]) for row in rows if len(row) >= max(len(found), 1)}
    if readable and tail and (tails or {_tail(cell) for cell in found[-2:-1]}) == {tail}:
        return True
    # A row that someone added by hand differs from the printed ones in its other cells too.
    printed = len(rows) > 1 and len(tails) == 1 and len(min(tails)) >= _PRINTED_DECIMALS
    alike = printed and all(
        _tail(a) == _tail(b) for a, b in zip(found[:-1], rows[-1], strict=False)
    )
    if layout.header.from_program or (alike and (not readable or len(tail) < len(min(tails)))):
        remarks.warn(dropped(line, number))
        return False
    if not readable:
        raise TableError(
            f"line {number}{chosen} The file ends there without a line break: if it was cut "
            "off, remove that line."
        )
    if tails and len(tail) < max(map(len, tails)):
        remarks.warn(
            f"line {number} ends in '{found[-1][:40]}' without a line break. It was read, but is "
            "wrong if the file was cut off there."
        )
    return True


def dropped(line: str, number: int) -> str:
    return (
        f"line {number} ('{line.strip()[-40:]}') has no line break, as when a job is cut off or "
        "still writing. It was left out."
    )
