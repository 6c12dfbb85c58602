"""This module writes files atomically, and stores trees of plain data as .npz without pickle."""

import contextlib
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import RunFolderError, StorageError

T = TypeVar("T")
FORMAT_VERSION = 4
PYTHON_OBJECT = "<python object>"


class DamagedFileError(RunFolderError):
    """A stored file is cut short or fails its checksum."""


def write_atomically(
    path: Path, write: Callable[[IO[bytes]], object], previous: Path | None = None
) -> None:
    """Readers see the old file or the new, never a part. The old can be kept as `previous`."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        if previous is not None and path.exists():
            os.replace(path, previous)
        os.replace(partial, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise cannot_write(path, error) from error


def write_bytes(path: Path, content: bytes) -> None:
    write_atomically(path, lambda file: file.write(content))


def cannot_write(path: Path, error: OSError) -> StorageError:
    return StorageError(
        f"Cannot write {path}: {error.strerror or error}. Earlier files are intact: free some "
        "space or mend the permissions, then resume."
    )


def plain(value: Any, keep_infinity: bool = False) -> Any:
    """Convert to strict JSON, with null for what is not finite and a marker for Python objects."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item, keep_infinity) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, keep_infinity) for item in value]
    if isinstance(value, float) and not (keep_infinity or math.isfinite(value)):
        return None
    if isinstance(value, os.PathLike) or hasattr(value, "isoformat"):
        return str(value)
    return value if isinstance(value, str | int | float | None) else PYTHON_OBJECT


def write_json(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1) + "\n"
    write_bytes(path, text.encode())


def read_json(path: Path) -> dict[str, Any]:
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        _check_version(path, content["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(f"Cannot read {path}: {error}") from error
    return content


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise RunFolderError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade parallel_ais."
        )


def write_arrays(path: Path, arrays: dict[str, Any], previous: Path | None = None) -> None:
    content = {"format_version": FORMAT_VERSION, **arrays}
    write_atomically(path, lambda file: np.savez(file, **content), previous)


def read_arrays(path: Path) -> dict[str, Array]:
    return _read_archive(path)[0]


def _read_archive(path: Path) -> tuple[dict[str, Array], int]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            _check_version(path, version := int(archive["format_version"]))
            return {key: archive[key] for key in archive.files if key != "format_version"}, version
    except RunFolderError:
        raise
    except Exception as error:  # damage surfaces as almost any error of zipfile or numpy
        raise DamagedFileError(f"Cannot read {path}: {error}") from error


def _are_alike(items: list[Any]) -> bool:
    """Say whether the items are arrays that can be stacked, and taken apart again."""
    kinds = {(i.shape, i.dtype) if isinstance(i, np.ndarray) and i.ndim else None for i in items}
    return len(kinds) == 1 and None not in kinds


def write_tree(path: Path, tree: Any, previous: Path | None = None) -> None:
    arrays: dict[str, Array] = {}

    def pack(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name] = value
            return {"array": name}
        if isinstance(value, dict):
            return {"dict": {key: pack(item, f"{name}.{key}") for key, item in value.items()}}
        if isinstance(value, list) and _are_alike(value):  # thousands of entries would be slow
            arrays[name] = np.array(value)
            return {"rows": name}
        if isinstance(value, list | tuple):
            items = [pack(item, f"{name}.{index}") for index, item in enumerate(value)]
            return items if isinstance(value, list) else {"tuple": items}
        return value.item() if isinstance(value, np.generic) else value

    outline = np.frombuffer(json.dumps(pack(tree, "root")).encode(), dtype=np.uint8)
    write_arrays(path, {"outline": outline, **arrays}, previous)


def read_tree(path: Path, build: Callable[[Any, int], T]) -> T:
    """`build` is given the plain tree and its format's version."""
    arrays, version = _read_archive(path)

    def unpack(value: Any) -> Any:
        if isinstance(value, list):
            return [unpack(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        if "rows" in value:
            return list(arrays[value["rows"]])
        if "tuple" in value:
            return tuple(unpack(value["tuple"]))
        return {key: unpack(item) for key, item in value["dict"].items()}

    try:
        return build(unpack(json.loads(arrays["outline"].tobytes())), version)
    except (KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"Cannot read {path}: {error!r}") from error
