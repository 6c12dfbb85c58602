"""This move is random-walk Metropolis, which needs no gradient."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import kernel
from parallel_ais.movers.leapfrog import confine
from parallel_ais.movers.streams import fill_normal, substream
from parallel_ais.problems.space import Bounds
from parallel_ais.sampling.moves.metropolis import accept, evaluate
from parallel_ais.sampling.walkers import SlopeBias, Target, Walkers
from parallel_ais.sampling.windows import shape_of

_NOISE, _METROPOLIS = range(2)
"""These numbers label the random streams of one step."""


@dataclass(frozen=True)
class RandomWalk:
    steps: int
    best_acceptance: float = 0.33
    """This share lies between the optima for one dimension, 0.44, and for many, 0.23."""
    needs_gradient: ClassVar[bool] = False

    def __call__(self, walkers: Walkers, target: Target, step_sizes: Array, round_: int) -> None:
        _advance(
            walkers.state, walkers.counters, walkers.window, walkers.move_keys, round_,
            target.potential.address, target.collective_variable.address, target.beta,
            target.windows, target.bias, target.space.bounds, step_sizes, self.steps,
        )  # fmt: skip
        target.potential.count(walkers.count * self.steps)
        target.raise_failure()


@kernel
def _advance(
    state: Array, counters: Array, window: Array, keys: Array, round_: int,
    potential: int, collective_variable: int, beta: float, windows: Array, bias: SlopeBias,
    bounds: Bounds, step_sizes: Array, steps: int,
) -> None:  # fmt: skip
    d, size = step_sizes.shape[1], state.shape[2]
    trial, noise, gain = np.empty(state.shape[1:]), np.empty((d, size)), np.empty(size)
    for index in range(len(state)):
        block, shape = state[index], shape_of(windows, window[index])
        for step in range(steps):
            stream = substream(substream(keys[index], round_), step)
            fill_normal(substream(stream, _NOISE), noise)
            for axis in range(d):
                stride = step_sizes[window[index], axis]
                for i in range(size):
                    trial[axis, i] = block[axis, i] + stride * noise[axis, i]
            confine(trial, noise, bounds)
            if not evaluate(trial, d, potential, collective_variable):
                return
            gain[:] = 0.0
            test = substream(stream, _METROPOLIS)
            accept(block, trial, gain, shape, bias, beta, test, counters[index])
