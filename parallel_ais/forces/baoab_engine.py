"""One copy of a system under our own BAOAB serves here as an `Engine`."""

from collections.abc import Callable

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import kernel
from parallel_ais.forces.baoab import POSITIONS, VELOCITIES, Baoab
from parallel_ais.forces.engine import Frame


@kernel
def _add_momenta(velocities: Array, masses: Array, atoms: Array, momenta: Array) -> None:
    for row, atom in enumerate(atoms):
        for axis in range(3):
            velocities[atom, axis] += momenta[row, axis] / masses[atom, axis]


class BaoabEngine:
    def __init__(
        self, baoab: Baoab, box: Array | None, forget: Callable[[], None] = lambda: None
    ) -> None:
        """`forget` clears whatever the forces remember that could change their last bits."""
        self._baoab, self._box, self._forget = baoab, box, forget
        self._cells = None if box is None else box[None]
        self._state = np.zeros((1, 3, *baoab.masses.shape))

    def seed(self, key: int) -> None:
        self._noises = [np.random.default_rng(key)]
        self._forget()

    def start(self, frame: Frame) -> None:
        self._state = self._baoab.start(frame.positions[None], self._cells, self._noises)

    def advance(self, steps: int, friction: float) -> None:
        self._baoab.advance(self._state, self._cells, self._noises, steps, friction)

    def reverse(self) -> None:
        self._state[0, VELOCITIES] *= -1

    def push(self, atoms: Array, momenta: Array) -> None:
        _add_momenta(self._state[0, VELOCITIES], self._baoab.masses, atoms, momenta)

    def velocities_after(self, atoms: Array, momenta: Array) -> Array:
        """Return the velocities[n, 3] that a push would leave these atoms with."""
        now = self._state[0, VELOCITIES].take(atoms, axis=0)
        return np.asarray(now + momenta / self._baoab.masses.take(atoms, axis=0))

    @np.errstate(over="ignore")
    def hottest(self, state: Array) -> float:
        squared_speeds = np.sum(state.reshape(3, -1, 3)[VELOCITIES] ** 2, axis=1)
        return float(np.max(self._baoab.atom_masses * squared_speeds) / 2)

    def frame(self) -> Frame:
        return Frame(self._state[0, POSITIONS].copy(), self._box)

    def save(self) -> Array:
        return self._state.flatten()

    def load(self, state: Array) -> None:
        self._state[:] = state.reshape(self._state.shape)
