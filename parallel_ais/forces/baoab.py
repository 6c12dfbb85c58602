"""This integrates Langevin dynamics for a batch of configurations, under any `Forces`.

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
from parallel_ais.compiler.kernels import kernel
from parallel_ais.forces.contract import Forces

POSITIONS, VELOCITIES, ACCELERATIONS = range(3)
"""A state has the shape (copies, 3, atoms, axes), with these along its second axis. It holds the
accelerations, so going back to a saved one costs no force call."""


@kernel
def _up_to_the_force(state: Array, noise: Array, speeds: Array, half: float, decay: float) -> None:
    """Take B, A, O and A for one copy. `speeds` are sqrt(kT/m), `half` is h/2, and `decay` is c."""
    x, v, a = state[POSITIONS], state[VELOCITIES], state[ACCELERATIONS]
    spread = math.sqrt(1 - decay**2)
    for n in np.ndindex(*x.shape):
        v[n] += half * a[n]
        x[n] += half * v[n]
        v[n] = decay * v[n] + spread * speeds[n] * noise[n]
        x[n] += half * v[n]


@kernel
def _from_the_force(state: Array, forces: Array, masses: Array, half: float) -> None:
    """Take the last B for all copies. One that is not finite becomes NaN throughout."""
    for copy in range(len(state)):
        x, v, a = state[copy, POSITIONS], state[copy, VELOCITIES], state[copy, ACCELERATIONS]
        force, total = forces[copy], 0.0
        for n in np.ndindex(*x.shape):
            a[n] = force[n] / masses[n]
            v[n] += half * a[n]
            total += x[n] + v[n] + a[n]
        if not math.isfinite(total):
            state[copy].fill(np.nan)


class Baoab:
    """A copy whose forces fail becomes NaN throughout, and costs no further calls."""

    def __init__(
        self, forces: Forces, masses: Array, fixed: Array, kT: float, time_step: float
    ) -> None:
        """`masses` has shape (atoms,). `fixed` flags coordinates, with shape (atoms, axes)."""
        self._forces, self._time_step, self.atom_masses = forces, time_step, masses
        # Neither a force nor the noise moves an infinite mass.
        self.masses = np.where(fixed, np.inf, masses[:, None])
        self._thermal_speed = np.sqrt(kT / self.masses)

    def start(
        self, positions: Array, cells: Array | None, noises: Sequence[np.random.Generator]
    ) -> Array:
        """Return the state at positions[copies, atoms, axes], with thermal velocities.

        Each copy has its own generator, so its trajectory does not depend on its company."""
        velocities = [self._thermal_speed * rng.normal(size=self.masses.shape) for rng in noises]
        state = np.array(np.stack([positions, velocities, 0 * positions], axis=1), float, order="C")
        _from_the_force(state, self._forces_at(state[:, POSITIONS], cells), self.masses, 0.0)
        return state

    def advance(
        self, state: Array, cells: Array | None, noises: Sequence[np.random.Generator], steps: int,
        friction: float,
    ) -> None:  # fmt: skip
        """Take so many steps, and change the state in place."""
        half, decay = self._time_step / 2, math.exp(-friction * self._time_step)
        speeds = self._thermal_speed
        for _ in range(steps):
            for copy, rng in enumerate(noises):
                _up_to_the_force(
                    state[copy], rng.standard_normal(speeds.shape), speeds, half, decay
                )
            _from_the_force(state, self._forces_at(state[:, POSITIONS], cells), self.masses, half)

    def _forces_at(self, x: Array, cells: Array | None) -> Array:
        if np.isfinite(x).all():
            return np.ascontiguousarray(self._forces(x, cells)[1], np.float64)
        forces = np.full(x.shape, np.nan)
        if (alive := np.isfinite(x).all(axis=(1, 2))).any():
            forces[alive] = self._forces(x[alive], None if cells is None else cells[alive])[1]
        return forces
