"""Open a file through any compression, and cut its bytes into whole lines of text."""

import bz2
import codecs
import gzip
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from parallel_ais.readers.tables.request import TableError, listed
from parallel_ais.readers.text_files import SNIFFED_BYTES, encoding_of, tidied

LONGEST_LINE = 2**22
"""A line may have so many characters. 100,000 numbers fit, and a file without breaks fails fast."""
CHUNK_BYTES = 2**18
READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_EXPORT = "Save the points as CSV or .npy."
_FOREIGN = {
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or pipe it in: zstd -dc FILE |",
    b"PAR1": f"a Parquet file. {_EXPORT}",
    b"ARROW1": f"a Feather file. {_EXPORT}",
    b"\x89HDF": f"an HDF5 file. {_EXPORT}",
    b"\x80\x04\x95": f"a pickle, which could run code. {_EXPORT}",
    b"\x80\x05\x95": f"a pickle, which could run code. {_EXPORT}",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV.",
}


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Any]:
    """Yield a binary stream with `peek` and `read1`. Its first bytes tell the format."""
    with ExitStack() as stack:
        file: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        head = file.peek(8)
        if head.startswith(b"PK\x03\x04"):
            file = _only_member(file, stack)
        for mark, unpack in _COMPRESSED.items():
            if head.startswith(mark):
                file = stack.enter_context(unpack(file))
        for mark, kind in _FOREIGN.items():
            if file.peek(8).startswith(mark):
                raise TableError(f"it is {kind}")
        yield file


def _only_member(file: Any, stack: ExitStack) -> Any:
    try:
        archive = stack.enter_context(zipfile.ZipFile(file))
        names = [n for n in archive.namelist() if not (n.endswith("/") or "__MACOSX/" in n)]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise TableError("it is a spreadsheet, not a text file. Save it as CSV.")
        if len(names) != 1:
            raise TableError(f"the archive holds {listed(names)}. Save the points on their own.")
        return stack.enter_context(archive.open(names[0]))
    except (zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise TableError(f"it is not a text file, nor a readable zip archive: {error}.") from None


class Lines:
    """This yields pairs of a line number and whole lines. At the end, `rest` has what is left."""

    def __init__(self, file: Any) -> None:
        self.file, self.number, self.rest = file, 1, ""
        self.cut_short = False
        """This is true if a compressed stream broke off, as it does while a job is writing it."""

    def _chunk(self) -> bytes:
        data = bytearray()
        try:
            while len(data) < CHUNK_BYTES and not self.cut_short:
                if not (more := self.file.read1(CHUNK_BYTES - len(data))):
                    break
                data += more
        except EOFError:
            self.cut_short = True
        return bytes(data)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        data = self._chunk()
        decoder = codecs.getincrementaldecoder(encoding_of(data[:SNIFFED_BYTES]))("replace")
        while data:
            following = self._chunk()
            text = self.rest + decoder.decode(data, final=not following)
            # A CR at the very end may be half of a CR LF.
            body = text.rstrip("\r") if following else text
            whole, end, unfinished = tidied(body).rpartition("\n")
            self.rest = unfinished + text[len(body) :]
            self._check(whole + end + self.rest)
            if end:
                yield self.number, whole + end
                self.number += whole.count("\n") + 1
            data = following

    def _check(self, text: str) -> None:
        if "\0" in text:
            number = self.number + text.count("\n", 0, text.index("\0"))
            raise TableError(
                f"it is not a text file. {_EXPORT}"
                if number == 1
                else f"line {number} has zero bytes: it is not a text file, or a crash damaged it."
            )
        # Only the first line can be longer than a chunk.
        if len(text.partition("\n")[0]) > LONGEST_LINE:
            raise TableError(
                f"line {self.number} is longer than the limit of {LONGEST_LINE:,} characters. "
                "A table has one point a line."
            )
