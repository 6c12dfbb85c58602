"""This module plots a run's history, free energy, windows and shooting test."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parallel_ais.arrays import Array

Captioned = tuple[str, str, Figure]
"""This holds a file stem, a caption and a figure."""


def canvas(columns: int = 1, rows: int = 1, height: float = 3.6) -> tuple[Figure, Array]:
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def numbers(values: Any) -> Array:
    """JSON's null becomes NaN, which plots leave out."""
    return np.array(values, dtype=float)


def history(rows: list[dict[str, str]]) -> Captioned:
    """Plot the loss and the error of the estimate. A run in epochs records no loss."""
    has_losses = any(row["loss"] for row in rows)
    figure, (*left, right) = canvas(1 + has_losses)
    for axes in left:
        for phase in dict.fromkeys(row["phase"] for row in rows):
            part = [(r["iteration"], r["loss"] or "nan") for r in rows if r["phase"] == phase]
            axes.plot(*numbers(part).T, ".", markersize=3, label=phase)
        axes.set(xlabel="iteration", ylabel="loss")
        axes.legend()
    errors = [(row["walker_steps"], row["relative_error"]) for row in rows if row["relative_error"]]
    if errors:
        right.semilogy(*numbers(errors).T, ".-")
    right.set(xlabel="walker-steps", ylabel="relative error")
    start = "The loss of each iteration, and the" if has_losses else "The"
    return "loss", f"{start} error of the estimate.", figure


def profile(result: dict[str, Any]) -> Captioned:
    figure, (axes,) = canvas()
    z, value, stderr = (numbers(result["free_energy_profile"][k]) for k in ("z", "value", "stderr"))
    value = value - value.min(initial=np.inf)
    axes.errorbar(z, value, stderr, linewidth=1.2, elinewidth=0.8, label="free energy")
    for text, place in (("← A", 0.03), ("B →", 0.97)) if "k_ab" in result else ():
        axes.text(place, 0.92, text, ha="center", weight="bold", transform=axes.transAxes)
    for edge in result["windows"]["knots"][1:-1]:
        axes.axvline(edge, color="0.85", linewidth=0.5, zorder=0)
    axes.set(xlabel="network output z", ylabel="free energy / kT")
    return (
        "free-energy",
        "Free energy with one standard error. Grey lines are window edges.",
        figure,
    )


def windows(result: dict[str, Any]) -> Captioned:
    figure, (left, right) = canvas(2)
    measured = result["diagnostics"]
    for name, shift in (("overlap", 0.5), ("swap_rate", 0.5), ("acceptance", 0.0)):
        values = numbers(measured[name])
        left.plot(np.arange(len(values)) + shift, values, ".-", label=name.replace("_", " "))
    left.set(xlabel="window", ylim=(0, 1))
    left.legend()
    right.semilogy(np.fmax(numbers(measured["effective_samples"]), 1), ".-")
    right.set(xlabel="window", ylabel="effective samples")
    for axes in (left, right):
        axes.locator_params(axis="x", integer=True)
    caption = f"Overlap and swaps. Replicas made {measured['round_trips']:.0f} round trips."
    return "windows", caption, figure


def validation(content: dict[str, Any]) -> Captioned:
    figure, (left, right) = canvas(2)
    rows = [row for row in content["levels"] if row["observed"] is not None]
    left.plot([0, 1], [0, 1], color="0.7")
    for row in rows:
        left.vlines(row["predicted"], *row["interval"], color="C0")
        left.plot(row["predicted"], row["observed"], "o", color="C0", markersize=4)
    left.set(xlabel="predicted q", ylabel="share of shots that reached B")
    if rows:
        middle = min(rows, key=lambda row: abs(row["level"] - 0.5))
        right.hist(middle["fractions"], bins=np.linspace(-0.025, 1.025, 22))
        right.set(
            xlabel=f"share that reached B from q = {middle['level']:g}", ylabel="configurations"
        )
        right.set_title(f"RMS error beyond binomial noise: {middle['excess_spread']:.3f}", size=10)
    shots, lost = (sum(row[key] for row in content["levels"]) for key in ("shots", "timed_out"))
    caption = f"Unbiased shots, with 95% binomial intervals. {lost} of {shots} timed out."
    if (bias := content["flux_bias"]) and bias["stderr"] is not None:
        caption += (
            f" The network's error adds {bias['value']:.1%} ± {bias['stderr']:.1%} to the flux."
        )
    return "validation", caption, figure
