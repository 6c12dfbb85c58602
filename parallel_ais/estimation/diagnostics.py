"""From measured figures to a verdict. Every warning names the setting to change."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

Figures = dict[str, Any]
LARGEST_TRUSTED_CHANGE = 0.1


@dataclass(frozen=True)
class Finding:
    code: str
    message: str
    cured_by_time: bool = False
    """Whether a longer estimate may remove it."""


def _worst(values: Any, highest: bool = False) -> tuple[int, float]:
    values = np.nan_to_num(np.asarray(values, dtype=float))
    index = int(np.argmax(values) if highest else np.argmin(values))
    return index, float(values[index])


def _windows(figures: Figures) -> Iterator[Finding]:
    fixed, needed = figures["windows_fixed"], figures["windows_needed"]
    if fixed and needed and 3 * fixed < needed:
        # Such windows can overlap well, and all miss the barrier.
        yield Finding(
            "window_count",
            f"{fixed} windows cannot hold walkers on this barrier, which calls for about {needed}. "
            "Raise windows.count, or leave it unset.",
        )
    if not figures["overlap"]:
        return
    pair, overlap = _worst(figures["overlap"])
    if not figures["connected"]:
        yield Finding(
            "overlap",
            f"Windows {pair} and {pair + 1} do not overlap, so no result can be computed. "
            "Raise windows.count, or leave it unset.",
        )
    elif overlap < 0.005 or min(figures["swap_rate"]) < 0.01:
        yield Finding(
            "overlap",
            f"Windows barely overlap: {overlap:.2g} between {pair} and {pair + 1}, and the lowest "
            f"swap rate is {min(figures['swap_rate']):.2g}. "
            "Raise windows.count, or leave it unset.",
        )
    window, escaped = _worst(figures["escaped"], highest=True)
    if escaped > 0.5:
        yield Finding(
            "escaped",
            f"{escaped:.0%} of window {window}'s samples slid far outside it. "
            "Raise windows.count or windows.sharpness.",
        )
    if figures["round_trips"] < 10:
        yield Finding(
            "round_trips",
            f"Only {figures['round_trips']:.0f} replicas went from the first window to the last "
            "and back, so routes may have the wrong shares. "
            "Raise estimate.max_steps or estimate.time.",
            cured_by_time=True,
        )


def _moves(figures: Figures) -> Iterator[Finding]:
    window, lowest = _worst(figures["acceptance"])
    if lowest < 0.1:
        yield Finding(
            "acceptance",
            f"Window {window} accepts only {lowest:.1%} of its moves. "
            "Lower sampling.step_size, or leave it unset.",
        )
    if figures["step_size_fixed"] and min(figures["acceptance"]) > 0.99:
        yield Finding(
            "step_size",
            "Almost every move is accepted: the step is too small for walkers to explore. "
            "Raise sampling.step_size, or leave it unset.",
        )


def _statistics(figures: Figures) -> Iterator[Finding]:
    if not figures["connected"]:
        return
    longer = "Raise estimate.max_steps or estimate.time"
    window, effective = _worst(figures["effective_samples"])
    if effective < 100:
        message = f"Window {window} has only {effective:.0f} effective samples. {longer}."
        yield Finding("effective_samples", message, cured_by_time=True)
    if not figures["drift"] < 4:
        message = (
            f"The result moved by {figures['drift']:.1f} standard errors between the two halves of "
            f"the estimate, so the walkers were not in equilibrium. {longer}."
        )
        yield Finding("drift", message, cured_by_time=True)
    if not figures["group_disagreement"] < 6:
        message = (
            "Independent groups of walkers disagree persistently (variance ratio "
            f"{figures['group_disagreement']:.1f}): some are stuck. {longer}, or "
            "sampling.leapfrog_steps."
        )
        yield Finding("groups", message, cured_by_time=True)
    if not figures["relative_error"] < 0.25:
        message = (
            f"The relative error is {figures['relative_error']:.0%}, too large for the error bar "
            f"itself to hold. {longer}."
        )
        yield Finding("error", message, cured_by_time=True)


def _network(figures: Figures) -> Iterator[Finding]:
    more = "Raise training.iterations or leave it unset"
    change, misfit = figures["training_change"], figures["misfit"]
    if figures["training_iterations"] < 30 or change is None:
        yield Finding(
            "training",
            f"{figures['training_iterations']} training steps are too few to tell whether the "
            f"network has converged. {more}.",
        )
    elif not change < LARGEST_TRUSTED_CHANGE:
        yield Finding(
            "training",
            f"The network was still changing when training ended (by {change:.0%} of the loss), "
            f"so the result may be too high. {more}.",
        )
    if misfit is not None and not misfit < 0.45:
        yield Finding(
            "misfit",
            f"The network misses the committor equation by {misfit:.0%} of its terms, so the "
            f"rates are only upper bounds. {more}, or widen network.hidden.",
        )
    uneven = figures.get("uneven_flux", 0.0)
    if uneven > 0.05:
        yield Finding(
            "uneven_flux",
            "The flux differs from one level of q to the next, so it is too high by about "
            f"{uneven:.0%} or more. {more}, or widen network.hidden.",
            cured_by_time=uneven < 10 * figures["relative_error"] ** 2,
        )
    if figures.get("boundary_error", 0.0) > 0.02:
        yield Finding(
            "boundary",
            f"q misses its boundary values, which puts the rates off by "
            f"{figures['boundary_error']:.0%} or more. "
            "Raise objective.penalty, or use the default objective.",
        )
    for state in "AB":
        if figures.get(f"probability_in_{state.lower()}") == 0:
            yield Finding(
                "state_unvisited",
                f"No walker entered state {state}, so the rates describe its basin and not the "
                f"state as defined. Widen states.{state}.condition.",
            )


def _third_basin(figures: Figures) -> Iterator[Finding]:
    split = (
        "Raise training.iterations or leave it unset. If a long-lived basin lies between A and B, "
        "make it a state and study the two steps apart."
    )
    if (moved := figures["population_change"]) > 0.04:
        yield Finding(
            "populations",
            f"The last training cycle moved the share of time spent after A or after B by "
            f"{moved:.0%}, so k_ab and k_ba may be off by as much. {split}",
        )
    if (ripples := figures["ripples"]) > 0.04:
        yield Finding(
            "ripples",
            f"{ripples:.0%} of the flux comes from ripples where q should be flat, so the rates "
            f"are too high. {split}",
        )


def _tails(figures: Figures) -> Iterator[Finding]:
    for state, other, rate, safe in (("A", "B", "k_ab", "k_ba"), ("B", "A", "k_ba", "k_ab")):
        if (share := figures.get(f"tail_share_{state.lower()}", 0.0)) > 0.025:
            yield Finding(
                "tails",
                f"{share:.0%} of the time after a visit to {state} is spent near {other}, where "
                f"the loss hardly sees q. So {rate} and the free-energy difference may be far off; "
                f"the flux and {safe} are not affected. For {rate}, put states.{state} in a basin "
                f"of its own, and extend states.{other} over any basins beside it.",
            )


def findings(figures: Figures) -> list[Finding]:
    """A run is trusted when there are none."""
    checks = _windows, _moves, _statistics, _network, _third_basin, _tails
    return [found for check in checks for found in check(figures)]
