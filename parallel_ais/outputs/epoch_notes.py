"""This module writes the remarks on a finished run in epochs. They do not affect its verdict."""

import math
from collections.abc import Iterator

from parallel_ais.estimation.checks.check import Figures
from parallel_ais.loop.epochs.begin import settings_without_effect
from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.epochs.orders import can_explore
from parallel_ais.loop.epochs.rehearsal import warmth_to_rehearse
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.outputs.notes import on_the_direction
from parallel_ais.outputs.places import about_a_trap
from parallel_ais.outputs.slow_sides import notes_on_wells

ONE_WAY = "B absorbs, so only k_ab is computed, and q is learnt only up to the barrier."


def notes_on(
    builder: ObjectiveBuilder, memory: Memory, figures: Figures, rough: list[str]
) -> Iterator[str]:
    limits, error = Limits.of(builder.policy), figures["relative_error"]
    yield from (*builder.problem.notes, *memory.notes)
    yield from notes_on_wells(memory.blueprint.wells, figures)
    yield from on_the_direction(limits.direction, builder.problem)
    if builder.problem.b.absorbing:
        yield ONE_WAY
    if figures["estimate_rounds"] and warmth_to_rehearse(memory) > 1:
        yield (
            "The run had no hot rehearsal, for want of force calls, time or training. So it may "
            "have missed an exit that starts steeply."
        )
    if memory.trap_is_known:
        yield about_a_trap(builder.problem, memory.trapped.rows[-1])
    if unused := settings_without_effect(builder):
        yield f"With an engine or an absorbing B, these have no effect: {', '.join(unused)}."
    if figures["estimate_rounds"] and not error <= limits.relative_error:
        reached = f"at a relative error of {error:.1%}, " * math.isfinite(error)
        text = f"The estimate ended {reached}short of the goal of {limits.relative_error:.1%}."
        if limits.ends_the_estimate(memory):
            text += " To go on, resume with a larger estimate.max_steps or estimate.time."
        elif not can_explore(memory, limits):
            text += " To go on, resume with a larger run.max_force_calls."
        yield text
    if rough:
        yield (
            f"q is rough ({', '.join(rough)}). The rates come from shots and do not rest on it. If "
            "you need q itself, ask for a smaller error, which gives it more to learn from."
        )
    if figures["time_step_order"] == 1 and figures["pairs"]:
        yield (
            "At a wall or a jump of the potential, the time step's error is of first order, and is "
            f"not in the error bar. Try dynamics.time_step = {figures['time_step'] / 4:.2g}."
        )
    if memory.failed_calls:
        yield f"{memory.failed_calls} force calls failed. One cause was: {memory.last_failure}."
    if (stretches := figures["non_finite_proposals"]) or figures["lost_pairs"]:
        yield (
            f"In the estimate, failed steps cost {stretches:.0f} stretches in the windows and "
            f"{figures['lost_pairs']} pairs of shots. If the system blew up, shorten "
            "dynamics.time_step."
        )
