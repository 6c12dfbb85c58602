"""This module shows the rates, the passage times and the committors of several states."""

import csv
import io
import itertools
from typing import Any

import numpy as np

from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.markup import grid
from parallel_ais.outputs.report.figures import Captioned, canvas
from parallel_ais.outputs.report.variables import mark, places_of_states
from parallel_ais.outputs.wording import duration


def passage_times_table(result: dict[str, Any]) -> str:
    if not (times := result["passage_times"]):
        return ""
    names, unit = result["states"], result["units"].get("time", "")

    def cell(time: dict[str, float | None] | None) -> str:
        if time is None:
            return ""
        return "unknown or never" if time["value"] is None else duration(**time, unit=unit)

    rows = [[name, *(cell(row.get(other)) for other in names)] for name, row in times.items()]
    return "<h2>Mean passage times</h2>" + grid(["from", *(f"to {n}" for n in names)], rows)


def rates_as_csv(result: dict[str, Any]) -> bytes:
    """Return the numbers of the network's figure, which has no axes to read them from."""
    (table := csv.writer(text := io.StringIO(), lineterminator="\n")).writerow(
        ("from", "to", "rate", "stderr")
    )
    for name, row in result["rates"].items():
        table.writerows((name, other, k["value"], k["stderr"]) for other, k in row.items())
    return text.getvalue().encode()


def network_figure(result: dict[str, Any]) -> Captioned:
    names, populations = result["states"], result["populations"]
    angles = np.pi / 2 + np.pi / len(names) - 2 * np.pi * np.arange(len(names)) / len(names)
    places = dict(zip(names, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    figure, (axes,) = canvas(height=6.5)
    for number, (name, place) in enumerate(places.items()):
        share = f"\n{populations[name]['value']:.2g}" if populations else ""
        box = {"boxstyle": "circle,pad=0.6", "facecolor": f"C{number}", "alpha": 0.35}
        axes.text(
            *place,
            name + share,
            ha="center",
            va="center",
            weight="bold",
            bbox=box,
        )
    for name, other in itertools.permutations(names, 2):
        if not (rate := result["rates"].get(name, {}).get(other, {}).get("value")):
            continue
        start, way, colour = places[name], places[other] - places[name], f"C{names.index(name)}"
        aside = 0.05 * np.array([way[1], -way[0]]) / np.linalg.norm(way)
        start = start + aside
        width = 0.6 + 5 * rate / result["escape_rates"][name]["value"]
        arrow = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": 36, "shrinkB": 36}
        axes.annotate("", start + way, start, arrowprops=arrow, zorder=1)
        label = {"facecolor": "w", "edgecolor": colour, "pad": 2}
        axes.text(
            *(start + 0.33 * way + aside),
            f"{rate:.2g}",
            ha="center",
            va="center",
            size=9,
            bbox=label,
        )
    x, y = np.transpose(list(places.values()))
    axes.set(xlim=(x.min() - 0.3, x.max() + 0.3), ylim=(y.min() - 0.25, y.max() + 0.25), aspect=1)
    axes.axis("off")
    caption = (
        "The states with their populations, and the rates between them. An arrow is as wide as its "
        "share of the escapes from its state."
    )
    return "network", caption, figure


def committors_figure(run: Run, axes_: list[int]) -> Captioned:
    """Draw the committors at the samples, which lie in each basin and on its barriers."""
    x = np.vstack([each.samples["x"] for each in run.states.values()])
    committors, names = run.committors(x), [run.problem.coordinates[axis] for axis in axes_]
    columns = min(len(committors), 2 + (len(committors) != 4))
    rows = -(-len(committors) // columns)
    figure, plots = canvas(columns, rows, 3.4 * rows)
    for plot in plots[len(committors) :]:
        plot.axis("off")
    for plot, (name, q) in zip(plots, committors.items(), strict=False):
        height = x[:, axes_[1]] if len(axes_) > 1 else q
        dots = plot.scatter(x[:, axes_[0]], height, 2, q, cmap="viridis", vmin=0, vmax=1)
        plot.set(xlabel=names[0], ylabel=[*names, "committor"][1])
        plot.set_title(name)
        for state, place in places_of_states(run):
            mark(plot, state, *place[axes_])
    figure.colorbar(dots, ax=plots, label="committor")
    return "committors", "The chance that each state is the next to be reached.", figure
