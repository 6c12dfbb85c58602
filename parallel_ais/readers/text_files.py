"""Decode text as editors and spreadsheets save it. All that users hand in passes through here."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from parallel_ais.errors import InputError
from parallel_ais.problems.language.characters import plain
from parallel_ais.readers.toml_faults import cause

LARGEST_PROBLEM_FILE = 16 * 2**20
SNIFFED_BYTES = 400

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MiB.")
    return data


def encoding_of(head: bytes) -> str:
    """Tell the encoding from a file's first bytes: by their mark, or by the zeros of UTF-16."""
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    even, odd = head[::2].count(0), head[1::2].count(0)
    # A crash leaves zeros too, but in both places.
    if encoding == "utf-8" and abs(even - odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return encoding


def tidied(text: str) -> str:
    """Return the text with plain characters, and with LF for every kind of line break."""
    text = text if text.isascii() and "\x1a" not in text else plain(text)
    if "\r" not in text:
        return text
    return re.sub(
        r"\r++\n?",
        lambda ends: "\n" * (1 if ends[0][-1] == "\n" else len(ends[0])),
        text.replace("\r\n", "\n"),
    )


def decode(data: bytes, path: Path) -> str:
    """Bytes of an unknown code page become U+FFFD: harmless in a comment, an error elsewhere."""
    text = data.decode(encoding_of(data[:SNIFFED_BYTES]), errors="replace")
    if "\0" in text or data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return tidied(text)


def from_system(text: str) -> str:
    """Decode an argument or a file's name. In an ASCII locale, Python leaves UTF-8 undecoded."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def for_system(name: str) -> str:
    """Return a file's name as Python can open it, also where the locale has no such characters."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode(errors="surrogateescape"))
    return name


def _parsed(text: str) -> dict[str, Any]:
    """Parse TOML as it stands, or else without what a word processor or a web page adds."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(re.sub(r"(?m)^```\w*$", "", text.translate(_STRAIGHT_QUOTES)))


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, LARGEST_PROBLEM_FILE), path)
    lines = text.rstrip().split("\n")
    try:
        content = _parsed(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[min(int(place[1]), len(lines)) - 1 if place else -1]
        raise InputError(
            f"{path} is not valid TOML: {error}\n    {line[:200]}\n{cause(str(error), line)}"
        ) from None
    if "\ufffd" in repr(content):
        damaged = [number for number, line in enumerate(lines, 1) if "\ufffd" in line]
        number = next((n for n in damaged if "\ufffd" in lines[n - 1].partition("#")[0]), None)
        where = f", line {number} ({lines[number - 1].strip()[:60]})," if number else ""
        raise InputError(f"{path}{where} has characters in an unknown encoding. Save it as UTF-8.")
    return content
