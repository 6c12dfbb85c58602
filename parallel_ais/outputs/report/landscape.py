"""This module draws the solution over the potential, and configurations along the transition."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.report.figures import Captioned, canvas
from parallel_ais.outputs.report.variables import mark, places_of_states
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains

_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
_MOST_TRIED = 64
"""The two dihedrals that differ most between the states are sought among this many."""


def chosen_axes(problem: Problem, names: Sequence[str] | None) -> list[int]:
    """Return the axes of the named coordinates, or else the two that differ most from A to B."""
    if names and set(names) <= set(problem.coordinates):
        return [problem.coordinates.index(name) for name in names]
    gap = np.abs(problem.b.start - problem.a.start) / problem.dynamics.root_mobility
    return sorted(np.argsort(-gap, kind="stable")[:2].tolist())


def chosen_plane(run: Run, names: Sequence[str] | None) -> list[str]:
    """Choose up to two variables for the paths and the free energy. The user's own come first."""
    problem, measures = run.problem, run.measures
    if names is None:
        if measures.plain == problem.coordinates and len(measures.names) < 2:
            return [problem.coordinates[axis] for axis in chosen_axes(problem, None)]
        starts = np.column_stack([problem.a.start, problem.b.start])

        def likeness(dihedral: str) -> float:
            return float(np.cos(np.ptp(measures.values(dihedral, starts, {}))))

        return list(measures.names or sorted(measures.plain[:_MOST_TRIED], key=likeness))[:2]
    for name in names:
        if name not in (known := [*problem.coordinates, *measures.names]):
            raise InputError(f"There is no coordinate '{name}'. {suggestion(name, known)}")
    if len(set(names)) != 2:
        raise InputError("--coordinates takes two different names.")
    return list(names)


def _ticks(problem: Problem, x: Array, axis: int, count: int) -> Array:
    low, high = np.quantile(x[:, axis], [0.0005, 0.9995])
    margin = 0.1 * (high - low) or 1.0
    low, high = (
        max(low - margin, problem.space.lower[axis]),
        min(high + margin, problem.space.upper[axis]),
    )
    return np.linspace(low, high, count)


def _energy(problem: Problem, points: Array) -> Array:
    energy = problem.beta * problem.potential.field(points)[0]
    energy = np.where(np.isfinite(energy), energy, np.nan)
    return energy - np.nanmin(energy)


def _line(run: Run, x: Array) -> Captioned:
    problem, name = run.problem, run.objective.solution_name
    figure, (axes,) = canvas()
    ticks = _ticks(problem, x, 0, 400)
    axes.plot(ticks, run.q(ticks))
    axes.set(xlabel=problem.coordinates[0], ylabel=name)
    for label, state in (("A", problem.a), ("B", problem.b)) if name == "q" else ():
        if (inside := contains(state.region, ticks[None])).any():
            across = axes.get_xaxis_transform()
            axes.fill_between(ticks, 0, 1, inside.tolist(), color="0.93", transform=across)
            mark(axes, label, float(np.quantile(ticks[inside], 0.5, method="lower")))
    if not run.problem.potential.is_absent:
        behind = axes.twinx()
        behind.plot(ticks, _energy(problem, ticks[None]), color="0.6")
        behind.set_ylabel("potential / kT")
    return "solution", f"{name} in blue, and the potential in grey.", figure


def _plane(run: Run, x: Array, axes_: list[int]) -> Captioned:
    problem, name = run.problem, run.objective.solution_name
    figure, (axes,) = canvas(height=6.2)
    mesh = np.meshgrid(*(_ticks(problem, x, axis, 200) for axis in axes_))
    points = np.tile(np.median(x, axis=0)[:, None], mesh[0].size)
    points[axes_] = [part.ravel() for part in mesh]
    values = np.ma.masked_invalid(run.q(points.T).reshape(mesh[0].shape))
    if not run.problem.potential.is_absent:
        energy = _energy(problem, points).reshape(mesh[0].shape)
        top = max(np.nanquantile(_energy(problem, np.ascontiguousarray(x.T)), 0.999), 1.0)
        filled = axes.contourf(*mesh, energy, np.linspace(0, top, 16), cmap="bone", alpha=0.75)
        figure.colorbar(filled, label="potential / kT", ticks=MaxNLocator(integer=True))
        values[~(energy < top)] = np.ma.masked  # no walker went there, so nothing was learnt
    lines = axes.contour(*mesh, values, _LEVELS if name == "q" else 9, cmap="plasma")
    axes.clabel(lines, fontsize=8)
    for label, state in (("A", problem.a), ("B", problem.b)) if name == "q" else ():
        inside = contains(state.region, points).reshape(mesh[0].shape)
        axes.contourf(*mesh, inside, [0.5, 1.5], colors="white", alpha=0.8)
        axes.annotate(label, state.start[axes_], ha="center", va="center", weight="bold")
    axes.set(xlabel=problem.coordinates[axes_[0]], ylabel=problem.coordinates[axes_[1]])
    rest = " Other coordinates are at their medians." if problem.dimension > 2 else ""
    return "solution", f"Lines of equal {name} over the potential.{rest}", figure


def solution(run: Run, x: Array, axes: list[int]) -> Captioned:
    """x[n, d] are sampled configurations, which set the range."""
    if run.problem.dimension == 1:
        return _line(run, x)
    return _plane(run, x, axes)


def transition(run: Run, axes_: list[int]) -> Captioned:
    problem, side = run.problem, run.problem.display.get("lattice")
    found = [(level, run.configurations(level, 300, 0.08)) for level in _LEVELS]
    found = [(level, points) for level, points in found if len(points)]
    if side:
        columns = [
            ("A", problem.a.start[None]),
            *((f"q = {q}", p) for q, p in found),
            ("B", problem.b.start[None]),
        ]
        figure, grid = canvas(len(columns), 2, 3.0)
        for index, (title, points) in enumerate(columns):
            for axes, field in zip(
                grid[index :: len(columns)], (points.mean(0), points[0]), strict=True
            ):
                axes.imshow(field.reshape(side, side), cmap="RdBu_r", vmin=-1.2, vmax=1.2)
                axes.set(xticks=[], yticks=[])
            grid[index].set_title(title, size=10)
        return "transition", "Above, the mean field at each level of q. Below, one sample.", figure
    figure, (axes,) = canvas(height=4.5)
    for level, points in found:
        height = points[:, axes_[-1]] if len(axes_) > 1 else run.q(points)
        axes.plot(points[:, axes_[0]], height, ".", markersize=4, label=f"q = {level}")
    for number, (label, place) in enumerate(places_of_states(run)):
        mark(axes, label, place[axes_[0]], place[axes_[1]] if axes_[1:] else float(number > 0))
    names = [problem.coordinates[axis] for axis in axes_] + ["q"]
    axes.set(xlabel=names[0], ylabel=names[1])
    if found:
        axes.legend()
    return "transition", "Equilibrium configurations along the transition.", figure
