"""These rules say whether to try a lesson, and whether the windows are to follow its network.

A new coordinate needs new climbs and a new estimate, so it has to save more than those cost.
"""

import math
from dataclasses import dataclass

import numpy as np

from parallel_ais.estimation.assessment import Assessment
from parallel_ais.loop.epochs.learning import Learnt
from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.epochs.tube import ENOUGH_PATHS
from parallel_ais.training.frame_losses import is_held_out, surprise

_POOR_SHOTS, _USELESS_SHOTS = 0.2, 0.04
"""Shots are poor, or useless, below this many effective reactive pairs per pair. A perfect
coordinate gets about 0.4."""
_FAIR_TRIAL = 1 / 3
"""If a smaller share of the pairs started on the proven barrier, the windows are at fault."""
_FEWEST_BATCHES, _FEWEST_LABELS = 16, 64
"""A first lesson needs both, since a network fits the noise of fewer labels. Each new coordinate
doubles them, so that a run cannot go on changing it."""
_MORE_LABELS = 1.4
"""A retry needs this factor more labels than the lesson that failed."""
_MOST_COORDINATES = 8
"""Stuck walkers may call for up to this many networks. Each brings the barrier nearer to the pass
that they lie behind, and a few suffice."""
_WORTH_LEARNING, _SIGNIFICANT = 0.15, 2.0
"""A network must lower the surprise (-log likelihood) at a held-out pair's ends by the first
number, and by the second number of standard errors."""
_WORTH_COOLING = 0.05
"""In the rehearsal this fall suffices, since the gain is far larger at the true temperature."""


def has_useless_shots(found: Assessment) -> bool:
    """One reactive pair is added, since a few dozen pairs often have none by chance."""
    return found.effective_pairs + 1 < _USELESS_SHOTS * len(found.tally.pairs)


@dataclass(frozen=True)
class Payoff:
    memory: Memory
    limits: Limits
    dimension: int

    @property
    def _price(self) -> float:
        """Return a new coordinate's cost in force calls: new climbs, and the estimate so far."""
        memory = self.memory
        assert memory.estimate is not None
        climbs = memory.force_calls.get("warm-up", 0) / (memory.coordinates + 1)
        return climbs + memory.calls - memory.estimate.first_call

    def is_possible(self, found: Assessment) -> bool:
        """A network can save only where much work is to come, and shots are poor or paths many.

        Each further network saves less than the one before, so ever more must be left to save."""
        memory = self.memory
        labels = memory.own_labels(self.dimension)[1].sum() * memory.labels.every
        first, again = (
            max(_FEWEST_BATCHES * self.limits.workload.block, _FEWEST_LABELS) << memory.guides,
            _MORE_LABELS * memory.labels_at_last_lesson,
        )
        on_the_barrier = memory.shares_of_shots()[found.tally.pairs.window] > 0
        if found.mixing.is_stuck_for_good:
            return memory.guides < _MOST_COORDINATES and self.limits.allows_again(
                memory, self._price
            )
        return bool(
            len(on_the_barrier)
            and labels >= max(first, again)
            and np.mean(on_the_barrier) > _FAIR_TRIAL
            and (
                found.effective_pairs < _POOR_SHOTS * len(found.tally.pairs)
                or len(found.tally.paths.rows) >= ENOUGH_PATHS
            )
            and memory.calls_left > max(1 << memory.guides, 2) * self._price
            and self.limits.allows_again(memory, 2 * self._price)
        )

    def is_shown(self, learnt: Learnt, found: Assessment) -> bool:
        """Return whether the network beats the coordinate on the held-out shots or paths.

        A barrier across the coordinate keeps walkers on the side where they were seated. The
        coordinate then foretells the shots too, though none is reactive, and any other will do."""
        memory, (labels, own) = self.memory, self.memory.own_labels(self.dimension)
        assert memory.barrier is not None
        memory.labels_at_last_lesson = int(own.sum()) * memory.labels.every
        tested = own & is_held_out(np.arange(len(labels)))
        levels, in_b = labels[tested, 1:3].T
        gains = surprise(memory.barrier.logit(levels), in_b) - surprise(learnt.logits[tested], in_b)
        if len(gains) < 2:
            return False
        noise = gains.std(ddof=1) / math.sqrt(len(gains))
        if memory.cold_steps and not has_useless_shots(found):
            gain = max(gains.mean() - _SIGNIFICANT * noise, learnt.gain_on_the_tube / 2)
            return bool(gain > _WORTH_COOLING)
        if (
            found.mixing.is_stuck_for_good
            or has_useless_shots(found)
            or learnt.gain_on_the_tube > _WORTH_LEARNING
        ):
            return bool(gains.mean() > -_WORTH_LEARNING - noise)
        # A worse coordinate makes all later work dearer, so the gain must be sure.
        return bool(gains.mean() > max(_WORTH_LEARNING, _SIGNIFICANT * noise))
