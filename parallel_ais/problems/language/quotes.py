"""A formula has selections of atoms in quotes, and the files of `rmsd` and `table`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from parallel_ais.problems.language.characters import plain

QUOTED = r"""'[^']*+'|"[^"]*+\""""
_MARKS = re.compile(
    rf"#[^\n]*+|(?P<quoted>{QUOTED})|(?P<rmsd>(?<!\w)(?i:rmsd)\s*+[(\[])"
    rf"|(?<!\w)(?i:table)\s*+[(\[]\s*+(?P<table>{QUOTED})"
    r"|(?P<opening>[(\[{])|(?P<closing>[)\]}])(?P<defines>\s*+:?=(?!=))?|(?P<comma>,)"
)


class Quote(NamedTuple):
    start: int
    written: str
    """This text includes the quotation marks."""
    is_file: bool
    is_table: bool = False

    @property
    def content(self) -> str:
        return self.written[1:-1]


def _scanned(text: str) -> Iterator[Quote | None]:
    """Yield each quote, and None for each call of `rmsd` that has no second argument."""
    arguments: list[int] = []  # for each open bracket: those that rmsd has begun, or else 0
    for mark in _MARKS.finditer(text):
        if mark["rmsd"] or mark["opening"]:
            arguments.append(1 if mark["rmsd"] else 0)
        elif mark["table"]:
            arguments.append(0)
            yield Quote(mark.start("table"), mark["table"], True, True)
        elif mark["comma"] and arguments and arguments[-1]:
            arguments[-1] += 1
        elif mark["closing"] and arguments and arguments.pop() == 1 and not mark["defines"]:
            yield None
        elif mark["quoted"]:
            yield Quote(mark.start(), mark[0], arguments[-1:] == [2])


def quotes_in(text: str) -> list[Quote]:
    return [each for each in _scanned(text) if each]


def plain_outside_quotes(text: str) -> str:
    """Apply `plain` outside quotes only, since a file's name must keep its dashes and accents."""
    pieces, start = [], 0
    for quote in quotes_in(text):
        pieces += [plain(text[start : quote.start]), quote.written]
        start = quote.start + len(quote.written)
    return "".join([*pieces, plain(text[start:])])


def has_rmsd_to_a(text: str) -> bool:
    """Say whether a formula measures from A's own structure, by an `rmsd` without a file."""
    return None in _scanned(text)
