"""This module prints in any terminal's encoding, and puts warnings in the command line's words."""

import codecs
import io
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from parallel_ais.readers.doubts import InputWarning

_HANDLER = "parallel_ais.spelt_out"
_SIGNS = {"\u00b1": "+/-", "\u00d7": "x", "\u2212": "-", "\u2013": "-", "\u00b0": "deg"}


def _in_ascii(character: str) -> bytes:
    if "\udc80" <= character <= "\udcff":  # A byte of a file's name goes out as it came in.
        return character.encode("ascii", "surrogateescape")
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        word = name.rpartition(" ")[2]
        return (word.lower() if character.islower() else word.title()).encode()
    bare = unicodedata.normalize("NFKD", _SIGNS.get(character, character)).encode("ascii", "ignore")
    return bare or character.encode(
        "ascii", "backslashreplace" if character.isalnum() else "replace"
    )


def _spelt_out(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    return b"".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def spell_out_unprintable() -> None:
    codecs.register_error(_HANDLER, _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


@contextmanager
def input_warnings(printed: bool) -> Iterator[None]:
    """Every rank reads the same input, so only one prints what is doubtful in it."""
    usual, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place, **more)
        elif printed and str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    warnings.filterwarnings("always", category=InputWarning)
    warnings.showwarning = show
    try:
        yield
    finally:
        warnings.showwarning = usual


def say(text: str, to_stderr: bool = False) -> None:
    """Print, and go on if nobody reads any more, as after `| head` or a lost terminal."""
    stream = sys.stderr if to_stderr else sys.stdout
    try:
        print(text, file=stream, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
