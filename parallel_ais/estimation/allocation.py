"""Where more sampling would lower the error most.

Most of an error often comes from a few windows in which walkers are slow, such as a wide basin.
Those windows then make several moves a round. Their samples are no more, but less alike.
"""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.error_bars import Statistic

_PARTS = 16
"""Of the groups. Each costs one solve per window, and the root of a variance is good to 18%."""
MOST_MOVES = 8
"""With a rank for each block, the round waits for the slowest window."""
_WORTH_A_CHANGE = 0.8
"""Of the cost of a given error. Noise in the variances promises less than this by itself."""


def variance_by_window(statistic: Statistic, tally: Array) -> Array:
    """What each window adds to the relative variance of positive results, the least certain of
    them counting most. The tally is (windows, groups, columns)."""
    split = np.array_split(tally, min(_PARTS, tally.shape[1]), axis=1)
    parts = np.array([part.sum(1) for part in split])
    total, windows = tally.sum(1), np.eye(len(tally))[:, :, None]
    logs = np.log([statistic(total - only * parts) for only in windows])
    variances = (len(parts) - 1) * logs.var(axis=1)
    urgency = variances.sum(0) ** 2
    return variances @ urgency / urgency.sum()


def moves_per_round(moves: Array, variance: Array, memory: Array, overhead: float) -> Array:
    """The moves that make a given error cheapest, none fewer than now.

    `memory` is each window's number of samples per independent one, and `overhead` what else a
    round costs, in moves. More moves remove only the variance that is due to that memory."""

    def cost(trial: Array) -> float:
        left = variance * (1 + (memory - 1) * moves / trial) / memory
        return float(left.sum() * np.sum(trial + overhead))

    best = moves
    while True:
        trials = np.minimum(best + np.eye(len(moves), dtype=int), MOST_MOVES)
        if not cost(trial := min(trials, key=cost)) < cost(best):
            return best if cost(best) < _WORTH_A_CHANGE * cost(moves) else moves
        best = trial
