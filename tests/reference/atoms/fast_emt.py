"""ASE's EMT metals from tables, about ten times faster, for experiments that count force calls.

The model is that of Jacobsen, Stoltze and Norskov (Surf. Sci. 366, 394, 1996), with ASE's
parameters.
"""

import itertools

import numpy as np
from ase.calculators.calculator import Calculator
from ase.calculators.emt import parameters
from ase.units import Bohr
from numba import njit

RATIO, POINTS, SKIN = 1.809, 20_000, 1.0
NEAREST = RATIO * Bohr * max(row[1] for row in parameters.values())
MIDDLE = NEAREST * (3**0.5 + 2) / 2
REACH, STEEPNESS = MIDDLE + 0.5, np.log(1e4 - 1) / (2 * NEAREST - MIDDLE)


def model(atoms):
    """What `forces` needs to know of these atoms."""
    names, kinds = np.unique(atoms.get_chemical_symbols(), return_inverse=True)
    e0, s0, v0, eta, kappa, lam, n0 = (
        np.array([parameters[n] for n in names]) * [1, Bohr, 1, 1 / Bohr, 1 / Bohr, 1 / Bohr, 1]
    ).T

    def fade(r):
        return 1 / (1 + np.exp(STEEPNESS * (r - MIDDLE)))

    def density(r, b):
        return np.exp(-eta[b] * (r - RATIO * s0[b])) * fade(r)

    def overlap(r, b):
        return np.exp(-kappa[b] * (r / RATIO - s0[b])) * fade(r)

    def in_crystal(f, a):
        return f(RATIO * s0[a] * np.sqrt([1, 2, 3]), a) @ [12, 6, 24]

    def felt(r, a, b):
        return n0[b] / n0[a] * density(r, b) / in_crystal(density, a)

    def repelled(r, a, b):
        return -6 * v0[a] * n0[b] / n0[a] * overlap(r, b) / in_crystal(overlap, a)

    r = np.arange(POINTS + 2) * REACH / POINTS
    table = np.empty((len(names), len(names), len(r), 6))
    for a, b in itertools.product(range(len(names)), repeat=2):
        values = np.stack(
            [felt(r, a, b), felt(r, b, a), repelled(r, a, b) + repelled(r, b, a)], axis=1
        )
        table[a, b] = np.hstack([values, np.gradient(values, r, axis=0)])
    heights = 1 / np.linalg.norm(np.linalg.pinv(atoms.cell.array), axis=0).clip(1e-9)
    images = np.where(heights > 2 * (REACH + SKIN), 1, 3) * atoms.pbc
    shifts = (
        np.array(list(itertools.product(*[range(-n, n + 1) for n in images])), float)
        @ atoms.cell.array
    )
    room = 130 * len(atoms)
    listed = np.full((len(atoms), 3), 1e9), np.zeros((room, 3), np.int64), np.zeros(1, np.int64)
    return kinds, np.stack([e0, v0, eta, kappa, lam], axis=1), table, shifts, *listed


@njit(cache=True, fastmath=True)
def forces(x, system):
    kinds, constants, table, shifts, listed_at, pairs, count = system
    if ((x - listed_at) ** 2).sum(axis=1).max() > SKIN**2 / 4:
        listed_at[:], count[0] = x, 0
        for i in range(len(x)):
            for j in range(i, len(x)):
                for s in range(len(shifts) // 2 + 1 if i == j else 0, len(shifts)):
                    square = 0.0
                    for c in range(3):
                        square += (x[j, c] + shifts[s, c] - x[i, c]) ** 2
                    if square < (REACH + SKIN) ** 2:
                        pairs[count[0]] = i, j, s
                        count[0] += 1
    energy, rho, slopes, f = 0.0, np.zeros(len(x)), np.zeros((count[0], 6)), np.zeros_like(x)
    for p in range(count[0]):
        i, j, s = pairs[p]
        for c in range(3):
            slopes[p, 3 + c] = x[j, c] + shifts[s, c] - x[i, c]
        r = np.sqrt(slopes[p, 3] ** 2 + slopes[p, 4] ** 2 + slopes[p, 5] ** 2)
        if r < REACH:
            n, a, b = int(r * POINTS / REACH), kinds[i], kinds[j]
            t = r * POINTS / REACH - n
            rho[i] += table[a, b, n, 0] * (1 - t) + table[a, b, n + 1, 0] * t
            rho[j] += table[a, b, n, 1] * (1 - t) + table[a, b, n + 1, 1] * t
            energy += table[a, b, n, 2] * (1 - t) + table[a, b, n + 1, 2] * t
            for c in range(3):
                slopes[p, c] = (table[a, b, n, 3 + c] * (1 - t) + table[a, b, n + 1, 3 + c] * t) / r
    for i in range(len(x)):
        e0, v0, eta, kappa, lam = constants[kinds[i]]
        ds = -np.log(rho[i]) / (RATIO * eta)
        energy += e0 * ((1 + lam * ds) * np.exp(-lam * ds) - 1) + 6 * v0 * np.exp(-kappa * ds)
        rho[i] = (e0 * lam**2 * ds * np.exp(-lam * ds) + 6 * v0 * kappa * np.exp(-kappa * ds)) / (
            RATIO * eta * rho[i]
        )
    for p in range(count[0]):
        i, j, _ = pairs[p]
        pull = rho[i] * slopes[p, 0] + rho[j] * slopes[p, 1] + slopes[p, 2]
        for c in range(3):
            f[i, c] += pull * slopes[p, 3 + c]
            f[j, c] -= pull * slopes[p, 3 + c]
    return energy, f


class FastEMT(Calculator):
    implemented_properties = ("energy", "forces")
    system = None

    def calculate(self, atoms=None, properties=None, system_changes=()):
        if self.atoms is None:
            super().calculate(atoms)
        self.atoms.positions = (
            atoms.positions
        )  # a copy of the whole would cost as much as the forces
        if self.system is None or {"numbers", "cell", "pbc"} & set(system_changes):
            self.system = model(self.atoms)
        self.results = dict(
            zip(("energy", "forces"), forces(self.atoms.positions, self.system), strict=False)
        )

    def check_state(self, atoms, tol=0):
        """ASE's own takes longer than the forces. One instance serves one set of atoms."""
        same = self.atoms is not None and np.array_equal(atoms.positions, self.atoms.positions)
        return [] if same else ["positions"]
