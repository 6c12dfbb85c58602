"""An ASE calculator as an engine: it gives the forces, and BAOAB steps are taken here.

ASE's own Langevin integrator cannot change its friction and seed cheaply, or be turned round.
"""

import math
from typing import Any

import numpy as np
from ase import units

from parallel_ais.arrays import Array
from parallel_ais.problems.molecules.engine import GAS_CONSTANT, Frame

_FORCE = units.nm / (units.kJ / units.mol)
"""From eV/angstrom to kJ/(mol nm)."""


class AseEngine:
    def __init__(self, atoms: Any, calculator: Any, temperature: float, time_step: float) -> None:
        """`atoms` gives the elements, masses and cell, and no constraints."""
        self._atoms, self._time_step = atoms.copy(), time_step
        self._atoms.calc = calculator
        self._masses = atoms.get_masses()[:, None]
        self._thermal_speed = np.sqrt(GAS_CONSTANT * temperature / self._masses)
        self._box = atoms.cell.array / units.nm if atoms.pbc.any() else None
        self._state = np.zeros((3, len(atoms), 3))
        """Positions, velocities and accelerations. With the last, loading costs no force."""

    def seed(self, key: int) -> None:
        self._rng = np.random.default_rng(key)

    def _accelerate(self) -> None:
        positions, _, accelerations = self._state
        if np.isfinite(positions).all():
            self._atoms.positions = positions * units.nm
            accelerations[:] = self._atoms.get_forces() * _FORCE / self._masses

    def _thermal(self) -> Array:
        return self._thermal_speed * self._rng.normal(size=self._state.shape[1:])

    def start(self, frame: Frame) -> None:
        self._state[0], self._state[1] = frame.positions, self._thermal()
        self._accelerate()

    def advance(self, steps: int, friction: float) -> None:
        (x, v, a), half = self._state, self._time_step / 2
        decay = math.exp(-friction * self._time_step)
        for _ in range(steps):
            v += half * a
            x += half * v
            v[:] = decay * v + math.sqrt(1 - decay**2) * self._thermal()
            x += half * v
            self._accelerate()
            v += half * a

    def reverse(self) -> None:
        self._state[1] *= -1

    def push(self, atoms: Array, momenta: Array) -> None:
        self._state[1, atoms] += momenta / self._masses[atoms]

    def frame(self) -> Frame:
        return Frame(self._state[0].copy(), self._box)

    def save(self) -> Array:
        return self._state.flatten()

    def load(self, state: Array) -> None:
        self._state[:] = state.reshape(self._state.shape)
