"""This module decides when OpenMM's Monte Carlo barostats try a new volume.

Each counts its steps, and a new seed sets that count back to 0. A walker is seeded every few dozen
steps, so its barostat might never get its turn. Here every step has the same chance of a trial
instead. That keeps the mean frequency, needs no memory, and looks the same backwards in time.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

CALLS_PER_TRIAL = 2
"""A trial costs so many force calls, for the energies before and after."""


class Barostats:
    def __init__(self, system: Any) -> None:
        """The system's barostats are switched off, and act only inside `trying`."""
        found = [force for force in system.getForces() if "Barostat" in type(force).__name__]
        self._forces = [force for force in found if force.getFrequency() > 0]
        rates = np.array([1 / force.getFrequency() for force in self._forces])
        self._chance, self._bounds = float(rates.sum()), rates.cumsum()[:-1] / rates.sum()
        for force in self._forces:
            force.setFrequency(0)

    def __bool__(self) -> bool:
        return bool(self._forces)

    def trials_in(self, steps: int, rng: np.random.Generator) -> list[int]:
        """Draw the steps that begin with a trial, counted from 0."""
        return np.flatnonzero(rng.random(steps) < self._chance).tolist() if self else []

    @contextlib.contextmanager
    def trying(self, rng: np.random.Generator) -> Iterator[None]:
        """Each step in here begins with a trial."""
        force = self._forces[self._bounds.searchsorted(rng.random())]
        force.setFrequency(1)
        try:
            yield
        finally:
            force.setFrequency(0)
