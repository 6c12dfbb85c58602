"""Describe a program that gives a molecule's forces, and load the user's objects that make one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError, under_key
from parallel_ais.forces.contract import ForceCount, Forces
from parallel_ais.forces.engine import Engine
from parallel_ais.forces.workspace import Workspace
from parallel_ais.readers.python_objects import resolve


@dataclass(frozen=True)
class Program:
    make: Callable[[], Engine]
    name: str
    count: ForceCount
    energy: Callable[[Array], float] | None = None
    digest: Callable[[], bytes] | None = None
    forces: Forces | None = None
    workspace: Workspace | None = None
    with_time_step: Callable[[float], Engine] | None = None
    stride: float = 1.0


def resolved(given: Any, key: str) -> Any:
    with under_key(key):
        return resolve(given)


def called(factory: Any, key: str, **arguments: Any) -> Any:
    try:
        return factory(**arguments)
    except InputError:
        raise
    except Exception as error:
        call = f"({', '.join(f'{name}=...' for name in arguments)})"
        raise InputError(
            f"{key} is called with the arguments {call}, but raised {type(error).__name__}: {error}"
        ) from error
