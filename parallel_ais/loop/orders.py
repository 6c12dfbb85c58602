"""What the root tells all ranks to do next. It follows from the memory and the limits alone."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from parallel_ais.loop.effort import Work
from parallel_ais.loop.limits import Limits
from parallel_ais.loop.state import Estimate, Memory
from parallel_ais.sampling.climbs import STEPS_PER_HILL

_BATCH = 16
"""The fewest pairs that wait for each other, so that the ranks have work to share."""
_OVERDRAFT = 0.03
"""Of run.max_force_calls, for shots that are under way."""
_GUESS_OF_A_PAIR = 6
"""Its steps, in those of one stretch in a window, until some have landed."""


@dataclass(frozen=True)
class Order:
    task: Literal["climb", "seat", "explore", "shoot", "weigh", "finish"]
    turn: int
    amount: int = 0
    """The hills of each climb, the number of the round, or the steps of each pair."""
    chosen: list[int] = field(default_factory=list)
    """The climbs that go on, the seats that start a pair, or the pairs that fly."""


def prices(estimate: Estimate, walkers: int) -> Work:
    """The force calls of one round, and of one pair."""
    ladder, tally = estimate.ladder, estimate.tally
    pair = (tally.shot_steps + _GUESS_OF_A_PAIR * ladder.steps) / (len(tally.pairs) + 1)
    return Work(ladder.count * walkers * ladder.steps, pair)


def can_explore(memory: Memory, limits: Limits, walkers: int) -> bool:
    """Whether the limits leave room for a round, and for the pairs that wait."""
    assert memory.estimate is not None
    cost = Work(1, len(memory.estimate.waiting)).cost(prices(memory.estimate, walkers))
    return cost <= limits.calls_left(memory) and not limits.ends_the_estimate(memory)


def _starts(estimate: Estimate, walkers: int) -> list[int]:
    """Evenly over the epoch's rounds, and over each window's seats in turn."""
    epoch, now = estimate.epoch, estimate.tally.rounds
    rounds, done = epoch.last_round - epoch.first_round, now - epoch.first_round
    before, after = (np.rint(epoch.pairs * n / rounds).astype(int) for n in (done, done + 1))
    return [
        window * walkers + number % walkers
        for window, numbers in enumerate(map(range, before, after))
        for number in numbers
    ]


def next_order(memory: Memory, limits: Limits, walkers: int, least_steps: int) -> Order:
    """Each task costs about as much as a round, so a signal or a limit is soon obeyed.

    `least_steps` are the fewest that are worth a new seed of the mover."""
    turn, estimate, left = memory.turn, memory.estimate, limits.calls_left(memory)
    if memory.phase == "finished":
        return Order("finish", turn)
    if estimate is None:
        if not (going := [n for n, climb in enumerate(memory.climbs) if not climb.is_over]):
            return Order("seat", turn)
        hills = int(min(least_steps, left / len(going) - 1) // STEPS_PER_HILL)
        return Order("climb", turn, hills, going) if hills > 0 else Order("finish", turn)

    exploring = estimate.tally.rounds < estimate.epoch.last_round
    exploring &= can_explore(memory, limits, walkers)
    seats, waiting = estimate.ladder.count * walkers, estimate.waiting
    if waiting and (not exploring or waiting[0].halves or len(waiting) >= max(_BATCH, seats)):
        flying = [number for number, pair in enumerate(waiting) if not pair.has_landed][:seats]
        calls = min(2 * seats * max(estimate.ladder.steps, least_steps), _spare(left, limits))
        if (steps := int(calls / len(flying)) - 1) > 0:
            return Order("shoot", turn, steps, flying)
    elif exploring and estimate.settling:
        return Order("explore", turn, -estimate.settling)
    elif exploring:
        return Order("explore", turn, estimate.tally.rounds, _starts(estimate, walkers))
    return Order("weigh" if estimate.tally.rounds else "finish", turn)


def _spare(left: float, limits: Limits) -> float:
    return left + _OVERDRAFT * limits.max_force_calls if math.isfinite(left) else left
