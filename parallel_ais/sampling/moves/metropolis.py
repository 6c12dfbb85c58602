"""All moves share these steps, which evaluate a proposal and accept or refuse it."""

import math

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import call_field, exp, helper
from parallel_ais.movers.streams import uniform
from parallel_ais.sampling.slope_bias import add_log_bias
from parallel_ais.sampling.walkers import (
    ACCEPTED,
    COORDINATE,
    ENERGY,
    HEADING,
    NON_FINITE,
    PROPOSED,
    SlopeBias,
)
from parallel_ais.sampling.windows import Shape, log_window


@helper
def evaluate(trial: Array, d: int, potential: int, coordinate: int) -> bool:
    """Fill in V, z and their gradients at the trial positions. Return False if a field failed."""
    if call_field(potential, trial[:d], trial[ENERGY], trial[d : 2 * d]):
        return False
    return call_field(coordinate, trial[:d], trial[COORDINATE], trial[2 * d : 3 * d]) == 0


@helper
def accept(
    block: Array,
    trial: Array,
    gain: Array,
    shape: Shape,
    bias: SlopeBias,
    beta: float,
    stream: np.uint64,
    counters: Array,
) -> None:
    """Copy the columns of `trial` that pass the Metropolis test into the block.

    gain[size] holds the proposal's share of the log of the acceptance ratio, and is overwritten."""
    size = len(gain)
    add_log_bias(trial, bias, 1.0, gain)
    add_log_bias(block, bias, -1.0, gain)
    old_z, new_z = block[COORDINATE], trial[COORDINATE]
    old_energy, new_energy = block[ENERGY], trial[ENERGY]
    for i in range(size):
        gain[i] += log_window(shape, new_z[i]) - beta * (new_energy[i] - old_energy[i])
    for i in range(size):
        ratio = exp(gain[i] - log_window(shape, old_z[i]))
        finite = abs(new_energy[i]) < math.inf
        gain[i] = 1.0 if finite and uniform(stream, i) < ratio else 0.0
    accepted = non_finite = 0.0
    for i in range(size):
        accepted += gain[i]
        non_finite += not abs(new_energy[i]) < math.inf
    counters[ACCEPTED] += accepted
    counters[NON_FINITE] += non_finite
    counters[PROPOSED] += size
    for row in range(len(block) + HEADING):
        for i in range(size):
            new, old = trial[row, i], block[row, i]
            block[row, i] = new if gain[i] > 0 else old
