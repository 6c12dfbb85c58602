"""Marks are what a field of the definition says about itself, besides its type.

A mark goes in the field's `Annotated`. On a field that is a whole section, it holds for every key
of that section. `definition.keys_marked` finds the keys.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

from parallel_ais.readers.python_objects import absolute_reference
from parallel_ais.readers.text_files import for_system


@dataclass(frozen=True)
class Location:
    """The value may name something outside the definition, relative to the problem file."""

    absolute: Callable[[Any, Path], Any]
    """Given that file's folder, it returns a value that is valid from any folder."""


def _absolute_path(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_absolute_path(item, folder) for item in value]
    if not isinstance(value, str) or not value:
        return value
    return os.path.abspath(folder / os.path.expanduser(for_system(value)))


def _absolute_table(value: Any, folder: Path) -> Any:
    return _absolute_path(value, folder) if isinstance(value, str) else value


def _absolute_if_local(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_absolute_if_local(item, folder) for item in value]
    path = _absolute_path(value, folder)
    return path if isinstance(path, str) and os.path.isfile(path) else value


PATH = Location(_absolute_path)
"""The value names a file or a folder, or is a list of them."""
PATH_OR_NAME = Location(_absolute_if_local)
"""The value is a path, or a bare name that a library looks up, as OpenMM does its force fields."""
TABLE = Location(_absolute_table)
"""The value is points, or a file of them. The definition holds them, so a run needs no file."""
CODE = Location(absolute_reference)
"""The value is a Python object or a reference to one, unless it is a formula."""
LOCATIONS = (PATH, PATH_OR_NAME, TABLE, CODE)


class Role(Enum):
    MAY_CHANGE = "A resumed run may be given another value."
    INHERITED = "A run takes it from the run in network.start_from, unless it has its own."
    INHERITED_WITH_KIND = "The same, but only if objective.kind is taken from there too."
