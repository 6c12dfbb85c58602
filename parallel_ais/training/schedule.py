"""When to train on, when to widen the network, and when to stop.

The running loss is too noisy to show convergence. Training runs in cycles, each with a cosine decay
of the learning rate, and is judged by how far the network moved over a whole cycle.
"""

import math
from dataclasses import dataclass

from parallel_ais.estimation.diagnostics import LARGEST_TRUSTED_CHANGE

_FIRST_CYCLE, _MOST_CYCLES = 50, 6
_SETTLED, _SETTLED_WITH_NOISY_GRADIENT = 2e-3, 2e-2
MISFIT_THAT_WIDENS, SETTLED_PLATEAU = 0.1, 0.015
COOLING = -1
"""The index of the cycle that comes first if training starts on a hotter problem."""


@dataclass(frozen=True)
class Cycle:
    index: int
    length: int
    effort: int
    """Multiplies the samples per iteration."""
    last: bool

    def rate(self, step: int) -> float:
        """The fraction of the full learning rate."""
        return 1.0 if self.index == COOLING else 0.5 * (1 + math.cos(math.pi * step / self.length))

    def share_of_heat(self, step: int) -> float:
        """The power of the walkers' heat at which the problem is learnt."""
        return min(1.3 * (1 - step / self.length), 1.0) if self.index == COOLING else 0.0


def cycle(index: int, iterations: int | None, second_order: bool) -> Cycle:
    """A fixed number of iterations is split in two, so that convergence can still be judged."""
    if iterations is not None:
        first = iterations // 3
        if index == 0 and first > 0:
            return Cycle(0, first, 1, False)
        return Cycle(index, iterations - first, 1, True)
    doublings = 2 if index == COOLING else min(index, 2)
    length = _FIRST_CYCLE * 2**doublings * (1 if second_order else 4)
    return Cycle(index, length, 2 ** max(index - 2, 0), index == _MOST_CYCLES - 1)


def settled(finished: Cycle, change: float, residual: bool, error_goal: float | None) -> bool:
    """Noisy gradients converge slowly, so they need not beat the error that the user asks for."""
    noisy = min(max(_SETTLED_WITH_NOISY_GRADIENT, error_goal or 0.0), LARGEST_TRUSTED_CHANGE)
    tolerance = _SETTLED if residual else noisy
    return finished.last or (finished.index >= 2 and change < tolerance)
