"""Load and call the user's objects that make a program for a molecule's forces."""

from typing import Any

from parallel_ais.errors import InputError, under_key
from parallel_ais.readers.python_objects import resolve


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
