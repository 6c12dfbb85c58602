"""How many pairs to fire, and how far to fly them. Costs are counted in steps, never by a clock."""

import math
from dataclasses import dataclass

import numpy as np

from parallel_ais.config.choices import Goal
from parallel_ais.estimation.checks.shots import FEWEST_EFFECTIVE, MOST_ABANDONED
from parallel_ais.loop.phases.state import Shooting

_SHOT_STEPS_PER_WALKER_STEP = 1.5
"""A walker's step pays for the network and for measuring, and a shot's for noise and the states."""
_CHUNKS_TO_PLAN_FOR, _VARIANCE_OF_A_PAIR = 16, 7.0
"""An estimate is never shorter. The variance is relative, for a good network, and extrapolated."""
_TRICKLE = 8
"""Later on, some pairs must still come, since the burn-in grows to cover the early ones."""
_NEXT_TO_NONE = 1e-9
"""Pairs per chunk. Zero would mean that the variances are not yet known."""
_FIRST_COST, _MOST_COST = 8, 64
"""Of a chunk's shots over its sampling: before the variances are known, and ever. Beyond that,
shots would start from samples that are too much alike."""
_GROWTH, _BACKLOG = 4, 2
"""Batches of new pairs grow gradually and wait for those before, in case shots turn out to be stuck."""
_MEAN_FLIGHTS = 2
"""A flight of twice the mean length lands most shots, and bounds how unevenly ranks are loaded."""
_TRAPPED = 200
"""Times a pair's usual steps."""


@dataclass(frozen=True)
class Effort:
    goal: Goal
    walker_steps: float
    """Per chunk."""
    batch: int = 1
    """Chunks in this iteration."""

    @property
    def _chunk_cost(self) -> float:
        return _SHOT_STEPS_PER_WALKER_STEP * self.walker_steps

    @staticmethod
    def in_walker_steps(state: Shooting) -> float:
        """What the shots have cost so far."""
        return state.ledger.steps / _SHOT_STEPS_PER_WALKER_STEP

    def pairs_due(self, state: Shooting, chunks: int) -> int:
        """For this iteration. What is not fired now stays owed."""
        ledger, goal = state.ledger, self.goal
        if state.ceased or ledger.steps >= goal.shot_steps:
            return 0
        affordable = self._chunk_cost / max(ledger.steps_per_pair, 1.0)
        wanted = state.pairs_per_chunk
        if not wanted and not state.tight:
            needed = _VARIANCE_OF_A_PAIR / goal.relative_error**2 / _CHUNKS_TO_PLAN_FOR
            wanted = min(needed, _FIRST_COST * affordable)
        early = chunks <= _CHUNKS_TO_PLAN_FOR
        fewest = goal.fewest_pairs / (_CHUNKS_TO_PLAN_FOR if early else _TRICKLE * chunks)
        wanted = self.batch * min(max(wanted, fewest), _MOST_COST * affordable)
        most = max(goal.fewest_at_once, min(wanted, _GROWTH * ledger.finished))
        state.owed = min(state.owed + wanted, most) if ledger.fired else goal.fewest_at_once
        if state.owed < goal.fewest_at_once or ledger.under_way > _BACKLOG * most:
            return 0
        due, state.owed = int(state.owed), 0.0
        return due

    def rebalance(
        self, state: Shooting, chunks: int, is_met: bool, of_windows: float, of_shots: float
    ) -> None:
        """From the variance that each leaves: the mix that lowers their sum fastest."""
        ledger = state.ledger
        if is_met and ledger.effective_pairs >= FEWEST_EFFECTIVE:  # the run waits for the windows
            state.pairs_per_chunk = _NEXT_TO_NONE
        elif ledger.finished and np.isfinite(of_shots / of_windows):
            per_pair = of_shots * ledger.finished / ledger.steps_per_pair
            state.pairs_per_chunk = math.sqrt(per_pair / (of_windows * chunks / self._chunk_cost))
            state.pairs_per_chunk /= 1 + state.tight * state.excess_pairs

    def longest_shot(self, state: Shooting) -> float:
        """A run that has met its goal does not wait for a few trapped shots."""
        ledger, goal = state.ledger, self.goal
        harmless = min(goal.relative_error, MOST_ABANDONED) * ledger.reactive
        if state.ceased and ledger.under_way + ledger.abandoned <= harmless:
            return min(_TRAPPED * ledger.steps_per_pair, goal.longest_shot)
        return goal.longest_shot

    def flight_steps(self, state: Shooting, shots: int) -> int:
        """For each of so many shots under way. The last few are cheap, so they fly longer."""
        spare = self.batch * self._chunk_cost / max(shots, self.goal.fewest_at_once)
        usual = min(_MEAN_FLIGHTS * state.ledger.steps_per_pair / 2, _MOST_COST * spare)
        return int(min(max(usual, spare, 1), self.goal.longest_shot))
