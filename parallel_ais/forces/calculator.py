"""An ASE calculator serves here as `Forces`. It takes a batch's configurations one at a time."""

import contextlib
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from ase import Atoms, units

from parallel_ais.arrays import Array
from parallel_ais.forces.isolation import on_its_own
from parallel_ais.forces.workspace import Workspace

_ENERGY = 1 / (units.kJ / units.mol)
"""This factor turns eV into kJ/mol."""
_FORCE = units.nm / (units.kJ / units.mol)
"""This factor turns eV/angstrom into kJ/(mol nm)."""
_DEEPEST_WRAPPING, _MOST_WRAPPED = 4, 32
"""Wrapped calculators are sought 4 attributes or lists deep, and in a list's first 32 items. That
is enough for a logger around a sum."""


class CalculatorForces:
    def __init__(self, atoms: Any, make: Callable[[], Any], workspace: Workspace) -> None:
        """`atoms` gives the elements, the periodic axes and such things as charges. `make` returns
        the calculator, which need not be a new one."""
        self._atoms, self._make, self._workspace = atoms.copy(), make, workspace
        del self._atoms.constraints  # fixed atoms are the integrator's business
        self._cell: Array | None = None
        self._calculator: Any = None
        self._has_raised, self._home = False, Path.cwd()
        self._moves: list[tuple[Any, Any, Any]] | None = None
        """Each calculator whose `directory` is replaced in a call is here, with both paths."""

    def prepare(self) -> None:
        """Make the calculator where the user's script would, so that it finds its files."""
        if self._calculator is None:
            with on_its_own(), _deaf_to_checkpoint_signal():
                self._calculator = self._atoms.calc = self._make()

    def __call__(self, positions: Array, cells: Array | None) -> tuple[Array, Array]:
        self.prepare()
        energies, forces = np.empty(len(positions)), np.empty_like(positions)
        self._has_raised = True
        with on_its_own(), _deaf_to_checkpoint_signal(), self._in_own_directory():
            for row, each in enumerate(positions):
                energies[row], forces[row] = self._one(each, None if cells is None else cells[row])
        self._has_raised = False
        return energies, forces

    def _one(self, positions: Array, cell: Array | None) -> tuple[float, Array]:
        atoms = self._atoms
        atoms.positions = positions * units.nm
        # The first cell is the structure's own, whose bits a change of units would alter.
        if cell is not None and self._cell is not None and not np.array_equal(cell, self._cell):
            atoms.cell = cell * units.nm
        self._cell = cell
        forces = atoms.get_forces() * _FORCE
        # To ask for an energy that did not come with the forces would cost a second calculation.
        results = getattr(self._calculator, "results", {})
        if (energy := results.get("free_energy", results.get("energy"))) is None:
            return np.nan, forces
        return float(energy) * _ENERGY, forces if np.isfinite(energy) else forces * np.nan

    def recover(self) -> None:
        """After an exception, a program that the calculator kept running may be dead, so the
        calculator is made anew. In any case it forgets its last result."""
        for part in _calculators_in(self._calculator):
            with contextlib.suppress(Exception), on_its_own():
                if hasattr(part, "reset"):
                    part.reset()
                else:
                    part.atoms, part.results = None, {}
        if self._has_raised:
            self._calculator = self._moves = None

    @contextlib.contextmanager
    def _in_own_directory(self) -> Iterator[None]:
        """Calculators work in their `directory`, or simply in the current one."""
        if self._moves is None:
            self._moves = [
                (part, given, type(given)(other))
                for part in _calculators_in(self._calculator)
                if isinstance(given := getattr(part, "directory", None), str | Path)
                if (other := self._workspace.make_private(self._home, given))
            ]
        try:
            for part, _, other in self._moves:
                part.directory = other
            with contextlib.chdir(self._workspace.in_place_of(self._home)):
                yield
        finally:
            for part, given, _ in self._moves:
                part.directory = given


def _calculators_in(holder: Any, depth: int = _DEEPEST_WRAPPING) -> list[Any]:
    """Return a calculator and those that it wraps, as a sum of two does in `mixer.calcs`."""
    if isinstance(holder, list | tuple):
        inner = holder[:_MOST_WRAPPED]
    else:
        inner = [] if isinstance(holder, type | ModuleType) else _attributes(holder)
    found = [holder] * (hasattr(type(holder), "get_forces") and not isinstance(holder, Atoms))
    found += [each for part in inner if depth for each in _calculators_in(part, depth - 1)]
    return list({id(each): each for each in found}.values())


def _attributes(holder: Any) -> list[Any]:
    own = getattr(holder, "__dict__", None)
    return list(own.values()) if isinstance(own, dict) else []


@contextlib.contextmanager
def _deaf_to_checkpoint_signal() -> Iterator[None]:
    """A batch system sends SIGUSR1 to every process of a job, and by default it kills. Programs
    that start in here inherit that it is blocked. This process still gets it, afterwards.

    Some shells unblock it again. The call then fails, and is repeated."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
