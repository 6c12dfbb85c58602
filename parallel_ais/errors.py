"""These are the package's errors. Each message says what went wrong and how to fix it."""

from collections.abc import Iterator
from contextlib import contextmanager


class ParallelAISError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_status = 1


class InputError(ParallelAISError):
    """The problem, the settings or a file given by the user cannot be used."""

    exit_status = 2


class FormulaError(InputError):
    """A formula or a state's condition is not valid mathematics."""


class RunFolderError(InputError):
    """A run folder is missing, taken, in use or unreadable."""


class LaunchError(InputError):
    """The launcher and the MPI library do not belong together."""


class StorageError(ParallelAISError):
    """A file could not be written. Earlier files are intact."""


class FolderMoved(StorageError):
    """A job's folder is no longer at its path, so whatever is there now must be left alone."""


class SamplingError(ParallelAISError):
    """The run reached a state from which no answer can come."""


class ForcesFailed(ParallelAISError):
    """Another program has stopped giving forces."""


class RunStopped(ParallelAISError):
    """The run was stopped by a signal or its wall-time limit, and can be resumed."""

    exit_status = 75


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Put the key in front of an input error's message."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{key}: {error}") from error.__cause__


def in_words(seconds: float) -> str:
    """Write a duration for a message, to two digits."""
    for unit, name in (
        (86400, "days"),
        (3600, "h"),
        (60, "min"),
        (1, "s"),
        (1e-3, "ms"),
        (1e-6, "us"),
    ):
        if seconds >= (2 if unit > 1 else 1) * unit:
            return f"{float(f'{seconds / unit:.2g}'):g} {name}"
    return f"{seconds * 1e9:.0f} ns"
