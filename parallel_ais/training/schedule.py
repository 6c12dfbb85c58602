"""The schedule says how long to train, at what pace and temperature, and when to stop.

The running loss is too noisy to show convergence. Training runs in cycles, each with a cosine decay
of the learning rate, and is judged by how far the network moved over a whole cycle.
"""

import math
from dataclasses import dataclass

from parallel_ais.estimation.diagnostics import LARGEST_TRUSTED_CHANGE

FIRST_CYCLE, USUAL_CYCLE, _LONGEST_CYCLE, _FEWEST_CYCLES = 25, 50, 200, 3
"""The first three are lengths of cycles in steps. Easy problems need 175 or 375 steps in all, and
later cycles gain more from samples than from steps."""
MOST_CYCLES = 6
"""Training has at most so many cycles, counted from the one of the usual length."""
_LIGHT_EFFORT, _FEWEST_ROUNDS = 0.5, 4
"""Early cycles take this share of the usual samples, since noise matters little far from the
minimum. But walkers need so many rounds to follow a step."""
_FIRST_ORDER_SLOWDOWN = 4
"""Adam and SGD need about this many steps for one of Gauss-Newton."""
_SETTLED, _SETTLED_WITH_NOISY_GRADIENT = 5e-3, 2e-2
"""A network has settled once a cycle changes it by less than this share of the loss. The noisy
estimator of the gradient never gets to the first, and so has the second."""
_MISFIT_THAT_WIDENS = 0.1
"""A larger misfit widens the network. Smooth potentials end well below it, and rough ones above."""
_UNSETTLED = 1.0
"""After a larger change over a cycle, a misfit says nothing about the network's size."""
USUAL_GOAL, _MOST_SLACK = 0.01, 2.6
"""These limits are set for the relative error USUAL_GOAL. A larger goal loosens them by at most the
factor _MOST_SLACK, beyond which q would be called rough."""
_SHIFT_PER_ERROR, _LARGEST_SHIFT = 3.0, 0.2
"""Training may pause once a cycle moves q by less than so many times the goal, and by less than
_LARGEST_SHIFT. That shift was the error before the cycle, and about the goal's size is left."""
_SETTLED_PLATEAU = 0.015
"""Relative errors that arise in basins should end below this, near the default error bar."""
_ANNEALING_SPEED = 1.3
"""This is above 1, so that the first quarter of the annealing is spent at the full temperature."""
_PACE_AFTER_ANNEALING = 0.25
"""The learning rate is cut to this share, since beside a deep basin one long step can tilt q for
good."""
SECOND_START = 1
"""Training begins again at this cycle, if shots send it back."""
ANNEALING = -1
"""The cycle with this index comes first if training starts on a hotter problem."""


@dataclass(frozen=True)
class Cycle:
    index: int
    length: int
    effort: float
    """This factor multiplies the samples per iteration."""
    last: bool
    top_pace: float = 1.0
    first_temperature: float = 1.0

    @property
    def may_stop_early(self) -> bool:
        return self.index != ANNEALING

    def rounds(self, usual: int) -> int:
        return max(round(usual * self.effort), min(usual, _FEWEST_ROUNDS))

    def pace(self, step: int) -> float:
        """Return the share of the full learning rate at this step of the cycle."""
        if self.index == ANNEALING:
            return 1.0
        return 0.5 * (1 + math.cos(math.pi * step / self.length)) * self.top_pace

    def temperature(self, step: int) -> float:
        """Return the temperature of the problem that is being learnt, over the true one."""
        return float(self.first_temperature ** min(_ANNEALING_SPEED * (1 - step / self.length), 1))


@dataclass(frozen=True)
class Schedule:
    iterations: int | None
    """This is the number of steps, if the user has fixed it."""
    second_order: bool
    anneal_from: float
    """Training starts at this multiple of the true temperature."""
    error_goal: float | None
    needs_exact_q: bool
    most_cycles: int = MOST_CYCLES
    first_cycle: int = FIRST_CYCLE
    goal_of_shots: float | None = None
    """This is the rates' goal, if shots may take over from a network that has not yet settled."""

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
        """A goal that is rougher by this factor gets a q that is as much rougher, and sooner."""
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
