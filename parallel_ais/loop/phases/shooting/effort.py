"""These rules say how many pairs to fire, and how far. They count steps, and never read a clock."""

import math
from dataclasses import dataclass

import numpy as np

from parallel_ais.config.choices import Goal
from parallel_ais.estimation.accumulator import FEWEST_CHUNKS
from parallel_ais.estimation.checks.failures import MOST_LOST
from parallel_ais.estimation.checks.shots import FEWEST_EFFECTIVE
from parallel_ais.loop.phases.state import Shooting

_SHOT_STEPS_PER_WALKER_STEP = 1.5
"""A walker's step costs as much as this many of a shot's. It pays for the network and for
measuring, and a shot's step pays for noise and the states."""
_VARIANCE_OF_A_PAIR = 7.0
"""One pair gives the extrapolated rate this relative variance, if the network is good."""
_TRICKLE = 8
"""A later chunk still fires at least `fewest_pairs` / (_TRICKLE * chunks so far) pairs, since the
burn-in grows to cover the early ones."""
_NEXT_TO_NONE = 1e-9
"""This many pairs per chunk stands for none, since 0 means that the variances are not yet known."""
_FIRST_COST, _MOST_COST = 8, 64
"""A chunk's shots may cost this many times its sampling: before the variances are known, and ever.
Beyond that, shots would start from samples that are too much alike."""
_GROWTH, _BACKLOG = 4, 2
"""In case shots turn out to be stuck, a batch has at most _GROWTH times the finished pairs, and it
waits while more than _BACKLOG batches are under way."""
_MEAN_FLIGHTS = 2
"""A flight of twice the mean length lands most shots, and bounds how unevenly ranks are loaded."""
_TRAPPED = 200
"""A shot counts as trapped after this many times a pair's usual steps."""


@dataclass(frozen=True)
class Effort:
    goal: Goal
    walker_steps: float
    """All walkers together take this many steps in one chunk."""
    batch: int = 1
    """This iteration has this many chunks."""

    @property
    def _chunk_cost(self) -> float:
        return _SHOT_STEPS_PER_WALKER_STEP * self.walker_steps

    @staticmethod
    def in_walker_steps(state: Shooting) -> float:
        """Return what the shots have cost so far, in steps of a walker."""
        return state.ledger.steps / _SHOT_STEPS_PER_WALKER_STEP

    def pairs_due(self, state: Shooting, chunks: int) -> int:
        """Return the number of pairs to fire in this iteration. What is not fired stays owed."""
        ledger, goal = state.ledger, self.goal
        if state.ceased or ledger.steps >= goal.shot_steps:
            return 0
        affordable = self._chunk_cost / max(ledger.steps_per_pair, 1.0)
        wanted = state.pairs_per_chunk
        if not wanted and not state.tight:
            needed = _VARIANCE_OF_A_PAIR / goal.relative_error**2 / FEWEST_CHUNKS
            wanted = min(needed, _FIRST_COST * affordable)
        early = chunks <= FEWEST_CHUNKS
        fewest = goal.fewest_pairs / (FEWEST_CHUNKS if early else _TRICKLE * chunks)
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
        """Set the pairs per chunk that lower the windows' and shots' summed variance fastest.

        Guesses end for good if they may add more variance than they save steps, as they do where
        the network is wrongly sure."""
        ledger = state.ledger
        if ledger.guessed and of_shots * ledger.finished > _VARIANCE_OF_A_PAIR * ledger.saving:
            state.guesses = False
        if is_met and ledger.effective_pairs >= FEWEST_EFFECTIVE:  # the run waits for the windows
            state.pairs_per_chunk = _NEXT_TO_NONE
        elif ledger.finished and np.isfinite(of_shots / of_windows):
            per_pair = of_shots * ledger.finished / ledger.steps_per_pair
            state.pairs_per_chunk = math.sqrt(per_pair / (of_windows * chunks / self._chunk_cost))
            state.pairs_per_chunk /= 1 + state.tight * state.excess_pairs

    def longest_shot(self, state: Shooting) -> float:
        """A run that has met its goal does not wait for a few trapped shots."""
        ledger, goal = state.ledger, self.goal
        harmless = min(goal.relative_error, MOST_LOST) * ledger.reactive
        if state.ceased and ledger.in_doubt <= harmless:
            return min(_TRAPPED * ledger.steps_per_pair, goal.longest_shot)
        return goal.longest_shot

    def flight_steps(self, state: Shooting, shots: int) -> int:
        """Return the steps of each shot under way. The last few are cheap, so they fly longer."""
        spare = self.batch * self._chunk_cost / max(shots, self.goal.fewest_at_once)
        usual = min(_MEAN_FLIGHTS * state.ledger.steps_per_pair / 2, _MOST_COST * spare)
        return int(min(max(usual, spare, 1), self.goal.longest_shot))
