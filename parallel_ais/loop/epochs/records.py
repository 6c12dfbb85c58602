"""The root enters the ranks' work in its memory with these functions."""

import math
from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.estimation.assessment import Assessment
from parallel_ais.estimation.crossings import Landed
from parallel_ais.loop.epochs.begin import sizes_of
from parallel_ais.loop.epochs.orders import Order
from parallel_ais.loop.epochs.stages import Stretch
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.history import PHASES
from parallel_ais.movers.contract import LEVEL, Mover, Outcome, position_of
from parallel_ais.movers.shots import STEPS
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.progress import nearest_alternative
from parallel_ais.problems.states import contains
from parallel_ais.sampling.climbs import Climb
from parallel_ais.sampling.two_way import Batch

_HIGHEST_FILL, _OUTDONE = 150.0, 7.0
"""Both are in kT. No rate lies beyond hills as high as the first. A climb has lost once its hills
are higher than a finished climb's by the second."""
_MOST_FAILURES = 8
"""A climb's steps are too long once this many stretches fail in a row, each with new noise."""
_TRAPPED, _SIGHTINGS = 5e4, 5000
"""A shot counts as trapped after the first number of steps, since diffusion to a state takes far
fewer. The trap is known after the second number of sightings. Those are about a thousand steps
apart, so by then it has cost as much as a whole run without one."""
_RECORDED, _RECORDED_VALUES = 4, 1500
"""Once the store of paths is full, the first number of a batch's pairs are recorded. Before that,
pairs times coordinates may reach the second."""
_SNAPSHOTS, _SNAPSHOT_VALUES = (24, 128), 100_000
"""The store's capacity is the second number of coordinates, within this range of snapshots."""
_MOST_ROWS, _MOST_VALUES, _MOST_PATHS = 4000, 1_000_000, 400
"""These cap a store's rows, its coordinates, and the paths. A full store drops half of them."""


def enter_climbs(memory: Memory, order: Order, climbs: list[Climb], mover: Mover) -> None:
    """Store the climbs. Steps that keep failing are first made shorter, if they can be."""
    assert memory.steps is not None
    shorter = mover.shorter(memory.steps)
    for number, climb in zip(order.chosen, climbs, strict=True):
        if climb.failures_in_a_row >= _MOST_FAILURES:
            if shorter is None:
                raise InputError(mover.why_it_fails())
            memory.steps, climb = shorter, replace(climb, failures_in_a_row=0)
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


def enter_round(memory: Memory, order: Order, stretches: list[Stretch], dimension: int) -> None:
    estimate = memory.estimate
    assert estimate is not None
    ladder, tally = estimate.ladder, estimate.tally
    memory.walker_steps += (steps := ladder.count * tally.walkers * ladder.steps)
    if estimate.settling:
        estimate.settling -= 1
        return
    memory.estimate_steps += steps * (memory.phase == "estimate")
    counts = np.zeros((len(stretches[0].visits), ladder.count, len(ladder.middles)), int)
    recorded = _RECORDED if tally.paths.every > 1 else max(_RECORDED_VALUES // dimension, _RECORDED)
    for each in stretches:
        window, (walkers, levels, squared_steps, outcomes) = each.window, each.moved
        bins = ladder.bins_of(levels)
        np.add.at(counts[:, window], (np.arange(len(bins))[:, None], bins), 1)
        np.add.at(tally.squared_steps, bins, squared_steps[:, None])
        failed, stretches_tried = outcomes[Outcome.FAILED], outcomes.sum()
        sound = stretches_tried - failed - outcomes[Outcome.REFUSED]
        tally.stretches[:, window] += failed, sound, stretches_tried
        tally.wall_hits += int(outcomes[Outcome.AT_A_WALL])
        tally.arrivals += each.arrivals
        if window % 2 == order.amount % 2 and window + 1 < ladder.count:
            tally.swaps[:, window] += each.swaps_up, len(levels)
        if len(walkers):
            batch = Batch.starting(walkers, window, tally.rounds, ladder, dimension, recorded)
            estimate.waiting.append(batch)
    counts[..., ladder.middles > ladder.ceiling] = 0  # a walker gets there only by being seated
    if order.takes_a_snapshot:
        positions = np.array([each.positions for each in stretches])
        most = int(np.clip(_SNAPSHOT_VALUES // positions.size, *_SNAPSHOTS))
        tally.snapshots.offer(positions.reshape(ladder.count, -1, dimension), most)
    else:
        tally.snapshots.pass_over()
    tally.add_round(counts, np.concatenate([each.visits for each in stretches]))


def enter_shots(
    memory: Memory, order: Order, batches: list[Batch], problem: Problem, steps_per_look: int
) -> None:
    estimate, d = memory.estimate, problem.dimension
    most = min(_MOST_ROWS, _MOST_VALUES // d)
    assert estimate is not None and memory.steps is not None
    tally, waiting = estimate.tally, estimate.waiting
    for number, batch in zip(order.chosen, batches, strict=True):
        waiting[number] = batch
        if not memory.cold_steps:
            memory.trapped.offer_all(batch.still_flying_after(_TRAPPED), most)
    memory.trap_is_known = memory.trapped.offered >= _SIGHTINGS
    if not all(batch.has_landed for batch in waiting):
        return
    landed, first = Landed.joined([Landed.of(batch) for batch in waiting]), len(tally.pairs)
    steps = np.concatenate([batch.column(STEPS).sum(1) for batch in waiting])
    is_sound = (steps > 0) & ~landed.is_lost & ~landed.is_abandoned
    walkers = np.vstack([batch.walkers for batch in waiting])
    _enter_labels(memory, walkers[is_sound], landed.in_b[is_sound], problem)
    descents = np.vstack([batch.descents(steps_per_look) for batch in waiting])
    memory.descents.offer_all(descents, most // 4)

    reactive, block = np.flatnonzero(landed.in_b == 1), len(waiting[0].walkers)
    ends = np.vstack(
        [b.ends(reactive[reactive // block == n] % block) for n, b in enumerate(waiting)]
    )
    sizes = sizes_of(problem, memory.blueprint)
    landed.alternative[reactive] = nearest_alternative(problem, sizes, ends[:, -1].T)
    rows = np.column_stack([first + reactive, ends.reshape(-1, 3 * d)])
    tally.ends.offer_all(rows, most)
    for pair in reactive[is_sound[reactive]].tolist():
        if (batch := waiting[pair // block]).is_recorded(pair % block):
            path = batch.trajectory(pair % block, steps_per_look, memory.steps.time_covered)
            path[:, 0] = problem.dynamics.true_times(path[:, 0], path[:, 1:].T)
            tally.paths.offer(np.vstack([np.full(d + 1, first + pair), path]), _MOST_PATHS)
    tally.pairs, tally.batches = Landed.joined([tally.pairs, landed]), tally.batches + len(waiting)
    tally.shot_steps, estimate.waiting = tally.shot_steps + int(steps.sum()), []


def _enter_labels(memory: Memory, walkers: Array, in_b: Array, problem: Problem) -> None:
    """Store labels, except those between A's rim and its core, where q is 0 whatever a pair did."""
    x = position_of(walkers, problem.dimension)
    number = -memory.coordinates if memory.cold_steps else memory.coordinates
    labels = np.column_stack([np.full(len(x), number), walkers[:, LEVEL], in_b, x])
    if len(x):
        labels = labels[~contains(problem.a.region, x.T)]
    memory.labels.offer_all(labels, min(_MOST_ROWS, _MOST_VALUES // problem.dimension))


def enter_epoch(memory: Memory, found: Assessment | None) -> None:
    """Add a row to the history. Without an assessment, it is the row of the climbs."""
    assert memory.estimate is not None
    phase, figures = "warm-up", [math.nan] * 3
    if found:
        phase, seen = memory.phase, found.figures
        lowest = min(seen["swap_rate"], default=math.nan)
        figures = [float(np.mean(seen["acceptance"])), lowest, memory.relative_error]
    first = len(memory.history), PHASES.index(phase), memory.walker_steps, math.nan
    memory.history.append([*first, memory.estimate.ladder.count, *figures])
