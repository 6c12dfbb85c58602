"""How the root enters the ranks' work in its memory."""

from dataclasses import replace

import numpy as np

from parallel_ais.errors import InputError
from parallel_ais.estimation.crossings import Landed
from parallel_ais.loop.orders import Order
from parallel_ais.loop.stages import Stretch
from parallel_ais.loop.state import Memory
from parallel_ais.models.coordinate import IN_A, IN_B
from parallel_ais.movers.contract import LEVEL, Mover, Outcome, position_of
from parallel_ais.sampling.climbs import Climb
from parallel_ais.sampling.two_way import Pair

_HIGHEST_FILL, _OUTDONE = 150.0, 7.0
"""In kT. No rate lies beyond the first. A climb that is so far above one that is over has lost."""
_MOST_FAILURES = 8
"""Stretches of one climb in a row, each with new noise."""
_MOST_LABELS, _MOST_LABEL_VALUES, _MOST_PATHS = 4000, 1_000_000, 400
"""The stores keep between half as many and as many."""


def enter_climbs(memory: Memory, order: Order, climbs: list[Climb], mover: Mover) -> None:
    """Steps that keep failing are first made as short as the user's own."""
    stride = memory.stride
    for number, climb in zip(order.chosen, climbs, strict=True):
        if climb.failures_in_a_row >= _MOST_FAILURES:
            if stride == 1:
                raise InputError(mover.why_it_fails())
            memory.stride, climb = 1.0, replace(climb, failures_in_a_row=0)
        memory.climbs[number] = replace(climb, visits=memory.climbs[number].visits | climb.visits)
    over = [c.heights.max() for c in memory.climbs if c.is_over and c.barrier is not None]
    limit = min(over) + _OUTDONE if over else _HIGHEST_FILL
    for number, climb in enumerate(memory.climbs):
        if not climb.is_over and climb.heights.max() > limit:
            if not over:
                way = "from A to B" if climb.barrier is None else "from B back to A"
                raise InputError(
                    f"No way {way} was found below {limit:.0f} kT. Check that both conditions can "
                    "be met, and write them on the distances or angles that change. If only the "
                    "rate from A to B matters, set states.B.absorbing = true."
                )
            memory.climbs[number] = replace(climb, is_over=True, barrier=None, visits={})


def enter_round(memory: Memory, order: Order, stretches: list[Stretch]) -> None:
    estimate = memory.estimate
    assert estimate is not None
    ladder, tally = estimate.ladder, estimate.tally
    memory.walker_steps += len(stretches) * ladder.steps
    if estimate.settling:
        estimate.settling -= 1
        return
    memory.estimate_steps += len(stretches) * ladder.steps * (memory.phase == "estimate")
    counts = np.zeros((ladder.count, len(ladder.middles)), int)
    for each in stretches:
        window = each.window
        counts[window] += (
            own := np.bincount(ladder.bins_of(each.levels), minlength=counts.shape[1])
        )
        tally.squared_steps += own * each.squared_step
        is_sound = each.outcome in (Outcome.ACCEPTED, Outcome.AT_THE_CEILING)
        tally.stretches[:, window] += each.outcome is Outcome.FAILED, is_sound, 1
        tally.arrivals += each.came_from == IN_A, each.came_from == IN_B
        if window % 2 == order.amount % 2 and window + 1 < ladder.count:
            tally.swaps[:, window] += each.has_swapped_up, 1
        if each.start is not None:
            estimate.waiting.append(Pair(each.start, window, tally.rounds))
    tally.add_round(counts)


def enter_shots(memory: Memory, order: Order, pairs: list[Pair], dimension: int) -> None:
    estimate = memory.estimate
    assert estimate is not None
    tally, waiting = estimate.tally, estimate.waiting
    for number, pair in zip(order.chosen, pairs, strict=True):
        waiting[number] = pair
    if not all(pair.has_landed for pair in waiting):
        return
    for number, pair in enumerate(waiting, len(tally.pairs)):
        tally.shot_steps += (steps := sum(half.steps for half in pair.halves))
        if steps and not (pair.is_lost or pair.is_abandoned):
            in_b = sum(half.end == IN_B for half in pair.halves)
            label = [
                memory.coordinates,
                pair.walker[LEVEL],
                in_b,
                *position_of(pair.walker, dimension),
            ]
            memory.labels.offer(np.array(label), min(_MOST_LABELS, _MOST_LABEL_VALUES // dimension))
            if pair.is_reactive:
                path = np.vstack([np.full(dimension + 1, number), pair.trajectory()])
                tally.paths.offer(path, _MOST_PATHS)
    tally.pairs, estimate.waiting = tally.pairs + Landed.of(waiting, estimate.ladder), []
