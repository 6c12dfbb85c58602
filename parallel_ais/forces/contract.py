"""This is the contract for forces that another program computes. Their calls are counted here."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import ForcesFailed, ParallelAISError

_MOST_FAILURES_IN_A_ROW = 20
"""So many failures in a row stop a run. Each step is tried twice, so these are 10 steps, of several
walkers. The cause is then not where the atoms are, but something like a full disk."""


class Forces(Protocol):
    def __call__(self, positions: Array, cells: Array | None) -> tuple[Array, Array]:
        """Return the energies (n,) in kJ/mol and the forces (n, atoms, 3) in kJ/(mol nm).

        `positions` has shape (n, atoms, 3), and `cells` has each configuration's three cell vectors
        as rows, both in nm. A failure is an exception, or a force that is not finite. An energy is
        NaN if the program does not give one.
        """


@dataclass
class ForceCount:
    """It counts one process's calls. Each configuration is a call, even within a batch."""

    calls: int = 0
    failures: int = 0
    last_failure: str = ""
    aside: int = 0
    """These calls only test the job, and so depend on its number of ranks."""

    @contextmanager
    def set_aside(self) -> Iterator[None]:
        calls, failures = self.calls, self.failures
        yield
        self.aside += self.calls - calls
        self.calls, self.failures = calls, failures


class CountedForces:
    """It counts the calls of some forces, and makes all their failures look alike.

    A configuration that fails is tried once more, alone. If it fails again, its energy and forces
    are NaN, and the caller decides what becomes of that step."""

    def __init__(
        self, forces: Forces, count: ForceCount, recover: Callable[[], None] = lambda: None
    ) -> None:
        """`recover` is called after a failure, to make the program forget it."""
        self._forces, self._count, self._recover = forces, count, recover
        self._in_a_row = 0

    def __call__(self, positions: Array, cells: Array | None) -> tuple[Array, Array]:
        failures = self._count.failures
        energies, forces = self._attempt(positions, cells)
        if self._count.failures > failures:
            for row in np.flatnonzero(~np.isfinite(forces).all(axis=(1, 2))).tolist():
                one = slice(row, row + 1)
                energies[one], forces[one] = self._attempt(
                    positions[one], None if cells is None else cells[one]
                )
        return energies, forces

    def _attempt(self, positions: Array, cells: Array | None) -> tuple[Array, Array]:
        self._count.calls += len(positions)
        try:
            energies, forces = self._forces(positions, cells)
            if np.isfinite(forces).all():
                self._in_a_row = 0
                return energies, forces
            cause = "a force or the energy was not finite"
        except ParallelAISError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".rstrip(". :")
            energies, forces = np.empty(len(positions)), np.full(positions.shape, np.nan)
        failed = np.asarray(~np.isfinite(forces).all(axis=(1, 2)))
        self._note_failure(failed, cause)
        return np.where(failed, np.nan, energies), np.where(failed[:, None, None], np.nan, forces)

    def _note_failure(self, failed: Array, cause: str) -> None:
        self._count.failures += int(failed.sum())
        self._count.last_failure = cause
        self._in_a_row = self._in_a_row + 1 if failed.all() else 0
        if self._in_a_row >= _MOST_FAILURES_IN_A_ROW:
            raise ForcesFailed(
                f"The forces have failed {self._in_a_row} times in a row. The last cause was: "
                f"{cause}. Mend that, and resume the run from its last checkpoint."
            )
        self._recover()
