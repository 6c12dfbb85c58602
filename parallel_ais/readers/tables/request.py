"""A `Request` says what is asked of a table, and `Remarks` hold what its reader says back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from parallel_ais.readers.doubts import warn

_MOST_REMARKS = 12  # A file of a thousand restarts must not bury the terminal.


class TableError(Exception):
    """This error becomes an `InputError` once the file's name is put in front."""


@dataclass(frozen=True)
class Request:
    coordinates: Sequence[str]
    columns: Mapping[str, str | int] = field(default_factory=dict)
    """This maps a coordinate to its column's name or place from 0. The default is its own name."""
    periodic: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    degrees: Sequence[str] = ()
    """These coordinates are in radians, while the table has them in degrees."""
    length_unit: str | None = None
    has_options: bool = False
    """If this is true, a message may recommend the options of `evaluate`."""

    def or_option(self, advice: str) -> str:
        return f", or {advice}" if self.has_options else ""


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        _add(self.notes, text)

    def warn(self, text: str) -> None:
        _add(self.warnings, text)

    def issue_warnings(self, path: object) -> None:
        for text in self.warnings:
            warn(f"{path}: {text}")


def _add(texts: list[str], text: str) -> None:
    if text not in texts and len(texts) <= _MOST_REMARKS:
        texts.append(text if len(texts) < _MOST_REMARKS else "there is more, which is not listed.")


def listed(names: Sequence[str]) -> str:
    short = [name[:60] or "(no name)" for name in names]
    return ", ".join(short if len(short) <= 10 else [*short[:8], "...", short[-1]])
