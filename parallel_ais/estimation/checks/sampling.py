"""These checks ask whether the samples are in equilibrium and are enough, and name a cure."""

import numpy as np

from parallel_ais.estimation.checks.check import LONGER, Check, unmeasured

_MOST_WINDOW_SHORTFALL = 3
"""With a third of the windows that the barrier calls for, all may overlap and yet miss it."""
_LEAST_OVERLAP, _LEAST_SWAP_RATE = 0.005, 0.01
"""Below this overlap or swap rate, the ratio of two windows' weights rests on a few samples."""
_MOST_ESCAPED = 0.5
"""If a larger share of its samples escapes, a window mostly samples a place that is not its own."""
FEWEST_ROUND_TRIPS = 10
"""Routes get their shares from replicas that cross the ladder, and fewer are no statistics."""
_ACCEPTANCE_RANGE = 0.1, 0.99
"""Tuning keeps the share of accepted moves far from both ends of this range. Below it walkers stand
still, and above it they creep."""
_FEWEST_EFFECTIVE_SAMPLES = 100
"""With so many independent samples, a window's means are known to a tenth of their spread."""
_MOST_DRIFT, _MOST_GROUP_DISAGREEMENT = 4, 3.5
"""The drift is in standard errors, and the groups' disagreement is a ratio of variances. Chance all
but never reaches either limit: sound runs have a ratio below 2.5. A looser limit would let a run
that waits for these checks slip under it, while a deep basin is still filling."""
_LARGEST_ERROR = 0.25
"""The jackknife takes the estimate as linear in its noise, which fails at larger errors."""
_MORE_WINDOWS = "Raise windows.count, or leave it unset."


def _window_count(windows_fixed: int | None, windows_needed: int | None) -> str | None:
    if windows_fixed and windows_needed and _MOST_WINDOW_SHORTFALL * windows_fixed < windows_needed:
        return (
            f"{windows_fixed} windows cannot hold walkers on this barrier, which calls for about "
            f"{windows_needed}. {_MORE_WINDOWS}"
        )
    return None


def _overlap(connected: bool, overlap: list[float], swap_rate: list[float]) -> str | None:
    if not overlap:
        return None if connected else unmeasured("overlap", "the window's means")
    pair = int(np.argmin(overlap))
    if not connected:
        return (
            f"Windows {pair} and {pair + 1} do not overlap, so no result can be computed. "
            f"{_MORE_WINDOWS}"
        )
    if overlap[pair] < _LEAST_OVERLAP or min(swap_rate) < _LEAST_SWAP_RATE:
        return (
            f"Windows barely overlap: {overlap[pair]:.2g} between {pair} and {pair + 1}, and the "
            f"lowest swap rate is {min(swap_rate):.2g}. {_MORE_WINDOWS}"
        )
    return None


def _escaped(escaped: list[float]) -> str | None:
    if max(escaped) <= _MOST_ESCAPED:
        return None
    return (
        f"{max(escaped):.0%} of window {np.argmax(escaped)}'s samples slid far outside it. "
        "Raise windows.count or windows.sharpness."
    )


def _given_up(training_given_up: bool = False) -> str | None:
    if not training_given_up:
        return None
    return (
        "The network is not learning: the windows kept losing track of it, so training was given "
        "up, and their weights may be far off. Most often the barrier depends on something that "
        "the network does not see, or lies far from the first paths. Add it to features.formulas, "
        "or give system.path."
    )


def _round_trips(round_trips: float) -> str | None:
    if round_trips >= FEWEST_ROUND_TRIPS:
        return None
    return (
        f"Walkers made only {round_trips:.0f} trips between a basin and the barrier, so routes may "
        f"have the wrong shares. {LONGER}."
    )


def _stuck(stuck_walkers: int) -> str | None:
    """Many walkers may travel the ladder by one exit, while a few stay for good in another, or
    behind a pass that the windows do not know."""
    if not stuck_walkers:
        return None
    return (
        f"{stuck_walkers} walkers have not come down from the barrier for half of the estimate, so "
        f"an exit may have the wrong share, or be missing. {LONGER}. If they stay, add what "
        "tells the exits apart to features.formulas, or run each exit as a B of its own."
    )


def _acceptance(acceptance: list[float]) -> str | None:
    if min(acceptance) >= _ACCEPTANCE_RANGE[0]:
        return None
    return (
        f"Window {np.argmin(acceptance)} accepts only {min(acceptance):.1%} of its moves. "
        "Lower sampling.step_size, or leave it unset."
    )


def _step_size(step_size_fixed: bool, acceptance: list[float]) -> str | None:
    if not step_size_fixed or min(acceptance) <= _ACCEPTANCE_RANGE[1]:
        return None
    return (
        "Almost every move is accepted: the step is too small for walkers to explore. "
        "Raise sampling.step_size, or leave it unset."
    )


def _effective_samples(effective_samples: list[float]) -> str | None:
    window, fewest = np.argmin(effective_samples), min(effective_samples)
    if fewest >= _FEWEST_EFFECTIVE_SAMPLES:
        return None
    return f"Window {window} has only {fewest:.0f} effective samples. {LONGER}."


def _drift(drift: float) -> str | None:
    if drift < _MOST_DRIFT:
        return None
    return (
        f"The result moved by {drift:.1f} standard errors between the two halves of the "
        f"estimate, so the walkers were not in equilibrium. {LONGER}."
    )


def _groups(group_disagreement: float) -> str | None:
    if group_disagreement < _MOST_GROUP_DISAGREEMENT:
        return None
    return (
        "Independent groups of walkers disagree persistently (variance ratio "
        f"{group_disagreement:.1f}): some are stuck. {LONGER}, or sampling.leapfrog_steps."
    )


def _error(relative_error: float) -> str | None:
    if relative_error < _LARGEST_ERROR:
        return None
    return (
        f"The relative error is {relative_error:.0%}, too large for the error bar itself to "
        f"hold. {LONGER}."
    )


OVERLAP = Check("overlap", _overlap)
ROUND_TRIPS = Check("round_trips", _round_trips, cured_by_time=True)
STUCK = Check("stuck_walkers", _stuck, cured_by_time=True)
DRIFT = Check("drift", _drift, cured_by_time=True)
ERROR = Check("error", _error, cured_by_time=True)
WINDOWS = Check("not_learning", _given_up), Check("window_count", _window_count), OVERLAP
LADDER = Check("escaped", _escaped), ROUND_TRIPS
MOVES = Check("acceptance", _acceptance), Check("step_size", _step_size)
STATISTICS = (
    Check("effective_samples", _effective_samples, cured_by_time=True),
    DRIFT,
    Check("groups", _groups, cured_by_time=True),
    ERROR,
)
