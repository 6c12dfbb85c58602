"""Figures of the transition paths: where they go, how long they take, and their routes' shares."""

from collections.abc import Iterator

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.transition_paths import TransitionPath, representatives
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.report.figures import Captioned, canvas
from parallel_ais.problems.molecules.molecule import Molecule

_PATHS_DRAWN = 24
"""More would hide each other."""


def _view(run: Run, path: TransitionPath, axes: list[int] | None) -> tuple[Array, list[str], Array]:
    """Two rows to plot, their names, and their periods."""
    problem = run.problem
    if isinstance(problem, Molecule) and len(problem.descriptors.quads) >= 2:
        two = slice(len(problem.descriptors.pairs), len(problem.descriptors.pairs) + 2)
        angles = np.degrees(problem.descriptors.raw(path.x.T)[:, two].T)
        return angles, problem.descriptors.names[two], np.full(2, 360.0)
    if axes is None or isinstance(problem, Molecule):
        return np.array([path.time, path.q]), ["time", "q"], np.zeros(2)
    names, periods = [problem.coordinates[axis] for axis in axes], problem.space.periods[axes]
    if len(axes) == 1:
        return np.array([path.time, path.x[:, 0]]), ["time", *names], np.append(0.0, periods)
    return path.x.T[axes], names, periods


def _colour(route: int) -> str:
    return f"C{route}" if route >= 0 else "0.6"


def _paths(run: Run, paths: list[TransitionPath], axes: list[int] | None) -> Captioned:
    figure, (plot,) = canvas(height=5.0)
    for path in representatives(paths, _PATHS_DRAWN):
        rows, names, periods = _view(run, path, axes)
        at_seam = ((np.abs(np.diff(rows)).T > periods / 2) & (periods > 0)).any(1)
        broken = np.insert(rows, np.flatnonzero(at_seam) + 1, np.nan, axis=1)
        plot.plot(*broken, color=_colour(path.route), linewidth=0.7, alpha=0.8)
        plot.set(xlabel=names[0], ylabel=names[1])
    return "paths", "Transition paths of the true dynamics, with a colour for each route.", figure


def _durations(run: Run, paths: list[TransitionPath]) -> Captioned:
    figure, (left, right) = canvas(2)
    mechanism, unit = run.result["mechanism"], run.result["units"].get("time")
    bins = np.linspace(0, 1.5 * mechanism["duration_percentiles"]["95"], 31).tolist()
    groups = [[p for p in paths if p.route == r] for r in sorted({p.route for p in paths})]
    left.hist(
        [[path.duration for path in group] for group in groups],
        bins,
        weights=[[path.weight for path in group] for group in groups],
        color=[_colour(group[0].route) for group in groups],
        stacked=True,
    )
    left.set(xlabel=f"duration / {unit}" if unit else "duration", ylabel="share of the paths")
    for number, route in enumerate(mechanism["routes"]):
        share = route["share"]
        right.bar(str(number + 1), share["value"], 0.6, yerr=share["stderr"], color=_colour(number))
    right.set(xlabel="route", ylabel="share of the flux", ylim=(0, 1))
    caption = (
        f"How long paths take, and the routes on which they pass q = {mechanism['level']:.2g}."
    )
    return "routes", caption, figure


def path_figures(run: Run, axes: list[int] | None) -> Iterator[Captioned]:
    """Without `axes`, coordinates that mean little one by one give way to q over time."""
    if paths := run.transition_paths():
        yield _paths(run, paths, axes)
        yield _durations(run, paths)
