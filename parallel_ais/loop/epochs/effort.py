"""These rules set the next epoch's length, and share its force calls between windows and shots."""

import math
from dataclasses import dataclass

from parallel_ais.estimation.assessment import Assessment
from parallel_ais.estimation.checks.sampling import FEWEST_ROUND_TRIPS
from parallel_ais.estimation.checks.shots import FEWEST_EFFECTIVE

FEWEST_ROUNDS = 128
"""After fewer rounds, an error bar has seen too little of the slow motions to stop by."""
_LEAST_GROWTH, _MOST_GROWTH = 0.12, 1.0
"""An epoch lengthens the estimate by a share between these two. It is never tiny, since each look
at a noisy error bar is a chance to stop too soon."""


@dataclass(frozen=True)
class Work:
    rounds: float
    batches: float
    """A batch has one pair of shots from every walker of a block."""

    def cost(self, prices: "Work") -> float:
        return self.rounds * prices.rounds + self.batches * prices.batches

    def times(self, factor: float) -> "Work":
        return Work(self.rounds * factor, self.batches * factor)


def work_done(found: Assessment) -> Work:
    return Work(found.tally.rounds, found.tally.batches)


def work_left(found: Assessment, goal: float, prices: Work, batches_per_round: float) -> Work:
    """Return the least work that meets the goal and the checks, if variances fall as 1 / work.

    `prices` are the force calls of one round and of one batch. A frame starts at most one pair."""
    done = work_done(found)
    rounds = max(
        FEWEST_ROUNDS, done.rounds * FEWEST_ROUND_TRIPS / max(found.mixing.round_trips, 1.0)
    )
    rounds = max(rounds, done.rounds + found.mixing.rounds_to_renew)
    batches = max(done.batches, 1.0) * FEWEST_EFFECTIVE / max(found.effective_pairs, 1.0)
    from_windows, from_pairs = found.variance_by_source()
    if math.isfinite(from_windows + from_pairs):
        a, b, allowed = from_windows * done.rounds, from_pairs * done.batches, goal**2
        # The cheapest way to a / rounds + b / batches = allowed. What a check demands of one of the
        # two beyond that leaves less to the other.
        price = (math.sqrt(a * prices.rounds) + math.sqrt(b * prices.batches)) / allowed
        most_batches = max(price * math.sqrt(b / prices.batches), batches, done.batches)
        rounds = max(a / (allowed - b / most_batches), rounds, done.rounds)
        batches = max(b / (allowed - a / rounds), batches) if b else batches
    batches = max(batches - done.batches, 0.0)
    return Work(max(rounds - done.rounds, batches / batches_per_round), batches)


def next_epoch(done: Work, left: Work, batches_per_round: float) -> Work:
    rounds = min(max(left.rounds, _LEAST_GROWTH * done.rounds), _MOST_GROWTH * done.rounds)
    batches = left.batches * min(rounds / max(left.rounds, 1.0), 1.0)
    batches = max(batches, _LEAST_GROWTH * done.batches / 2)
    return Work(rounds, min(batches, rounds * batches_per_round))
