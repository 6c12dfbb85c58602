"""This module plots a sweep's rates against its key, or against 1 / kT for a temperature."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from parallel_ais.outputs.report.figures import canvas
from parallel_ais.outputs.report.saving import save_pictures
from parallel_ais.outputs.wording import with_error
from parallel_ais.sweeps.plan import label_of


def _places(summary: dict[str, Any], axes: Axes) -> list[float]:
    points, unit = summary["points"], summary["units"].get("energy")
    if summary["arrhenius"] is not None:
        axes.set_xlabel(f"1 / kT, per {unit}" if unit else "1 / kT")
        return [point["beta"] for point in points]
    axes.set_xlabel(summary["key"])
    values = [point["value"] for point in points]
    if all(type(value) in (int, float) for value in values):
        return values
    axes.set_xticks(range(len(values)), [label_of(value)[-24:] for value in values])
    return list(range(len(values)))


def write_plot(folder: Path, summary: dict[str, Any], rates: list[str]) -> None:
    """An objective that has no rates shows its first quantity."""
    figure, (axes,) = canvas(height=4.6)
    places, points, units = _places(summary, axes), summary["points"], summary["units"]
    names = rates or [name for point in points for name in point["estimates"]][:1]
    for number, name in enumerate(names):
        entries = zip(places, (point["estimates"].get(name) for point in points), strict=True)
        rows = [(x, k["value"], k["stderr"]) for x, k in entries if k and k["value"]]
        if not rows:
            continue
        (x, value, stderr), label = np.transpose(rows), name
        if fit := (summary["arrhenius"] or {}).get(name):
            energy, ends = fit["activation_energy"], np.array([x.min(), x.max()])
            # The fit passes through this point, and its prefactor may be too large for a number.
            middle, level = np.average([x, np.log(value)], 1, (value / stderr) ** 2)
            line = np.exp(level - energy["value"] * (ends - middle))
            axes.plot(ends, line, color=f"C{number}", linewidth=1)
            label += f", E = {with_error(**energy)} {units.get('energy', '')}".replace("+-", "±")
        axes.errorbar(x, value, stderr, fmt="o", color=f"C{number}", capsize=3, label=label)
    if axes.containers:
        axes.legend()
    if rates:
        axes.set(yscale="log", ylabel=f"rate per {units['time']}" if "time" in units else "rate")
    save_pictures(figure, folder / "sweep")
