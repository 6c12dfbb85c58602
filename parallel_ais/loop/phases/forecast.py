"""What a run that is still training will cost at least. Nothing that is computed depends on it."""

import itertools

from parallel_ais.config.choices import Goal
from parallel_ais.loop.phases.transitions import Phases

_CHUNKS_AT_LEAST = 16 * 3 + 5
"""This pays for equilibration and for the shortest estimate, with shots that cost twice as much."""


def least_calls_to_come(phases: Phases, goal: Goal) -> float:
    """The force calls of the cycles before training can end, and of the shortest estimate."""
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
