"""Count how often 38 Lennard-Jones atoms leave the truncated octahedron, without the package.

    python scripts/benchmarks/count_lj38.py --kT 0.19 --time 1e6

The system and the states are those of examples/lj38/problem.toml. After each escape, the cluster
starts anew from the octahedron. The dynamics has inertia, in steps of BAOAB.
"""

import argparse
import math
import tomllib
from pathlib import Path

import numba
import numpy as np

PROBLEM = Path(__file__).parents[2] / "examples" / "lj38" / "problem.toml"
FRICTION, STEP, STEPS_PER_LOOK = 1.0, 0.02, 50
WALL, BOND, RIM_OF_B = 5.0, 1.39, 0.2
SETTLING = 20.0
"""This much time after each start is not counted, since the cluster is still warming up."""
NORMS = np.array(
    [(2 if m else 1) * math.factorial(6 - m) / math.factorial(6 + m) for m in range(7)]
)


@numba.njit(fastmath=True, error_model="numpy")
def fill_forces(x, force):
    """Both have shape (3, atoms)."""
    force[:] = 0.0
    for i in range(x.shape[1]):
        fx = fy = fz = 0.0
        for j in range(i):
            dx, dy, dz = x[0, i] - x[0, j], x[1, i] - x[1, j], x[2, i] - x[2, j]
            inverse = 1 / (dx * dx + dy * dy + dz * dz)
            push = 24 * inverse**4 * (2 * inverse**3 - 1)
            if inverse < WALL**-2:
                push -= 3 * (inverse**-0.5 - WALL) ** 2 * inverse**0.5
            fx, fy, fz = fx + push * dx, fy + push * dy, fz + push * dz
            force[0, j] -= push * dx
            force[1, j] -= push * dy
            force[2, j] -= push * dz
        force[0, i] += fx
        force[1, i] += fy
        force[2, i] += fz


@numba.njit(fastmath=True)
def bond_order(x):
    """Q6, with the associated Legendre functions from their recurrence in l."""
    sums, weights = np.zeros(7, np.complex128), 0.0
    for i in range(x.shape[1]):
        for j in range(i):
            dx, dy, dz = x[0, i] - x[0, j], x[1, i] - x[1, j], x[2, i] - x[2, j]
            r = np.sqrt(dx * dx + dy * dy + dz * dz)
            if r < 1.3 * BOND:
                left = min((1.3**2 - (r / BOND) ** 2) / (1.3**2 - 1.25**2), 1.0)
                weight = left**2 * (3 - 2 * left) / (1 + (r / BOND) ** 24)
                weights, diagonal = weights + weight, weight + 0j
                for m in range(7):
                    before, now = 0j, diagonal
                    for n in range(m + 1, 7):
                        after = ((2 * n - 1) * dz / r * now - (n + m - 1) * before) / (n - m)
                        before, now = now, after
                    sums[m] += now
                    diagonal *= (2 * m + 1) * (dx + 1j * dy) / r
    return np.sqrt(np.sum(NORMS * np.abs(sums) ** 2)) / weights


@numba.njit(fastmath=True)
def lifetime(x, kT, longest, rng):
    """The time until Q6 has fallen to the rim of B, or else `longest`."""
    v, force = np.sqrt(kT) * rng.standard_normal(x.shape), np.empty_like(x)
    decay, time = np.exp(-FRICTION * STEP), 0.0
    noise = np.sqrt((1 - decay**2) * kT)
    while time < longest and bond_order(x) > RIM_OF_B:
        for _ in range(STEPS_PER_LOOK):
            fill_forces(x, force)
            for axis in range(3):
                for i in range(x.shape[1]):
                    before = v[axis, i] + STEP * force[axis, i]
                    v[axis, i] = decay * before + noise * rng.standard_normal()
                    x[axis, i] += STEP / 2 * (before + v[axis, i])
        time += STEP * STEPS_PER_LOOK
    return min(time, longest)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kT", type=float, default=0.19)
    parser.add_argument("--time", type=float, default=1e6)
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    start = np.array(tomllib.loads(PROBLEM.read_text())["states"]["A"]["start"], dtype=float).T
    rng, lives, left = np.random.default_rng(asked.seed), [], asked.time
    while (life := lifetime(start.copy(), asked.kT, left + SETTLING, rng) - SETTLING) < left:
        if life > 0:
            lives.append(life)
            left -= life
    rate, error = len(lives) / asked.time, max(len(lives), 1) ** 0.5 / asked.time
    print(f"kT = {asked.kT}: {len(lives)} escapes, k_ab = {rate:.3g} +- {error:.2g}")
    if len(lives) > 1:
        spread = np.std(lives, ddof=1) / np.mean(lives)
        print(f"The lifetimes' spread is {spread:.2f} of their mean. A single rate would give 1.")


if __name__ == "__main__":
    main()
