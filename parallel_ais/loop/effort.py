"""How long the next epoch is, and how it shares its force calls between windows and shots."""

import math
from dataclasses import dataclass

from parallel_ais.estimation.assessment import Assessment
from parallel_ais.estimation.checks.sampling import FEWEST_ROUND_TRIPS
from parallel_ais.estimation.checks.shots import FEWEST_EFFECTIVE

FEWEST_ROUNDS = 128
"""Before that, an error bar has seen too little of the slow motions to stop by."""
_LEAST_GROWTH, _MOST_GROWTH = 0.12, 1.0
"""Of an estimate in one epoch. Each look at a noisy error bar is a chance to stop too soon."""


@dataclass(frozen=True)
class Work:
    rounds: float
    pairs: float

    def cost(self, prices: "Work") -> float:
        return self.rounds * prices.rounds + self.pairs * prices.pairs

    def times(self, factor: float) -> "Work":
        return Work(self.rounds * factor, self.pairs * factor)


def work_done(found: Assessment) -> Work:
    return Work(found.tally.rounds, len(found.tally.pairs))


def work_left(found: Assessment, goal: float, prices: Work, pairs_per_round: float) -> Work:
    """The least that meets the goal and the checks, if each variance falls as one over its work.

    `prices` are the force calls of one round and of one pair. A frame starts at most one pair."""
    done = work_done(found)
    rounds = max(FEWEST_ROUNDS, done.rounds * FEWEST_ROUND_TRIPS / max(found.round_trips, 1.0))
    pairs = max(done.pairs, 1.0) * FEWEST_EFFECTIVE / max(found.effective_pairs, 1.0)
    from_windows, from_pairs = found.variance_by_source()
    if math.isfinite(from_windows + from_pairs):
        a, b, allowed = from_windows * done.rounds, from_pairs * done.pairs, goal**2
        # The cheapest way to a / rounds + b / pairs = allowed. What a check demands of one of the
        # two beyond that leaves less to the other.
        price = (math.sqrt(a * prices.rounds) + math.sqrt(b * prices.pairs)) / allowed
        most_pairs = max(price * math.sqrt(b / prices.pairs), pairs, done.pairs)
        rounds = max(a / (allowed - b / most_pairs), rounds, done.rounds)
        pairs = max(b / (allowed - a / rounds), pairs) if b else pairs
    pairs = max(pairs - done.pairs, 0.0)
    return Work(max(rounds - done.rounds, pairs / pairs_per_round), pairs)


def next_epoch(done: Work, left: Work, pairs_per_round: float) -> Work:
    rounds = min(max(left.rounds, _LEAST_GROWTH * done.rounds), _MOST_GROWTH * done.rounds)
    pairs = left.pairs * min(rounds / max(left.rounds, 1.0), 1.0)
    pairs = max(pairs, _LEAST_GROWTH * done.pairs / 2)
    return Work(rounds, min(pairs, rounds * pairs_per_round))
