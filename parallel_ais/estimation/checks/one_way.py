"""These checks ask whether the rate into an absorbing B is also one over the lifetime of A.

The flux is that of equilibrium, where trajectories come back from B too. If such a one can touch A
before it has come down from the barrier, its way back counts as a further transition. With an
absorbing B nothing comes back, so the rate is then too high. Shots that go on to the middle of A
prevent that, unless the barrier lies near that too, or the run has ended before it knew the middle.
"""

from parallel_ais.estimation.checks.check import Check

_FEWEST_WIDTHS = 3.0
"""Shots must end in A so many widths of its basin from the barrier. Over a shorter way, the basin's
own noise can carry a configuration on the barrier into A."""
_SHARP = 0.25
"""If more than this share of the pairs is reactive, the states' own function does decide them."""


def _too_wide(widths_to_the_barrier: float, reactive_along_the_states: float) -> str | None:
    if widths_to_the_barrier > _FEWEST_WIDTHS or reactive_along_the_states > _SHARP:
        return None
    return (
        f"Shots end in A only {widths_to_the_barrier:.1f} thermal widths from the barrier, so A "
        "may hold configurations that are already on their way to B, and the rate may be too high. "
        "Make A smaller, so that its rim lies near the middle of its basin."
    )


def _ended_on_the_rim() -> str:
    return (
        "The run ended on its first windows, whose shots stop at the rim of A. If A is wide, the "
        "rate is then too high. Resume the run with a larger budget."
    )


A_TOO_WIDE = Check("wide_state", _too_wide)
ENDED_ON_THE_RIM = Check("wide_state", _ended_on_the_rim)
