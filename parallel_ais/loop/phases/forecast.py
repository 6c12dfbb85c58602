"""The forecast is the least that a run in training will still cost. No result depends on it."""

import itertools

from parallel_ais.config.choices import Goal
from parallel_ais.estimation.accumulator import FEWEST_CHUNKS
from parallel_ais.loop.phases.transitions import Phases

_CHUNKS_AT_LEAST = 3 * FEWEST_CHUNKS + 5
"""These chunks pay for equilibration and the shortest estimate, whose shots cost twice as much."""


def least_calls_to_come(phases: Phases, goal: Goal) -> float:
    """Return the force calls of the cycles until training can end, and the shortest estimate."""
    progress, choices, schedule = phases.progress, phases.choices, phases.schedule
    plan, rounds = progress.plan, 0
    for cycle in map(schedule.cycle, itertools.count(progress.cycle)):
        done = progress.step if cycle.index == progress.cycle and plan.phase == "training" else 0
        rounds += (cycle.length - done) * cycle.rounds(choices.training_rounds)
        if schedule.may_end_after(cycle) or schedule.may_pause_after(cycle, shift=0.0):
            break
    per_round = plan.windows.count * choices.walkers * plan.steps_per_round
    estimate = per_round * _CHUNKS_AT_LEAST * choices.chunk_rounds
    return per_round * rounds + min(estimate, goal.max_steps)
