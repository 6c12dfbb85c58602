"""This module holds what a trial has found, and the judgements that all kinds of force share."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import in_words

GRADIENT, REPEATS, TIME_STEP, COST = "gradient", "repeats", "time step", "cost"
_NOISE = 0.01
"""Repeated forces may differ by this share of their change over a thermal step. More would act as a
second heat bath."""
_ENERGY_RANGE = 0.15
"""The total energy may vary by this share of the kinetic energy. A vibration gets there with 8
steps a period, and blows up with 3."""
_FEWEST_STEPS, _MOST_STEPS, _SECONDS = 20, 200, 10.0
"""A trial takes between the fewest and the most steps, as these seconds allow. Dear forces get two
periods of a bond to hydrogen, and cheap ones get ten times as many."""
_USUAL_CALLS = 1e5
"""A hop in a solid takes about so many force calls for a rate to 20%."""


class Finding(NamedTuple):
    trial: str
    passed: bool | None
    """The verdict is None where there is nothing to pass, or the trial could not be made."""
    text: str
    seconds: float = 0.0
    """In the finding on the cost, one call or one step takes so many seconds."""


def allowed_steps() -> Iterator[int]:
    """Yield the step numbers of a short trajectory, which ends early if the steps take long."""
    began = time.monotonic()
    for step in range(_MOST_STEPS):
        if step >= _FEWEST_STEPS and time.monotonic() - began > _SECONDS:
            return
        yield step


def repetition(first: Array, other: Array, again: Array) -> Finding:
    """Judge whether forces repeat, from those at a point, at one nearby, and at the first again."""
    if np.array_equal(first, again):
        return Finding(REPEATS, True, "The same positions give the same forces, bit for bit.")
    noise = np.linalg.norm(again - first) / (np.linalg.norm(other - first) or np.nan)
    text = f"The same positions give forces that differ by {noise:.1e} of a thermal change"
    if noise < _NOISE:
        return Finding(
            REPEATS, True, f"{text}. That is harmless, but runs will not repeat exactly."
        )
    return Finding(
        REPEATS, False, f"{text}. Converge them more tightly, and remove any noise or memory."
    )


def conservation(potential: Sequence[float], kinetic: Sequence[float], step: str) -> Finding:
    """Judge the energies along a trajectory without friction. `step` is the time step in words."""
    total, fix = np.add(potential, kinetic), "Shorten dynamics.time_step"
    if not np.isfinite(total).all():
        text = f"Without friction, the system blows up within {len(total)} steps of {step}."
        return Finding(TIME_STEP, False, f"{text} {fix}, or start from a minimised structure.")
    share = np.ptp(total) / max(kinetic)
    text = (
        f"Over {len(total) - 1} steps of {step} without friction, the total energy varies by "
        f"{100 * share:.2g}% of the kinetic energy."
        if share < 1
        else f"Over {len(total) - 1} steps of {step} without friction, the total energy runs away."
    )
    if share < _ENERGY_RANGE:
        return Finding(TIME_STEP, True, text)
    return Finding(TIME_STEP, False, f"{text} {fix}, or look for a jump in the energy.")


def seconds_of(call: Callable[[int], object], repeats: int = 3) -> float:
    """Return the shortest time of several calls. Each gets a new number, so no cache can answer."""
    times = []
    for number in range(repeats):
        began = time.perf_counter()
        call(number)
        times.append(time.perf_counter() - began)
    return min(times)


def cost_of_a_run(seconds_per_call: float) -> str:
    return (
        f"A typical hop in a solid needs about {_USUAL_CALLS:,.0f} force calls for an error of "
        f"20%, which would take {in_words(_USUAL_CALLS * seconds_per_call)} on one core. A "
        "molecule or a liquid needs several times as many."
    )


def cost_of_a_step(seconds: float, what: str = "A call") -> Finding:
    text = f"{what} takes {in_words(seconds)}. {cost_of_a_run(seconds)}"
    return Finding(COST, None, text, seconds)
