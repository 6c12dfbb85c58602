"""This module shows where the transition paths go, how long they take, and their routes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from parallel_ais.estimation.transition_paths import TransitionPath, representatives
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.markup import grid
from parallel_ais.outputs.mechanism import with_names
from parallel_ais.outputs.report import variables
from parallel_ais.outputs.report.figures import Captioned, canvas
from parallel_ais.outputs.report.variables import Variable
from parallel_ais.outputs.wording import with_error

_PATHS_DRAWN = 16
"""About this many paths are drawn, since more would hide each other."""
Routes = list[dict[str, Any]]


def named_routes(run: Run) -> Routes:
    """Return the routes, and name them if the stored result has no names."""
    mechanism = run.result["mechanism"]
    if not all("name" in route for route in mechanism["routes"]):
        mechanism = with_names(mechanism, run, run.transition_paths())
    return list(mechanism["routes"])


def _place(variable: Variable, mean: float, spread: float) -> str:
    """A route's name takes an angle within half a turn of A, and the figures do not."""
    mean, spread = variable.scale * mean, variable.scale * spread
    is_beyond = variable.scale != 1 and abs(mean) > 180
    drawn = f" (drawn at {(mean + 180) % 360 - 180:.3g})" if is_beyond else ""
    return f"{variable.label} = {mean:.3g} +- {spread:.2g}{drawn}"


def routes_table(run: Run, routes: Routes) -> str:
    def crossing(route: dict[str, Any]) -> str:
        shown = ((Variable(run, name), at) for name, at in route["measures"].items())
        return "; ".join(_place(v, at["mean"], at["spread"]) for v, at in shown)

    def share(route: dict[str, Any]) -> str:
        return "{value:.1%} +- {stderr:.1%}".format(**route["share"]) if routes[1:] else "all"

    unit = run.result["units"].get("time")
    rows = [
        (f"{n}: {r['name']}", share(r), with_error(**r["duration"]), crossing(r))
        for n, r in enumerate(routes, 1)
    ]
    duration = f"duration / {unit}" if unit else "duration"
    where = f"at q = {run.result['mechanism']['level']:.2g}: mean and spread"
    return "<h2>Routes</h2>" + grid(("route", "share", duration, where), rows) if rows else ""


def _colour(route: int) -> str:
    """Skip the first colour, blue, which the free energy has."""
    return f"C{route + 1}" if route >= 0 else "0.6"


def _paths(
    run: Run, paths: list[TransitionPath], plane: Sequence[str], routes: Routes
) -> Captioned:
    figure, (axes,) = canvas(height=5.6)
    shown = [Variable(run, formula) for formula in plane]
    has_surface = len(shown) == 2 and variables.draw_surface(figure, axes, shown)
    periods, labelled = np.array([0.0, 0.0, *(v.period for v in shown)][-2:]), set()
    for path in representatives(paths, _PATHS_DRAWN):
        rows = np.array([path.time, *([v.at(path.x) for v in shown] or [path.q])][-2:])
        at_seam = ((np.abs(np.diff(rows)).T > periods / 2) & (periods > 0)).any(1)
        broken = np.insert(rows, np.flatnonzero(at_seam) + 1, np.nan, axis=1)
        name = "another step between basins"
        if path.route >= 0:
            name = f"{routes[path.route]['name']}: {routes[path.route]['share']['value']:.0%}"
        label = "_" if name in labelled else name
        axes.plot(*broken, color=_colour(path.route), linewidth=0.8, label=label, gid=name)
        labelled.add(name)
    for number, (name, place) in enumerate(variables.places_of_states(run)):
        at = [v.at(place[None])[0] for v in shown] or [float(number > 0)]
        variables.mark(axes, name, *[0.0, *at][-2:])
    time = f"time / {unit}" if (unit := run.result["units"].get("time")) else "time"
    names = [time, *([v.label for v in shown] or ["q"])][-2:]
    axes.set(xlabel=names[0], ylabel=names[1])
    figure.legend(loc="outside upper center", ncols=min(len(labelled), 3), frameon=False)
    over = f" over the free energy{variables.side_of(run)}" * has_surface
    caption = f"Transition paths of the true dynamics{over}, with a colour for each route."
    return "paths", caption + " White bins have no sample." * has_surface, figure


def _durations(run: Run, paths: list[TransitionPath], routes: Routes) -> Captioned:
    figure, (left, *others) = canvas(1 + (len(routes) > 1))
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
    if not others:
        return "routes", "How long paths take.", figure
    for number, route in enumerate(routes):
        share, name = route["share"], route["name"].replace(", ", ",\n")
        others[0].bar(name, share["value"], 0.6, yerr=share["stderr"], color=_colour(number))
    others[0].set(xlabel="route", ylabel="share of the flux", ylim=(0, 1))
    caption = (
        f"How long paths take, and the routes on which they pass q = {mechanism['level']:.2g}."
    )
    return "routes", caption, figure


def path_figures(run: Run, plane: Sequence[str], routes: Routes) -> Iterator[Captioned]:
    """Without two variables, time takes the place of the first, and q that of the second."""
    if paths := run.transition_paths():
        yield _paths(run, paths, plane, routes)
        yield _durations(run, paths, routes)
