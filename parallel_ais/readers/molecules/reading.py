"""Help to call other programs' readers, which raise anything and take only plain files."""

import contextlib
import gzip
import importlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from parallel_ais.errors import InputError

_GZIP, _TELLING_BYTES = b"\x1f\x8b", 4096


@contextlib.contextmanager
def reading(what: str, fix: str = "") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".rstrip(". ")
        raise InputError(f"Cannot read {what}: {cause}. {fix}".rstrip()) from error


def suffix_of(path: str) -> str:
    return Path(path.lower().removesuffix(".gz")).suffix


@contextlib.contextmanager
def unpacked(path: str) -> Iterator[str]:
    """Yield the path of the file itself, or of a temporary unpacked copy if it is gzipped."""
    with open(path, "rb") as file:
        packed = file.read(2) == _GZIP
    if not packed:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / Path(path).name.removesuffix(".gz")
        try:
            with gzip.open(path) as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
        except EOFError:
            raise InputError(
                f"{path} is cut short. `zcat` unpacks what is left of it: give that instead."
            ) from None
        yield str(copy)


def library(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}. Install the package's `{extra}` extra."
        ) from error


def start_of(path: str) -> bytes:
    """Read enough of a file, unpacked if need be, to tell its format by."""
    with open(path, "rb") as file:
        start = file.read(_TELLING_BYTES)
    if not start.startswith(_GZIP):
        return start
    with gzip.open(path) as packed:
        return packed.read(_TELLING_BYTES)
