"""Atomic files, and trees of dataclasses stored as .npz without pickle."""

import contextlib
import dataclasses
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.engine.state import Blueprint, Checkpoint, Plan, Progress
from parallel_ais.errors import RunFolderError, StorageError
from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.sampling.tuning import StepTuning
from parallel_ais.sampling.windows import Windows

FORMAT_VERSION = 1
PYTHON_OBJECT = "<python object>"
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Accumulator, Blueprint, Checkpoint, Plan, Progress, StepTuning, Windows)
}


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
    """As strict JSON can hold it: null for what is not finite, a marker for Python objects."""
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
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            _check_version(path, int(archive["format_version"]))
            return {name: archive[name] for name in archive.files if name != "format_version"}
    except RunFolderError:
        raise
    except Exception as error:  # damage surfaces as almost any error of zipfile or numpy
        raise DamagedFileError(f"Cannot read {path}: {error}") from error


def write_tree(path: Path, tree: Any, previous: Path | None = None) -> None:
    arrays: dict[str, Array] = {}

    def pack(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name] = value
            return {"array": name}
        if dataclasses.is_dataclass(value):
            return {"class": type(value).__name__, **pack(vars(value), name)}
        if isinstance(value, dict):
            return {"dict": {key: pack(item, f"{name}.{key}") for key, item in value.items()}}
        if isinstance(value, list | tuple):
            items = [pack(item, f"{name}.{index}") for index, item in enumerate(value)]
            return items if isinstance(value, list) else {"tuple": items}
        return value.item() if isinstance(value, np.generic) else value

    outline = np.frombuffer(json.dumps(pack(tree, "root")).encode(), dtype=np.uint8)
    write_arrays(path, {"outline": outline, **arrays}, previous)


def read_tree(path: Path) -> Any:
    arrays = read_arrays(path)

    def unpack(value: Any) -> Any:
        if isinstance(value, list):
            return [unpack(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        if "tuple" in value:
            return tuple(unpack(value["tuple"]))
        fields = {key: unpack(item) for key, item in value["dict"].items()}
        return _CLASSES[value["class"]](**fields) if "class" in value else fields

    try:
        return unpack(json.loads(arrays["outline"].tobytes()))
    except (KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"Cannot read {path}: {error!r}") from error
