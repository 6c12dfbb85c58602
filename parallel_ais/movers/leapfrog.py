"""These parts of a step act on many trajectories side by side. Arrays have the shape (d, n).

A coordinate of trajectory i moves by its size times lengths[i] times its momentum, which is in
units of the thermal one.
"""

import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper
from parallel_ais.movers.rigid_bonds import shake
from parallel_ais.problems.space import Bonds, Bounds

SHORTEST_JITTER = 0.2
"""Each trajectory's step is scaled by this plus a uniform number. Random lengths break resonances,
and short ones free walkers from the stiffest corners."""


@helper
def confine(x: Array, velocity: Array, bounds: Bounds) -> None:
    """Wrap or reflect x. A reflection reverses the velocity, which keeps a move reversible."""
    lower, upper, periodic = bounds
    for axis in range(len(lower)):
        low, high = lower[axis], upper[axis]
        if low == -math.inf and high == math.inf:
            continue
        width = high - low
        for i in range(x.shape[1]):
            position = x[axis, i]
            if low <= position < high:
                continue
            if width == math.inf:
                x[axis, i] = 2 * (low if position < low else high) - position
                velocity[axis, i] = -velocity[axis, i]
                continue
            crossings = np.floor((position - low) / width)
            inside = position - low - crossings * width
            if periodic[axis] or crossings == 2 * np.floor(crossings / 2):
                x[axis, i] = low + inside
            else:
                x[axis, i] = high - inside
                velocity[axis, i] = -velocity[axis, i]


@helper
def push(force: Array, momentum: Array, sizes: Array, lengths: Array, share: float) -> None:
    for axis in range(len(momentum)):
        for i in range(len(lengths)):
            momentum[axis, i] += share * sizes[axis] * lengths[i] * force[axis, i]


@helper
def drift(x: Array, momentum: Array, sizes: Array, lengths: Array) -> None:
    for axis in range(len(momentum)):
        stride = sizes[axis]
        for i in range(len(lengths)):
            x[axis, i] += stride * lengths[i] * momentum[axis, i]


@helper
def drift_rigidly(
    x: Array, momentum: Array, sizes: Array, lengths: Array, bonds: Bonds, old: Array
) -> None:
    for axis in range(len(momentum)):
        for i in range(len(lengths)):
            old[axis, i] = x[axis, i]
    drift(x, momentum, sizes, lengths)
    shake(x, old, sizes, bonds)
    for axis in range(len(momentum)):
        for i in range(len(lengths)):
            momentum[axis, i] = (x[axis, i] - old[axis, i]) / (sizes[axis] * lengths[i])


@helper
def add_kinetic(momentum: Array, factor: float, out: Array) -> None:
    for axis in range(len(momentum)):
        for i in range(len(out)):
            out[i] += factor * momentum[axis, i] ** 2
