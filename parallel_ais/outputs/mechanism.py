"""This module measures how long transition paths take, and which routes they follow."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from parallel_ais.analysis.routes import describe_routes
from parallel_ais.arrays import Array
from parallel_ais.estimation.routes import NO_ROUTE, find_routes
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.models.model import Model
from parallel_ais.outputs.finished import Run
from parallel_ais.sampling.shots.cores import core_levels

_PERCENTILES = (5, 25, 50, 75, 95)


def _bottleneck(basins: Array) -> float:
    """Return the q in the middle of the widest gap between cores, which is 1/2 without basins."""
    levels = core_levels(basins)
    widest = int(np.argmax(np.diff(levels)))
    return float(levels[widest : widest + 2].mean())


def with_routes(paths: list[TransitionPath], model: Model, basins: Array) -> list[TransitionPath]:
    routes, near = find_routes(paths, lambda x: model.descriptors(x.T).T, _bottleneck(basins))
    return [
        replace(path, route=route, borderline=borderline)
        for path, route, borderline in zip(paths, routes.tolist(), near.tolist(), strict=True)
    ]


def _mean(values: Array, weights: Array, groups: Array) -> dict[str, float]:
    """Walkers keep to a route for long, so paths that are shot from the same ones are alike."""
    shares = weights / weights.sum()
    mean = shares @ values
    pulls = shares * (values - mean)
    by_group = np.bincount(np.unique(groups, return_inverse=True)[1], pulls)
    between = by_group @ by_group * len(by_group) / max(len(by_group) - 1, 1)
    return {"value": mean, "stderr": float(np.sqrt(max(between, pulls @ pulls)))}


def _share(taken: Array, borderline: Array, weights: Array, groups: Array) -> dict[str, float]:
    """A shallow valley does not fix the border, so the paths just inside it count as error too."""
    share = _mean(taken, weights, groups)
    unsure = weights @ (taken & borderline) / weights.sum()
    return share | {"stderr": float(np.hypot(share["stderr"], unsure))}


def _typical_crossing(paths: list[TransitionPath], level: float) -> Array:
    """Return the most central of the paths' frames nearest to q = `level`, with shape (d,)."""
    frames = np.array([path.x[np.argmin(np.abs(path.q - level))] for path in paths])
    offsets = (frames - np.median(frames, axis=0)) / (frames.std(0) + 1e-300)
    return frames[np.argmin(np.linalg.norm(offsets, axis=1))]


def with_names(mechanism: dict[str, Any], run: Run, paths: list[TransitionPath]) -> dict[str, Any]:
    """Return the mechanism with each route named and placed by the user's own variables."""
    routes = mechanism["routes"]
    with warnings.catch_warnings(action="ignore"):
        found = describe_routes(run.problem, run.measures, paths, mechanism["level"])
    return mechanism | {"routes": [own | more for own, more in zip(routes, found, strict=True)]}


def summary(paths: list[TransitionPath], basins: Array) -> dict[str, Any]:
    """Return the `mechanism` of result.json, without the routes' names."""
    weights, durations, routes, groups, borderline = (
        np.array([getattr(path, name) for path in paths])
        for name in ("weight", "duration", "route", "group", "borderline")
    )
    level, crossing = _bottleneck(basins), routes != NO_ROUTE
    spread = np.percentile(durations, _PERCENTILES, weights=weights, method="inverted_cdf")
    return {
        "paths": len(paths),
        "whole": not len(basins),
        "duration": _mean(durations, weights, groups),
        "duration_percentiles": dict(zip(_PERCENTILES, spread, strict=True)),
        "level": level,
        "routes": [
            {
                "share": _share(
                    *(each[crossing] for each in (routes == route, borderline, weights, groups))
                ),
                "duration": _mean(
                    *(each[routes == route] for each in (durations, weights, groups))
                ),
                "crossing": _typical_crossing([p for p in paths if p.route == route], level),
            }
            for route in range(routes.max() + 1)
        ],
    }
