"""An order tells all ranks what to do next. It follows from the root's memory and the limits."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from parallel_ais.loop.epochs.effort import Work
from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.epochs.state import Estimate, Memory
from parallel_ais.movers.contract import Workload

_TOGETHER = 16
"""At least this many batches wait for each other, so that the ranks have work to share."""
_NEAR_A_LIMIT = 3
"""A limit is near if it leaves less than this many times the force calls of the waiting batches."""
_OVERDRAFT = 0.03
"""Shots that are under way may exceed run.max_force_calls by this share of it."""
_GUESS_OF_A_PAIR = 6
"""Until some have landed, a pair is taken to need this many times a walker's steps in a round."""


@dataclass(frozen=True)
class Order:
    task: Literal["climb", "seat", "explore", "shoot", "weigh", "finish"]
    turn: int
    amount: int = 0
    """By task, this is the hills of each climb, the round's number, or the steps of each pair."""
    chosen: list[int] = field(default_factory=list)
    """These index the climbs that go on, the seats that start a batch, or the batches that fly."""
    takes_a_snapshot: bool = False
    """If this is true, the root gets all walkers' positions after this round."""


def prices(estimate: Estimate, workload: Workload) -> Work:
    """Return the force calls of one round, and of one batch of pairs."""
    ladder, tally = estimate.ladder, estimate.tally
    guess = _GUESS_OF_A_PAIR * ladder.steps * workload.block
    batch = workload.calls_per_step * (tally.shot_steps + guess) / (tally.batches + 1)
    return Work(ladder.count * workload.walkers * workload.copies * ladder.steps, batch)


def can_explore(memory: Memory, limits: Limits) -> bool:
    """Return whether the limits leave room for a round, and for the pairs that wait."""
    assert memory.estimate is not None
    cost = Work(1, len(memory.estimate.waiting)).cost(prices(memory.estimate, limits.workload))
    return cost <= limits.calls_left(memory) and not limits.ends_the_estimate(memory)


def _starts(estimate: Estimate, seats: int) -> list[int]:
    """Return the seats that start a batch now. Batches are spread evenly over the epoch's rounds,
    and over each window's seats in turn."""
    epoch, now = estimate.epoch, estimate.tally.rounds
    rounds, done = epoch.last_round - epoch.first_round, now - epoch.first_round
    before, after = (np.rint(epoch.batches * n / rounds).astype(int) for n in (done, done + 1))
    return [
        window * seats + number % seats
        for window, numbers in enumerate(map(range, before, after))
        for number in numbers
    ]


def _is_due(memory: Memory, limits: Limits, seats: int) -> bool:
    """Return whether enough batches wait. Fewer suffice near a limit, which could cut all off."""
    assert memory.estimate is not None
    waiting, workload = len(memory.estimate.waiting), limits.workload
    cost = _NEAR_A_LIMIT * waiting * prices(memory.estimate, workload).batches
    is_full = waiting >= workload.queue * seats or not limits.allows_again(memory, cost)
    return is_full and waiting >= max(_TOGETHER, seats)


def next_order(memory: Memory, limits: Limits) -> Order:
    """Each task costs about as much as a round, so a signal or a limit is soon obeyed."""
    turn, estimate, left = memory.turn, memory.estimate, limits.calls_left(memory)
    workload = limits.workload
    if memory.phase == "finished":
        return Order("finish", turn)
    if estimate is None:
        if not (going := [n for n, climb in enumerate(memory.climbs) if not climb.is_over]):
            return Order("seat", turn)
        each = min(workload.least_steps, left / len(going) / workload.block - 1)
        hills = int(each // workload.steps_per_hill)
        return Order("climb", turn, hills, going) if hills > 0 else Order("finish", turn)

    exploring = estimate.tally.rounds < estimate.epoch.last_round and can_explore(memory, limits)
    seats, waiting = estimate.ladder.count * workload.seats, estimate.waiting
    is_in_flight = waiting and waiting[0].shots is not None
    if waiting and (not exploring or is_in_flight or _is_due(memory, limits, seats)):
        flying = [number for number, batch in enumerate(waiting) if not batch.has_landed][:seats]
        usual = workload.flight * seats * max(estimate.ladder.steps, workload.least_steps)
        calls = min(usual, _spare(left, limits) / workload.block / workload.calls_per_step)
        if (steps := int(calls / len(flying)) - 2) > 0:
            return Order("shoot", turn, steps, flying)
    elif exploring and estimate.settling:
        return Order("explore", turn, -estimate.settling)
    elif exploring:
        tally, starts = estimate.tally, _starts(estimate, workload.seats)
        return Order("explore", turn, tally.rounds, starts, tally.snapshots.keeps_the_next)
    return Order("weigh" if estimate.tally.rounds else "finish", turn)


def _spare(left: float, limits: Limits) -> float:
    return left + _OVERDRAFT * limits.max_force_calls if math.isfinite(left) else left
