"""How long to train, at what pace and temperature, and when to stop.

The running loss is too noisy to show convergence. Training runs in cycles, each with a cosine decay
of the learning rate, and is judged by how far the network moved over a whole cycle.
"""

import math
from dataclasses import dataclass

from parallel_ais.estimation.diagnostics import LARGEST_TRUSTED_CHANGE

FIRST_CYCLE, USUAL_CYCLE, _LONGEST_CYCLE, _FEWEST_CYCLES = 25, 50, 200, 3
"""Easy problems need 175 or 375 steps. Later cycles gain more from samples than from steps."""
MOST_CYCLES = 6
"""Counted from the one of the usual length."""
_LIGHT_EFFORT, _FEWEST_ROUNDS = 0.5, 4
"""Far from the minimum noise matters little, but walkers need some rounds to follow a step."""
_FIRST_ORDER_SLOWDOWN = 4
"""Adam and SGD need about this many steps for one of Gauss-Newton."""
_SETTLED, _SETTLED_WITH_NOISY_GRADIENT = 5e-3, 2e-2
"""Changes over a cycle, as shares of the loss. The noisy estimator never gets to the first."""
_MISFIT_THAT_WIDENS = 0.1
"""Smooth potentials end well below it, and rough ones well above."""
_UNSETTLED = 1.0
"""After a larger change, a misfit says nothing about the network's size."""
USUAL_GOAL, _MOST_SLACK = 0.01, 2.6
"""The error for which these limits are set. With more slack, q would be called rough."""
_SHIFT_PER_ERROR, _LARGEST_SHIFT = 3.0, 0.2
"""In q over a cycle. That was the error before it, and what is left is about the goal's size."""
_SETTLED_PLATEAU = 0.015
"""Errors that arise in basins should end near the default error bar."""
_ANNEALING_SPEED = 1.3
"""Above 1, so that the first quarter of the annealing is spent at the full temperature."""
_PACE_AFTER_ANNEALING = 0.25
"""Beside a deep basin, one long step can tilt q for good."""
SECOND_START = 1
"""The cycle at which training begins again, if shots send it back."""
ANNEALING = -1
"""The index of the cycle that comes first if training starts on a hotter problem."""


@dataclass(frozen=True)
class Cycle:
    index: int
    length: int
    effort: float
    """Multiplies the samples per iteration."""
    last: bool
    top_pace: float = 1.0
    first_temperature: float = 1.0

    @property
    def may_stop_early(self) -> bool:
        return self.index != ANNEALING

    def rounds(self, usual: int) -> int:
        return max(round(usual * self.effort), min(usual, _FEWEST_ROUNDS))

    def pace(self, step: int) -> float:
        """The fraction of the full learning rate."""
        if self.index == ANNEALING:
            return 1.0
        return 0.5 * (1 + math.cos(math.pi * step / self.length)) * self.top_pace

    def temperature(self, step: int) -> float:
        """Of the problem that is being learnt, over the true one."""
        return float(self.first_temperature ** min(_ANNEALING_SPEED * (1 - step / self.length), 1))


@dataclass(frozen=True)
class Schedule:
    iterations: int | None
    """A fixed number of steps, if the user gave one."""
    second_order: bool
    anneal_from: float
    """The temperature, over the true one, at which training starts."""
    error_goal: float | None
    needs_exact_q: bool
    most_cycles: int = MOST_CYCLES
    first_cycle: int = FIRST_CYCLE
    goal_of_shots: float | None = None
    """The rates' error, if shots may take over from a network that has not yet settled."""

    def cycle(self, index: int) -> Cycle:
        """A fixed number of iterations is split in two, so that convergence can still be judged."""
        if self.iterations is not None:
            first = self.iterations // 3
            if index == 0 and first > 0:
                return Cycle(0, first, 1, False)
            return Cycle(index, self.iterations - first, 1, True)
        work = _LONGEST_CYCLE if index == ANNEALING else self.first_cycle * 2**index
        length = min(work, _LONGEST_CYCLE) * (1 if self.second_order else _FIRST_ORDER_SLOWDOWN)
        if index == ANNEALING:
            return Cycle(index, length, 1, False, first_temperature=self.anneal_from)
        effort = max(work / _LONGEST_CYCLE, 1.0 if self.anneals else _LIGHT_EFFORT)
        last = work >= USUAL_CYCLE * 2 ** (self.most_cycles - 1)
        return Cycle(index, length, effort, last, _PACE_AFTER_ANNEALING if self.anneals else 1.0)

    @property
    def anneals(self) -> bool:
        return self.anneal_from > 1

    def may_end_after(self, cycle: Cycle) -> bool:
        return cycle.last or cycle.index + 1 >= _FEWEST_CYCLES

    def may_pause_after(self, finished: Cycle, shift: float) -> bool:
        """`shift` is how far the cycle moved q. Shots need only its values to be about right,
        and those settle long before its slopes do."""
        first = ANNEALING if self.anneals else 0
        tolerance = min(_SHIFT_PER_ERROR * (self.goal_of_shots or 0.0), _LARGEST_SHIFT)
        return finished.index > first and shift < tolerance

    @property
    def _slack(self) -> float:
        """Who asks for a rougher rate gets a q that is as much rougher, and gets both sooner."""
        return min(max((self.error_goal or 0.0) / USUAL_GOAL, 1.0), _MOST_SLACK)

    def calls_for_more_units(self, finished: Cycle, change: float, misfit: float) -> bool:
        settling = finished.index > 1 or (finished.index > 0 and change < _UNSETTLED)
        return settling and misfit > _MISFIT_THAT_WIDENS * self._slack

    def has_settled(self, finished: Cycle, change: float, in_basins: float, residual: bool) -> bool:
        """Noisy gradients converge slowly, so they need not beat the error that is asked for."""
        noisy = max(_SETTLED_WITH_NOISY_GRADIENT, self.error_goal or 0.0)
        tolerance = _SETTLED * self._slack**2 if residual else min(noisy, LARGEST_TRUSTED_CHANGE)
        exact = change < tolerance and in_basins < _SETTLED_PLATEAU * self._slack
        enough = exact if self.needs_exact_q else change < LARGEST_TRUSTED_CHANGE
        return self.may_end_after(finished) and enough
