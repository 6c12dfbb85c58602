"""This move is Hamiltonian Monte Carlo, or with one leapfrog step Metropolis-adjusted Langevin."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import aligned_rows, helper, kernel
from parallel_ais.movers.leapfrog import (
    SHORTEST_JITTER,
    add_kinetic,
    confine,
    drift,
    drift_rigidly,
    push,
)
from parallel_ais.movers.rigid_bonds import rattle
from parallel_ais.movers.streams import fill_normal, substream, uniform
from parallel_ais.problems.space import Bonds, Bounds
from parallel_ais.sampling.moves.metropolis import accept, evaluate
from parallel_ais.sampling.slope_bias import bias_force
from parallel_ais.sampling.walkers import (
    COORDINATE,
    ENERGY,
    SQUARED_FORCES,
    WALL_HITS,
    SlopeBias,
    Target,
    Walkers,
)
from parallel_ais.sampling.windows import Shape, log_window_slope, shape_of

_LANGEVIN_ACCEPTANCE, _TRAJECTORY_ACCEPTANCE = 0.6, 0.75
"""These shares of accepted proposals lie near the optima for many dimensions, which are 0.57 for
one step and 0.65 or more for many."""
_MOMENTA, _JITTER, _METROPOLIS = range(3)
"""These numbers label the random streams of one trajectory."""


@dataclass(frozen=True)
class Hamiltonian:
    """One call makes `trajectories` Metropolis tests, each after `leapfrog` steps."""

    leapfrog: int
    trajectories: int = 1
    needs_gradient: ClassVar[bool] = True

    @property
    def best_acceptance(self) -> float:
        return _LANGEVIN_ACCEPTANCE if self.leapfrog == 1 else _TRAJECTORY_ACCEPTANCE

    def __call__(self, walkers: Walkers, target: Target, step_sizes: Array, round_: int) -> None:
        _advance(
            walkers.state, walkers.counters, walkers.window, walkers.move_keys, round_,
            target.potential.address, target.collective_variable.address, target.beta,
            target.windows, target.bias, target.space.bounds, target.space.rigid,
            step_sizes, self.leapfrog, self.trajectories,
        )  # fmt: skip
        target.potential.count(walkers.count * self.leapfrog * self.trajectories)
        target.raise_failure()


class Langevin(Hamiltonian):
    """This move makes a Metropolis test after every step."""

    def __init__(self, steps: int) -> None:
        super().__init__(1, steps)


@helper
def _kick(
    source: Array, momentum: Array, sizes: Array, lengths: Array, share: float,
    shape: Shape, beta: float, pull: Array,
) -> None:  # fmt: skip
    d, size = momentum.shape
    z = source[COORDINATE]
    for i in range(size):
        pull[i] = log_window_slope(shape, z[i])
    for axis in range(d):
        step = share * sizes[axis]
        for i in range(size):
            force = pull[i] * source[2 * d + axis, i] - beta * source[d + axis, i]
            momentum[axis, i] += step * lengths[i] * force


@helper
def _count_forces(block: Array, d: int, beta: float, pull: Array, counters: Array) -> None:
    """The mean squared force along a coordinate is its stiffness, which sets its step."""
    for axis in range(d):
        total = 0.0
        for i in range(len(pull)):
            total += (pull[i] * block[2 * d + axis, i] - beta * block[d + axis, i]) ** 2
        counters[SQUARED_FORCES + axis] += total


@kernel
def _advance(
    state: Array, counters: Array, window: Array, keys: Array, round_: int,
    potential: int, collective_variable: int, beta: float, windows: Array, bias: SlopeBias,
    bounds: Bounds, bonds: Bonds, step_sizes: Array, leapfrog: int, trajectories: int,
) -> None:  # fmt: skip
    d, size = step_sizes.shape[1], state.shape[2]
    trial, momentum = aligned_rows(state.shape[1], size), aligned_rows(d, size)
    room, rigid = aligned_rows(state.shape[1], size), len(bonds[1]) > 0
    lengths, pull, gain = np.empty(size), np.empty(size), np.empty(size)
    for index in range(len(state)):
        block, shape = state[index], shape_of(windows, window[index])
        sizes = step_sizes[window[index]]
        for trajectory in range(trajectories):
            stream = substream(substream(keys[index], round_), trajectory)
            fill_normal(substream(stream, _MOMENTA), momentum)
            jitter = substream(stream, _JITTER)
            for i in range(size):
                lengths[i] = SHORTEST_JITTER + uniform(jitter, i)
                gain[i] = 0.0
            if rigid:
                rattle(momentum, block, sizes, bonds)
            add_kinetic(momentum, 0.5, gain)
            for axis in range(d):
                for i in range(size):
                    trial[axis, i] = block[axis, i]
            source = block
            for step in range(leapfrog + 1):
                share = 1.0 if 0 < step < leapfrog else 0.5
                _kick(source, momentum, sizes, lengths, share, shape, beta, pull)
                if bias[1]:
                    if not bias_force(source, bias, collective_variable, room):
                        return
                    push(room, momentum, sizes, lengths, share)
                if step == leapfrog:
                    break
                if rigid:  # Steps then keep to the true masses, on which the ensemble depends.
                    drift_rigidly(trial, momentum, sizes, lengths, bonds, room)
                else:
                    if step == 0:
                        _count_forces(block, d, beta, pull, counters[index])
                    drift(trial, momentum, sizes, lengths)
                    confine(trial, momentum, bounds)
                if not evaluate(trial, d, potential, collective_variable):
                    return
                if step == 0:
                    # Later in a trajectory, a non-finite energy may only mean that it diverged.
                    for i in range(size):
                        counters[index, WALL_HITS] += not abs(trial[ENERGY, i]) < np.inf
                source = trial
            if rigid:
                rattle(momentum, trial, sizes, bonds)
            add_kinetic(momentum, -0.5, gain)
            test = substream(stream, _METROPOLIS)
            accept(block, trial, gain, shape, bias, beta, test, counters[index])
