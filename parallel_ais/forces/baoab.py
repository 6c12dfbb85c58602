"""Langevin dynamics of a batch of configurations, under any forces that keep the contract.

The scheme is BAOAB (Leimkuhler and Matthews, Appl. Math. Res. Express 2013, 34). With a time step
h, a friction g and c = exp(-g h), a step is

    B   v += h/2 F(x)/m
    A   x += h/2 v
    O   v  = c v + sqrt((1 - c^2) kT/m) noise
    A   x += h/2 v
    B   v += h/2 F(x)/m

It takes one force call, since the last force of a step is the first of the next.
"""

import math
from collections.abc import Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.forces.contract import Forces

POSITIONS, VELOCITIES, ACCELERATIONS = range(3)
"""A state has the shape (copies, 3, atoms, axes), with these along its second axis. It holds the
accelerations, so going back to a saved one costs no force call."""


class Baoab:
    """A copy whose forces fail becomes NaN throughout, and costs no further calls."""

    def __init__(
        self, forces: Forces, masses: Array, fixed: Array, kT: float, time_step: float
    ) -> None:
        """`masses` has shape (atoms,). `fixed` flags coordinates, with shape (atoms, axes)."""
        self._forces, self._time_step = forces, time_step
        # Neither a force nor the noise moves an infinite mass.
        self.masses = np.where(fixed, np.inf, masses[:, None])
        self._thermal_speed = np.sqrt(kT / self.masses)

    def start(
        self, positions: Array, cells: Array | None, noises: Sequence[np.random.Generator]
    ) -> Array:
        """The state at positions[copies, atoms, axes], with thermal velocities.

        Each copy has its own generator, so its trajectory does not depend on its company."""
        state = np.stack([positions, self._thermal(noises), np.zeros_like(positions)], axis=1)
        self._accelerate(state, cells)
        return state

    def advance(
        self, state: Array, cells: Array | None, noises: Sequence[np.random.Generator], steps: int,
        friction: float,
    ) -> None:  # fmt: skip
        """The state is changed in place."""
        (x, v, a), half = state.swapaxes(0, 1), self._time_step / 2
        decay = math.exp(-friction * self._time_step)
        for _ in range(steps):
            v += half * a
            x += half * v
            v[:] = decay * v + math.sqrt(1 - decay**2) * self._thermal(noises)
            x += half * v
            self._accelerate(state, cells)
            v += half * a

    def _thermal(self, noises: Sequence[np.random.Generator]) -> Array:
        return self._thermal_speed * np.array(
            [rng.normal(size=self.masses.shape) for rng in noises]
        )

    def _accelerate(self, state: Array, cells: Array | None) -> None:
        x = state[:, POSITIONS]
        if np.isfinite(x).all():
            state[:, ACCELERATIONS] = self._forces(x, cells)[1] / self.masses
        elif (alive := np.isfinite(x).all(axis=(1, 2))).any():
            forces = self._forces(x[alive], None if cells is None else cells[alive])[1]
            state[alive, ACCELERATIONS] = forces / self.masses
        if not np.isfinite(state).all():
            state[~np.isfinite(state).all(axis=(1, 2, 3))] = np.nan
