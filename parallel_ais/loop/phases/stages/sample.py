"""Sampling and swapping together make one round of replica exchange."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.movers.jumps import Jumps
from parallel_ais.parallel.world import World
from parallel_ais.sampling.moves import Move
from parallel_ais.sampling.moves.jump import jump
from parallel_ais.sampling.slope_bias import log_bias
from parallel_ais.sampling.walkers import ENERGY, SAMPLES


@dataclass(frozen=True)
class Visits:
    """Visits record where this rank's walkers were after each move of an iteration."""

    positions: Array
    """These have shape (blocks, rounds, d, walkers), which is the quickest to write."""
    energies: Array
    log_biases: Array
    """Both the energies and the log biases have shape (blocks, rounds, walkers)."""

    def take_points(self, block: int) -> Array:
        """Return x[d, rounds * walkers], rearranged in place. So a block can be taken only once."""
        by_round = self.positions[block]
        x = by_round.reshape(by_round.shape[1], -1)
        x[:] = by_round.swapaxes(0, 1).reshape(x.shape)
        return x


@dataclass(frozen=True)
class Sample:
    world: World
    ensemble: Ensemble
    move: Callable[[int], Move]
    """This builds the move from its number of steps."""
    jumps: Jumps

    def begin(self) -> Visits:
        walkers, rounds = self.ensemble.replicas.walkers, self.ensemble.plan.rounds
        walkers.counters[:] = 0
        walkers.counters[:, SAMPLES] = rounds * walkers.size
        blocks, d, size = walkers.positions.shape
        energies, log_biases = np.zeros((2, blocks, rounds, size))
        return Visits(np.empty((blocks, rounds, d, size)), energies, log_biases)

    def __call__(self, visits: Visits, index: int) -> None:
        ensemble, walkers = self.ensemble, self.ensemble.replicas.walkers
        with self.world.timing("sampling"):
            if self.jumps.exist:
                jump(walkers, ensemble.target, self.jumps, ensemble.round)
            move = self.move(ensemble.plan.steps_in(ensemble.round))
            move(walkers, ensemble.target, ensemble.plan.step_sizes, ensemble.round)
            visits.positions[:, index] = walkers.positions
            visits.energies[:, index] = walkers.state[:, ENERGY]
            if ensemble.plan.slope_floor is not None:
                visits.log_biases[:, index] = log_bias(walkers.state, ensemble.target.bias)


@dataclass(frozen=True)
class Swap:
    world: World
    ensemble: Ensemble

    def __call__(self) -> None:
        """This ends a round, whose number keys the random streams."""
        with self.world.timing("swaps"):
            self.ensemble.replicas.swap(self.ensemble.target.windows, self.ensemble.round)
        self.ensemble.round += 1
