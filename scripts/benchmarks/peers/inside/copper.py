"""As sample.py, for `copper-on-copper`. Its steps are the calls that the calculator has counted.

The coordinates are those of the free atoms, which all have the same mass.
"""

import sys
from pathlib import Path

import ase.io
import numpy as np
import sample
from engine import Engine
from numba import njit, objmode
from systems import SYSTEMS

ATOMS = Path(__file__).resolve().parents[4] / "tests" / "reference" / "atoms"
sys.path.append(str(ATOMS))
import fast_emt  # noqa: E402

SLAB = ase.io.read(ATOMS / "copper-on-copper.extxyz")
FIXED, RIM_OF_B = len(SLAB.constraints[0].index), 2.0
SITES = SLAB.positions[FIXED:].copy()
GATES = ((0, 1, 1, 4), (0, -1, 0, 3), (1, 1, 3, 4), (1, -1, 0, 1))
"""For each hop: its axis, its sign, and the two free atoms that the adatom squeezes past."""


class Calculator:
    calls, model, positions = 0, fast_emt.model(SLAB), SLAB.positions.copy()


def calculate(x: np.ndarray, force: np.ndarray) -> None:
    Calculator.calls += 1
    Calculator.positions[FIXED:] = x.reshape(-1, 3)
    force[:] = fast_emt.forces(Calculator.positions, Calculator.model)[1][FIXED:].ravel()


@njit
def force_of(x: np.ndarray, force: np.ndarray) -> None:
    with objmode():  # Compiled code cannot change a global, such as the list of neighbours.
        calculate(x, force)


@njit
def order_of(x: np.ndarray) -> float:
    """How far the adatom has gone towards its nearest gate. It exceeds B's rim exactly in B."""
    moves, gone = x.reshape(-1, 3) - SITES, -np.inf
    for dx, dy, dz in moves:
        if dx * dx + dy * dy + dz * dz > RIM_OF_B**2:
            return RIM_OF_B + 1e-3
    for axis, sign, left, right in GATES:
        gone = max(gone, sign * (moves[-1, axis] - (moves[left, axis] + moves[right, axis]) / 2))
    return min(gone, RIM_OF_B - 1e-3)


class CountedEngine(Engine):
    def advance(self, *arguments: object) -> int:
        frames = super().advance(*arguments)
        self.steps = Calculator.calls
        return frames


if __name__ == "__main__":
    SYSTEMS["copper-on-copper"] = force_of, order_of
    sample.main(CountedEngine)
