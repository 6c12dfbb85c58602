"""SHAKE and RATTLE (Andersen, 1983) keep bonds rigid in many trajectories side by side.

Velocities are scaled so that a coordinate moves by its stride times its velocity. Strides go as one
over the root of the mass. A lane that has converged is left alone, so its bits are its own.
"""

import math

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper
from parallel_ais.problems.space import Bonds

_TOLERANCE, _MOST_SWEEPS = 1e-8, 60
"""Squared lengths are restored to this relative tolerance, in at most so many sweeps. Bonds to
hydrogen hardly feel each other, and need about six."""
_VELOCITY_TOLERANCE = 1e-6
"""A bond may still stretch at this share of the thermal velocity. The energy left is its square."""


@helper
def shake(new: Array, old: Array, strides: Array, bonds: Bonds) -> None:
    """Restore the lengths in new[d, n], along the bonds as they were in `old`. Failures get NaN."""
    atoms, lengths = bonds
    for sweep in range(_MOST_SWEEPS + 1):
        off = 0
        for bond in range(len(lengths)):
            a, b, square = 3 * atoms[bond, 0], 3 * atoms[bond, 1], lengths[bond] ** 2
            share = strides[a] ** 2 / (strides[a] ** 2 + strides[b] ** 2)
            ax, ay, az, bx, by, bz = new[a], new[a + 1], new[a + 2], new[b], new[b + 1], new[b + 2]
            for i in range(new.shape[1]):
                x, y, z = bx[i] - ax[i], by[i] - ay[i], bz[i] - az[i]
                u, v = old[b, i] - old[a, i], old[b + 1, i] - old[a + 1, i]
                w = old[b + 2, i] - old[a + 2, i]
                excess = x * x + y * y + z * z - square
                wrong = abs(excess) > _TOLERANCE * square
                pull = 0.5 * excess / (x * u + y * v + z * w) if sweep < _MOST_SWEEPS else math.nan
                pull = pull if wrong else 0.0
                off += wrong
                ax[i] += share * pull * u
                ay[i] += share * pull * v
                az[i] += share * pull * w
                bx[i] -= (1.0 - share) * pull * u
                by[i] -= (1.0 - share) * pull * v
                bz[i] -= (1.0 - share) * pull * w
        if not off:
            return


@helper
def rattle(velocity: Array, at: Array, strides: Array, bonds: Bonds) -> None:
    """Take out of velocity[d, n] whatever would stretch a bond at the positions at[d, n]."""
    atoms, lengths = bonds
    for _ in range(_MOST_SWEEPS):
        off = 0
        for bond in range(len(lengths)):
            a, b, inverse = 3 * atoms[bond, 0], 3 * atoms[bond, 1], 1.0 / lengths[bond]
            norm = inverse / math.hypot(strides[a], strides[b])
            on_a, on_b = strides[a] * norm, strides[b] * norm
            ax, ay, az = velocity[a], velocity[a + 1], velocity[a + 2]
            bx, by, bz = velocity[b], velocity[b + 1], velocity[b + 2]
            for i in range(at.shape[1]):
                u, v = at[b, i] - at[a, i], at[b + 1, i] - at[a + 1, i]
                w = at[b + 2, i] - at[a + 2, i]
                rate = on_b * (bx[i] * u + by[i] * v + bz[i] * w)
                rate -= on_a * (ax[i] * u + ay[i] * v + az[i] * w)
                wrong = abs(rate) > _VELOCITY_TOLERANCE
                rate = rate if wrong else 0.0
                off += wrong
                ax[i] += on_a * rate * u
                ay[i] += on_a * rate * v
                az[i] += on_a * rate * w
                bx[i] -= on_b * rate * u
                by[i] -= on_b * rate * v
                bz[i] -= on_b * rate * w
        if not off:
            return
