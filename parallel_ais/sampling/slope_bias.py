"""This bias draws walkers to where q is steep, for basins that windows on z cannot reach into.

q is flat across a deep basin and most of the way up its sides, so one window holds both its floor
and its rim. But in that window |grad q| grows as exp(beta V). The walkers' density is therefore
multiplied by sqrt(1 + |grad sigmoid(z)|^2 / floor), which levels the basin for them, and every
sample is weighted back. Compare Kang, Trizio and Parrinello (Nat. Comput. Sci. 4, 451, 2024).
"""

import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import call_field, exp, helper, kernel, log
from parallel_ais.sampling.walkers import COORDINATE, SlopeBias

_NUDGE = 1e-3
"""The bias's force is a difference over this share of the path's length. Only proposals use it."""


def slope_bias(mobility: Array, floor: float, cooling: float, path_length: float) -> SlopeBias:
    """Return the bias for kernels. `cooling` is the problem's temperature over the walkers'."""
    return mobility / floor, cooling / 2, _NUDGE * path_length * math.sqrt(floor)


@helper
def _squared_slope(block: Array, weights: Array, lane: int) -> float:
    d, total = len(weights), 0.0
    for axis in range(d):
        total += weights[axis] * block[2 * d + axis, lane] ** 2
    return total


@helper
def _sigmoid_slope_squared(z: float) -> float:
    tail = exp(-abs(z))
    return (tail / (1.0 + tail) ** 2) ** 2


@helper
def add_log_bias(block: Array, bias: SlopeBias, sign: float, out: Array) -> None:
    weights, power, _ = bias
    if power:
        for i in range(len(out)):
            steep = _sigmoid_slope_squared(block[COORDINATE, i]) * _squared_slope(block, weights, i)
            out[i] += sign * power * log(1.0 + steep)


@helper
def bias_force(block: Array, bias: SlopeBias, coordinate: int, room: Array) -> bool:
    """Put the force in the first d rows of the spare block `room`. Return False if z failed."""
    weights, power, nudge = bias
    d, size = len(weights), block.shape[1]
    slope, nudged, steepness = block[2 * d : 3 * d], room[d : 2 * d], room[3 * d]
    for i in range(size):
        steepness[i] = math.sqrt(_squared_slope(block, weights, i)) + 1e-150
    for axis in range(d):
        for i in range(size):
            room[axis, i] = block[axis, i] + nudge * weights[axis] * slope[axis, i] / steepness[i]
    if call_field(coordinate, room[:d], room[3 * d + 1], nudged):
        return False
    on_change, on_slope = room[3 * d + 1], room[3 * d + 2]
    for i in range(size):
        z = block[COORDINATE, i]
        spread, tail = _sigmoid_slope_squared(z), exp(-abs(z))
        common = 2.0 * power * spread * steepness[i] / (1.0 + spread * steepness[i] ** 2)
        on_change[i] = common / nudge
        on_slope[i] = -common * steepness[i] * math.copysign((1.0 - tail) / (1.0 + tail), z)
    for axis in range(d):
        for i in range(size):
            change = nudged[axis, i] - slope[axis, i]
            room[axis, i] = on_change[i] * change + on_slope[i] * slope[axis, i]
    return True


def log_bias(state: Array, bias: SlopeBias) -> Array:
    """Return the log of the bias for all walkers in `state`, with shape (blocks, size)."""
    out = np.zeros((len(state), state.shape[2]))
    _fill(state, bias, out)
    return out


@kernel
def _fill(state: Array, bias: SlopeBias, out: Array) -> None:
    for index in range(len(state)):
        add_log_bias(state[index], bias, 1.0, out[index])
