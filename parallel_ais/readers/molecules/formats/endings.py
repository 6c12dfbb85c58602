"""Notice a file that ends in the middle of a frame, as when a job is killed or is still writing."""

from collections.abc import Sequence
from typing import IO


class CutShort(Exception):
    """The file ends within the frame that was being read."""


def whole_bytes(file: IO[bytes], count: int) -> bytes:
    if len(data := file.read(count)) < count:
        raise CutShort
    return data


def whole_lines(file: IO[str], count: int) -> list[str]:
    """Read `count` lines, or raise CutShort. The last of them may still lack its line break."""
    lines = []
    for _ in range(count):
        if not (line := file.readline()):
            raise CutShort
        lines.append(line)
    return lines


def _decimals(word: str) -> int:
    return len(word.partition(".")[2])


def may_be_cut(line: str, alike: Sequence[str]) -> bool:
    """Return whether a line lacks its break, and has fewer words or final digits than `alike`."""
    if line.endswith("\n") or not (rows := [row for other in alike if (row := other.split())]):
        return False
    words = line.split()
    if len(words) < len(rows[-1]):
        return True
    return _decimals(words[-1]) < max(_decimals(row[-1]) for row in rows)


def is_only_blank(file: IO[str]) -> bool:
    """Read on, and return whether nothing but white space was left."""
    return not any(line.strip() for line in iter(file.readline, ""))
