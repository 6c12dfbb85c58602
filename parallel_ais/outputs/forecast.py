"""How long a run has to go, from its pace so far. Nothing that is computed depends on it."""

import itertools

from parallel_ais.config.choices import Choices, Goal
from parallel_ais.engine.state import Progress
from parallel_ais.errors import in_words
from parallel_ais.training.schedule import Cycle, Schedule

_CHUNKS_AT_LEAST = 16 * 3 + 5
"""The shortest estimate with shots that cost twice as much, and the equilibration before it."""
_WORTH_SAYING = 120.0
"""In seconds, for the longest that the run may take."""


def before_the_estimate(
    progress: Progress, choices: Choices, schedule: Schedule, goal: Goal, seconds_per_step: float
) -> str | None:
    plan = progress.plan
    totals: list[tuple[Cycle, int]] = []
    per_round = seconds_per_step * plan.windows.count * choices.walkers * plan.steps_per_round
    for index in itertools.count(progress.cycle):
        cycle = schedule.cycle(index)
        done = progress.step if index == progress.cycle and plan.phase == "training" else 0
        so_far = totals[-1][1] if totals else 0
        totals.append(
            (cycle, so_far + (cycle.length - done) * cycle.rounds(choices.training_rounds))
        )
        if cycle.last:
            break
    least = per_round * next(
        count
        for cycle, count in totals
        if schedule.may_end_after(cycle) or schedule.may_pause_after(cycle, shift=0.0)
    )
    most = per_round * totals[-1][1]
    estimate = per_round * _CHUNKS_AT_LEAST * choices.chunk_rounds
    estimate = min(estimate, goal.seconds, seconds_per_step * goal.max_steps)
    if most + estimate < _WORTH_SAYING:
        return None
    span = in_words(most) if least == most else f"{in_words(least)} to {in_words(most)}"
    return (
        f"A walker's step takes {in_words(seconds_per_step)} of wall time. Expect {span} of "
        f"training, and then an estimate of at least {in_words(estimate)}."
    )


def seconds_left(progress: Progress, goal: float) -> float | None:
    """Of the estimate, if its error falls as the root of the time."""
    if progress.plan.phase != "estimate" or not progress.relative_error > goal:
        return None
    return progress.estimate_seconds * ((progress.relative_error / goal) ** 2 - 1)
