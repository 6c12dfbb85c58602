"""This module names routes by the user's own variables, and not by their noisy shares."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from parallel_ais.analysis.measures import Measures
from parallel_ais.arrays import Array
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.problems.problem import Problem

_APART = 2.0, 1.0
"""Two routes are apart if their means differ by this many times the sum of their spreads. The clear
gap is tried first, since noise cannot close it."""
_LEVELS = {2: ("low", "high"), 3: ("low", "middle", "high")}
_MOST_TRIED, _MOST_SHOWN = 64, 3


def _mean_and_spread(values: Array, weights: Array, period: float, origin: float) -> Array:
    """An angle's mean is given within half a turn of A, so that no seam changes routes' order."""
    if period:
        centre = np.angle(weights @ np.exp(2j * np.pi * (values - origin) / period))
        centre = origin + centre * period / (2 * np.pi)
        values = centre + (values - centre + period / 2) % period - period / 2
    mean = np.average(values, weights=weights)
    return np.array([mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))])


def _levels(table: Array, apart: float) -> Array:
    """Rank the routes along one variable, from rows of a mean and a spread. Ranks may tie."""
    means, spreads = table[order := np.argsort(table[:, 0])].T
    steps = np.diff(means) > apart * (spreads[1:] + spreads[:-1])
    return np.append(0, np.cumsum(steps))[np.argsort(order)]


def _names(tables: dict[str, Array], count: int) -> tuple[list[str], list[str]]:
    """Return the routes' names, and the variables that those are made of."""
    words: list[tuple[str, ...]] = [()] * count
    used: list[str] = []
    for apart, (variable, table) in itertools.product(_APART, tables.items()):
        levels = _levels(table, apart).tolist()
        labels = _LEVELS.get(max(levels) + 1) or [f"level {n + 1} of" for n in range(count)]
        longer = [(*w, f"{labels[n]} {variable}") for w, n in zip(words, levels, strict=True)]
        if variable not in used and len(set(longer)) > len(set(words)):
            words, used = longer, [*used, variable]
    if count == 1:
        return ["the only route"], used
    numbered = ([f"route {n + 1}"] * (words.count(own) > 1) for n, own in enumerate(words))
    return [", ".join([*own, *last]) for own, last in zip(words, numbered, strict=True)], used


def describe_routes(
    problem: Problem, measures: Measures, paths: Sequence[TransitionPath], level: float
) -> list[dict[str, Any]]:
    """Give each route its name, and the variables where its paths come nearest to q = `level`."""
    count = max((path.route for path in paths), default=-1) + 1
    shown = measures.names or (measures.plain if problem.dimension <= _MOST_SHOWN else ())
    tried = [*shown, *(measures.plain[:_MOST_TRIED] if count > 1 else ())] if count else []
    x = np.array([path.x[np.argmin(np.abs(path.q - level))] for path in paths])
    routes, weights = np.transpose([(path.route, path.weight) for path in paths])
    points, tables = np.vstack([problem.a.start, x]).T, {}
    for name in dict.fromkeys(tried):
        values, period = measures.values(name, points, {}), measures.period(name, {})
        own = (routes == route for route in range(count))
        rows = [_mean_and_spread(values[1:][o], weights[o], period, values[0]) for o in own]
        if np.isfinite(rows).all():
            tables[name] = np.array(rows)
    names, used = _names(tables, count)
    return [
        {
            "name": name,
            "measures": {
                variable: dict(zip(("mean", "spread"), tables[variable][route], strict=True))
                for variable in dict.fromkeys([*used, *shown])
                if variable in tables
            },
        }
        for route, name in enumerate(names)
    ]
