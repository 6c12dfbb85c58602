"""This module shows the exits in a table, and draws each one's start, transition state and end."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from parallel_ais.arrays import Array
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.markup import grid
from parallel_ais.outputs.report.figures import Captioned, canvas
from parallel_ais.outputs.wording import exit_in_words, rate_in_words, with_error
from parallel_ais.problems.hops import Hops, elements_of
from parallel_ais.problems.problem import Problem

_FRAMES = "start", "transition_state", "end"
_MOST_DRAWN = 8
"""At most this many exits are drawn. The table has them all."""


def exits_table(result: dict[str, Any]) -> str:
    per, is_named = result["units"].get("time"), "parts" in result
    rows = [
        (
            str(number),
            rate_in_words(way["rate"], per),
            with_error(**way["share"]),
            str(way["pairs"]),
            exit_in_words(way, is_named),
        )
        for number, way in enumerate(result["exits"], 1)
    ]
    return "<h2>Exits</h2>" + grid(("exit", "rate", "share", "paths seen", "what happens"), rows)


def _positions(problem: Problem, frames: Array, atoms: int) -> Array:
    """Return the shape (frames, atoms, 3), without drift and with the flattest direction last."""
    if on_sites := Hops.of(problem):
        x = on_sites.sites.places[on_sites.present] + np.array([on_sites.gaps(f) for f in frames])
    else:
        x = frames.reshape(len(frames), atoms, -1)
        x = x - x.mean(1, keepdims=True)
    x = np.pad(x, ((0, 0), (0, 0), (0, 3 - x.shape[2])))
    return x[:, :, np.argsort(-np.ptp(x[0], axis=0), kind="stable")]


def _draw_atoms(axes: Axes, x: Array, start: Array, elements: list[str]) -> None:
    """Higher atoms are larger and lie on top. A line leads to each from where it began."""
    order, kinds = np.argsort(x[:, 2]), np.unique(elements, return_inverse=True)[1]
    height = (x[:, 2] - x[:, 2].min()) / (np.ptp(x[:, 2]) or 1.0)
    sizes = (0.4 + 0.6 * height) * 2500 / max(len(x), 12)
    colours = [f"C{number}" for number in kinds[order]]
    axes.scatter(x[order, 0], x[order, 1], sizes[order], colours, edgecolors="w")
    for here, there in zip(start, x, strict=True):
        axes.plot(*np.array([here, there]).T[:2], color="k", linewidth=1.2)
    axes.set(aspect="equal", xticks=[], yticks=[])
    axes.margins(0.15)


def _of_atoms(problem: Problem, ways: list[dict[str, Any]], elements: list[str]) -> Captioned:
    figure, grid_ = canvas(len(_FRAMES), len(ways), 0.4 + 2.4 * len(ways))
    for number, (way, row) in enumerate(zip(ways, grid_.reshape(len(ways), -1), strict=True), 1):
        frames = _positions(problem, np.array([way[name] for name in _FRAMES]), len(elements))
        for axes, x, name in zip(row, frames, _FRAMES, strict=True):
            _draw_atoms(axes, x, frames[0], elements)
            axes.update_datalim(frames[:, :, :2].reshape(-1, 2))
            axes.autoscale_view()
            axes.set_title(name.replace("_", " ") * (number == 1), size=10)
        row[0].set_ylabel(f"exit {number}, {way['share']['value']:.0%}")
    caption = "One escape by each exit. Colours are elements, and lines show how the atoms moved."
    return "exits", caption, figure


def _of_coordinates(problem: Problem, ways: list[dict[str, Any]], axes_: list[int]) -> Captioned:
    is_plane = problem.dimension == 2
    figure, plots = canvas(1 if is_plane else len(_FRAMES), height=4.5 if is_plane else 3.2)
    for number, way in enumerate(ways, 1):
        frames = np.array([way[name] for name in _FRAMES])
        if is_plane:
            plots[0].plot(*frames.T[axes_], "o:", label=f"exit {number}")
            plots[0].set(xlabel=problem.coordinates[axes_[0]], ylabel=problem.coordinates[axes_[1]])
            continue
        for plot, x, name in zip(plots, frames, _FRAMES, strict=True):
            plot.plot(np.arange(len(x)) + 1, x, ".-", label=f"exit {number}")
            plot.set(xlabel="number of the coordinate", title=name.replace("_", " "))
            plot.locator_params(axis="x", integer=True)
            if plot is not plots[0] and number == 1:
                plot.sharey(plots[0])
    plots[0].legend(fontsize=8)
    return (
        "exits",
        "The start, the transition state and the end of one escape by each exit.",
        figure,
    )


def exits_figure(run: Run, axes: list[int]) -> Captioned:
    ways = run.result["exits"][:_MOST_DRAWN]
    if elements := elements_of(run.problem):
        return _of_atoms(run.problem, ways, elements)
    return _of_coordinates(run.problem, ways, axes)
