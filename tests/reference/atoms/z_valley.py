"""One atom in two valleys that overlap along x, with a ridge of 9 kT between them along y.

`python z_valley.py` counts the rates of z-valley.toml in plain BAOAB dynamics, without the package.
"""

import numpy as np
from ase import units
from ase.calculators.calculator import Calculator
from numba import njit

KT, MASS, FRICTION, STEP = units.kB * 300, 39.948, 5e-3 / units.fs, 20 * units.fs


@njit
def energy_and_forces(x, y, z):
    along = (x - 0.35 * y) / 0.95
    wall, ridge = 18 * along**5 / 0.95, 36 * y * (y * y - 1)
    energy = 3 * along**6 + 9 * (1 - y * y) ** 2 + 20 * z * z
    return KT * energy, -KT * wall, KT * (0.35 * wall - ridge), -KT * 40 * z


class ZValley(Calculator):
    implemented_properties = ("energy", "forces")

    def check_state(self, atoms, tol=0):  # ASE's own takes longer than the forces
        return ["positions"]

    def calculate(self, atoms=None, properties=None, system_changes=()):
        energy, *forces = energy_and_forces(*atoms.positions[0])
        self.results = {"energy": energy, "forces": np.array([forces])}


@njit
def transitions(steps):
    np.random.seed(1)
    decay, x, y, u, v, side, count = np.exp(-FRICTION * STEP), -1.0, -1.0, 0.0, 0.0, -1, 0
    kick = np.sqrt((1 - decay**2) * KT / MASS)
    for _ in range(steps):
        _, along_x, along_y, _ = energy_and_forces(x, y, 0.0)
        u, v = u + STEP * along_x / MASS, v + STEP * along_y / MASS
        x, y = x + STEP / 2 * u, y + STEP / 2 * v
        u, v = decay * u + kick * np.random.randn(), decay * v + kick * np.random.randn()
        x, y = x + STEP / 2 * u, y + STEP / 2 * v
        if side * x < -1:
            side, count = -side, count + 1
    return count


if __name__ == "__main__":
    count = transitions(steps := 1_000_000_000)
    print(f"k_ab = k_ba = {count / (steps * 0.02):.4g} per ps, to {count**-0.5:.1%}")
