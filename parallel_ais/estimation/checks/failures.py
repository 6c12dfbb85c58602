"""These checks ask whether steps that could not be taken may have changed the rates.

A walker whose step fails turns back, as if at a wall, and a shot ends in the nearer state. If the
failures have to do with where the atoms are, both change a rate by up to the share that was lost.
"""

from parallel_ais.estimation.checks.check import Check

MOST_LOST = 0.01
"""At most this share of a window's stretches may fail. This many pairs per reactive pair may fail
or be abandoned, since their unknown ends can move the flux by about that share."""
_LEAST_ACCEPTED = 0.5
"""A window must accept at least this share of its stretches. The test that refuses them is exact
only while their errors are small."""
_CURE = "Make the forces more robust, or shorten dynamics.time_step, and start a new run."


def _in_windows(lost_stretches: list[float] | None = None) -> str | None:
    if lost_stretches is None or max(lost_stretches) <= MOST_LOST:
        return None
    return (
        f"The forces failed in {max(lost_stretches):.1%} of the stretches of one window, so its "
        f"walkers may have been kept out of places that count. {_CURE}"
    )


def _in_shots(lost_pairs: int = 0, reactive_pairs: int = 0) -> str | None:
    if lost_pairs <= MOST_LOST * reactive_pairs:
        return None
    return (
        f"A step failed in {lost_pairs} pairs of shots, whose ends are thus unsure, and only "
        f"{reactive_pairs} pairs were reactive. {_CURE}"
    )


def _refused(acceptance: list[float]) -> str | None:
    if min(acceptance) >= _LEAST_ACCEPTED:
        return None
    return (
        f"One window accepts only {min(acceptance):.1%} of its stretches, since its force changes "
        "too quickly for the steps. Shorten dynamics.time_step, and start a new run."
    )


FAILED_STEPS = (Check("failed_steps", _in_windows), Check("failed_steps", _in_shots))
REFUSED_STRETCHES = (Check("acceptance", _refused),)
