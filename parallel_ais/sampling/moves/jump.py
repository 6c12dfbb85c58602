"""Each walker tries one jump beside its usual move, as movers/jumps.py describes."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import aligned_rows, kernel
from parallel_ais.movers.jumps import Jumps, propose
from parallel_ais.movers.streams import substream
from parallel_ais.problems.space import Bounds
from parallel_ais.sampling.moves.metropolis import accept, evaluate
from parallel_ais.sampling.walkers import SQUARED_FORCES, SlopeBias, Target, Walkers
from parallel_ais.sampling.windows import shape_of

_PROPOSAL, _METROPOLIS = 2**40, 2**40 + 1
"""These numbers label a round's random streams, far from those of the usual move's steps."""


def jump(walkers: Walkers, target: Target, jumps: Jumps, round_: int) -> None:
    _jump(
        walkers.state, walkers.window, walkers.move_keys, round_, target.potential.address,
        target.collective_variable.address, target.beta, target.windows, target.bias,
        target.space.bounds, jumps,
    )  # fmt: skip
    target.potential.count(walkers.count)
    target.raise_failure()


@kernel
def _jump(
    state: Array, window: Array, keys: Array, round_: int, potential: int,
    collective_variable: int, beta: float, windows: Array, bias: SlopeBias, bounds: Bounds,
    jumps: Jumps,
) -> None:  # fmt: skip
    d, size = len(bounds[0]), state.shape[2]
    trial, gain = aligned_rows(state.shape[1], size), np.empty(size)
    unheeded = np.zeros(SQUARED_FORCES)  # The real counters tune the usual move alone.
    for index in range(len(state)):
        block, stream = state[index], substream(keys[index], round_)
        for axis in range(d):
            for i in range(size):
                trial[axis, i] = block[axis, i]
        propose(trial[:d], substream(stream, _PROPOSAL), jumps, bounds)
        if not evaluate(trial, d, potential, collective_variable):
            return
        gain[:] = 0.0
        shape, test = shape_of(windows, window[index]), substream(stream, _METROPOLIS)
        accept(block, trial, gain, shape, bias, beta, test, unheeded)
