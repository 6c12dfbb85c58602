"""The true rates of the unseen problems in tests/reference/hard, with no rare-event sampling.

    python scripts/benchmarks/unseen_references.py [NAME ...]

The curved barriers depend on two radii, and so reduce to a grid. The particles' rates are counted.
"""

import json
import sys
from pathlib import Path

import numba
import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
from grid_solution import solve


def two_radii(energy, sizes, in_a, in_b, box):
    """A radius over n coordinates adds -(n - 1) log r. One coordinate may have either sign."""

    def free_energy(p):
        return energy(*p) - sum((n - 1) * np.log(abs(r)) for n, r in zip(sizes, p, strict=True))

    return solve(free_energy, lambda p: in_a(*p), lambda p: in_b(*p), 1.0, box, cells=600).rates


def ellipsoid():
    def rho(r, s):
        return np.hypot(r, 2 * s)

    return two_radii(
        lambda *p: 11 * ((rho(*p) - 3) ** 2 - 1) ** 2, (4, 6),
        lambda *p: abs(rho(*p) - 2) < 0.15, lambda *p: abs(rho(*p) - 4) < 0.15, [[0, 5], [0, 2.5]],
    )  # fmt: skip


def bowl():
    def u(x, r):
        return x - 0.4 * r * r

    return two_radii(
        lambda x, r: 12 * (u(x, r) ** 2 - 1) ** 2 + u(x, r) + 2 * r * r, (1, 19),
        lambda *p: u(*p) < -0.85, lambda *p: u(*p) > 0.85, [[-1.6, 7.5], [0.6, 4]],
    )  # fmt: skip


def cone():
    def cosine(x, r):
        return x / np.hypot(x, r)

    return two_radii(
        lambda *p: 8 * (np.hypot(*p) - 3) ** 2 + 10 * ((cosine(*p) - 0.35) ** 2 / 0.09 - 1) ** 2,
        (1, 34), lambda *p: cosine(*p) < 0.1, lambda *p: cosine(*p) > 0.6, [[-1, 4], [1, 5]],
    )  # fmt: skip


def lopsided():
    def energy(x, r):
        rho = np.hypot(x, r)
        return (14 + 5 * np.tanh(x)) * ((rho - 4) ** 2 / 0.25 - 1) ** 2 + 6 * rho + x * x

    return two_radii(
        energy, (1, 49), lambda *p: np.hypot(*p) < 3.6, lambda *p: np.hypot(*p) > 4.4,
        [[-2.7, 2.7], [1.5, 5.2]],
    )  # fmt: skip


def doughnut():
    def u(r, s):
        return np.hypot(r - 3, s)

    return two_radii(
        lambda *p: 12 * ((u(*p) - 1.5) ** 2 / 0.25 - 1) ** 2 + 3 * u(*p), (3, 9),
        lambda *p: u(*p) < 1.1, lambda *p: u(*p) > 1.9, [[0.3, 5.7], [0, 2.7]],
    )  # fmt: skip


def saddle():
    return two_radii(
        lambda r, s: 10 * (2 * (r - s) ** 2 - 1) ** 2 + 1.5 * (r + s - 4) ** 2, (6, 12),
        lambda r, s: r - s < -0.6, lambda r, s: r - s > 0.6, [[0.5, 5], [0.5, 5]],
    )  # fmt: skip


def wave():
    def u(x, r):
        return x - 0.8 * np.sin(2 * r)

    return two_radii(
        lambda x, r: 11 * (u(x, r) ** 2 - 1) ** 2 + 1.5 * r * r, (1, 29),
        lambda *p: u(*p) < -0.8, lambda *p: u(*p) > 0.8, [[-2.5, 2.5], [1, 5.5]],
    )  # fmt: skip


def gates():
    def u(x, r):
        return x - 0.15 * r * r

    return two_radii(
        lambda x, r: (11 + 4 * np.cos(5 * r)) * (u(x, r) ** 2 - 1) ** 2 + 1.4 * r * r, (1, 44),
        lambda *p: u(*p) < -0.8, lambda *p: u(*p) > 0.8, [[-1.2, 7.8], [1.8, 6.4]],
    )  # fmt: skip


def parabola():
    return two_radii(
        lambda x, r: 9 * ((x - 0.3 * r * r + 1.1) ** 2 - 1) ** 2 + 2 * r * r, (1, 15),
        lambda x, r: x < -1.1, lambda x, r: x > 1.1, [[-2.8, 4.2], [0.4, 3.9]],
    )  # fmt: skip


def hyperbola():
    return two_radii(
        lambda r, s: 12 * ((r * s - 6) ** 2 / 2.25 - 1) ** 2 + 2 * r * r + s * s, (10, 18),
        lambda r, s: r * s < 4.8, lambda r, s: r * s > 7.2, [[0.5, 4.2], [1, 6.5]],
    )  # fmt: skip


def fan():
    return two_radii(
        lambda r, s: 11 * (np.log(r / s) ** 2 / 0.16 - 1) ** 2 + (r * r + s * s) / 2, (15, 27),
        lambda r, s: r < 0.72 * s, lambda r, s: s < 0.72 * r, [[1, 9], [1, 9]],
    )  # fmt: skip


def terrace():
    def energy(r, s):
        t = np.hypot(r, 1.5 * s) - 4
        return -4.5 * np.cos(7 * t) + 3 * np.exp(-6 * t * t) + 5 * t + 2 * t**8

    return two_radii(
        energy, (10, 12), lambda r, s: np.hypot(r, 1.5 * s) < 3.2,
        lambda r, s: np.hypot(r, 1.5 * s) > 4.8, [[0, 5.5], [0, 3.7]],
    )  # fmt: skip


@numba.njit(fastmath=True)
def _forces(x, box, bonded, force):
    """Fills in the forces, and returns the first pair's distance if it is bonded or in a box, or
    else the radius of gyration. Only a box has a cut-off."""
    force[:], squares, bond, gap = 0.0, 0.0, 0.0, np.empty(3)
    for i in range(len(x)):
        for j in range(i):
            square = 0.0
            for k in range(x.shape[1]):
                gap[k] = x[i, k] - x[j, k]
                gap[k] -= box * np.rint(gap[k] / box) if box else 0.0
                square += gap[k] ** 2
            bond = np.sqrt(square) if i == 1 else bond
            if bonded and i == 1:
                t = (bond - 1.5) / 0.4
                push = (40 * t * (1 - t * t) - 1) / bond
            elif box and square > 4.0:
                continue
            else:
                inverse = 1 / square
                push = 24 * inverse**4 * (2 * inverse**3 - 1)
                if square > 2.6**2:
                    push -= 10 * (1 - 2.6 / np.sqrt(square))
            squares += square
            for k in range(x.shape[1]):
                force[i, k] += push * gap[k]
                force[j, k] -= push * gap[k]
    return bond if bonded or box else np.sqrt(squares) / len(x)


@numba.njit(fastmath=True)
def _count(x, box, bonded, kt, friction, dt, steps, rims, parts):
    """BAOAB. Per part of the trajectory: the flux, and the share of time since a visit to B."""
    np.random.seed(1)
    v, force, decay, last = 0 * x, 0 * x, np.exp(-friction * dt), 0
    noise, sums = np.sqrt((1 - decay**2) * kt), np.zeros((parts, 2))
    for step in range(steps):
        size, part = _forces(x, box, bonded, force), step * parts // steps
        state = 0 if size < rims[0] else 1 if rims[1] < size < rims[2] else -1
        if state == 1 - last:
            last, sums[part, 0] = state, sums[part, 0] + 0.5 / dt
        sums[part, 1] += last
        for i in range(len(x)):
            for k in range(x.shape[1]):
                before = v[i, k] + dt * force[i, k]
                v[i, k] = decay * before + noise * np.random.randn()
                x[i, k] += dt / 2 * (before + v[i, k])
    return sums * parts / steps


def counted(*system, rims=(1.15, 1.85, 99.0)):
    """A lies below the first rim, and B between the other two."""
    flux, after_b = _count(*system, rims, 32).T
    shares = {"reactive_flux": np.ones(len(flux)), "k_ab": 1 - after_b, "k_ba": after_b}
    rates = {name: flux.mean() / share.mean() for name, share in shares.items()}
    spread = max(np.std(flux - rates[name] * share, ddof=1) for name, share in shares.items())
    return rates | {"relative_stderr": spread / flux.mean() / len(flux) ** 0.5}


def lattice(count, side, spacing):
    return spacing * np.array(np.unravel_index(np.arange(count), (side,) * 3)).T.copy()


def bipyramid():
    turns = 0.4 * np.pi * np.arange(5)
    ring = 0.956 * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    return np.vstack([ring, [[0, 0, 0.574], [0, 0, -0.574]]])


PROBLEMS = {
    "ellipsoid-10d": ellipsoid,
    "bowl-20d": bowl,
    "cone-35d": cone,
    "lopsided-50d": lopsided,
    "six-atoms": lambda: counted(
        0.79 * np.vstack([np.eye(3), -np.eye(3)]),
        0.0,
        False,
        0.09,
        2.0,
        0.015,
        60_000_000,
        rims=(0.805, 0.845, 0.87),
    ),
    "bond-in-discs": lambda: counted(
        1.2 * np.array(np.divmod(np.arange(22), 5)).T.copy(), 6.0, True, 0.8, 0.5, 0.006, 30_000_000
    ),
    "doughnut-12d": doughnut,
    "saddle-18d": saddle,
    "wave-30d": wave,
    "gates-45d": gates,
    "bond-in-droplet": lambda: counted(lattice(8, 2, 1.12), 0.0, True, 0.7, 1.0, 0.008, 80_000_000),
    "bond-in-liquid": lambda: counted(lattice(27, 3, 1.3), 4.0, True, 1.2, 1.0, 0.006, 12_000_000),
    "parabola-16d": parabola,
    "terrace-22d": terrace,
    "hyperbola-28d": hyperbola,
    "fan-42d": fan,
    "seven-atoms": lambda: counted(
        bipyramid(), 0.0, False, 0.13, 1.0, 0.015, 100_000_000, rims=(0.875, 0.93, 99.0)
    ),
    "pair-in-discs": lambda: counted(
        1.14 * np.array(np.divmod(np.arange(24), 5)).T.copy(),
        5.7,
        False,
        0.6,
        1.0,
        0.008,
        8_000_000,
        rims=(1.2, 2.1, 99.0),
    ),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        print(
            json.dumps({name: {k: float(f"{v:.4g}") for k, v in PROBLEMS[name]().items()}}),
            flush=True,
        )
