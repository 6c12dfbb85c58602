"""This module draws thermal configurations at given levels of z, apart from a run's own windows.

First paths know only the energy. In many dimensions, entropy keeps the system far from them.
"""

from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import LANES, Field
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.moves import Move
from parallel_ais.sampling.tuning import StepTuning
from parallel_ais.sampling.walkers import Target, Walkers
from parallel_ais.sampling.windows import Windows

_ROUNDS, _DISCARDED, _THINNING = 64, 40, 4
"""Sampling takes `_ROUNDS` rounds, about as long as a run's warm-up. The first `_DISCARDED` are
dropped, and one in `_THINNING` of the rest is kept."""
_WIDEST = 10.0
"""Tuned widths may reach this many times those at the starts, which may lie in a narrow place."""
_SHARPNESS, _TUNING_GAIN = 4.0, 0.5
"""The windows are sharp since they need no overlap here. The tuning's gain is low since a round has
few moves to tune by."""


@dataclass(frozen=True)
class LevelSampler:
    problem: Problem
    move: Move
    widths: Array
    seed: int

    def __call__(self, z: Field, seats: Array, reach: int) -> Array:
        """Return x[d, n] around each whole z from -reach to reach. Walkers start from those of
        seats[d, m] that are nearest in z."""
        problem, levels = self.problem, np.arange(-reach, reach + 1)
        # The two outer windows are open-ended, and stay empty.
        windows = Windows.between(np.arange(-reach - 1.5, reach + 2), _SHARPNESS)
        table = replace(windows, stiffening=1.0).table()[1:-1]
        target = Target(problem.potential.field, problem.beta, problem.space, z, table)
        nearest = np.argsort(np.abs(z(seats)[0] - levels[:, None]), kind="stable")[:, :LANES]
        walkers = Walkers(self.seed, levels + reach, 0 * levels, seats[:, nearest].swapaxes(0, 1))
        walkers.evaluate_potential(target)
        walkers.evaluate_collective_variable(target)
        tuning, visited = StepTuning.initial(len(levels), self.widths), []
        for round_ in range(_ROUNDS):
            walkers.counters[:] = 0
            self.move(walkers, target, tuning.step_sizes, round_)
            tuning = tuning.adapted(
                walkers.counters, self.move.best_acceptance, self.widths * _WIDEST, _TUNING_GAIN
            )
            visited.append(np.hstack(list(walkers.positions)))
        return np.hstack(visited[_DISCARDED::_THINNING])
