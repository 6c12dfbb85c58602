"""This module describes a configuration in a few words."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.hops import elements_of
from parallel_ais.problems.problem import Problem

_NAMED, _CHANGED = 3, 0.4
"""At most so many coordinates are named, each with at least this part of the largest change."""


def place_in_words(problem: Problem, x: Array) -> str:
    """Name the coordinates in which the rows of x[n, d] differ most from A's start.

    It is empty for atoms, whose single coordinates mean nothing."""
    if elements_of(problem):
        return ""
    gaps = problem.space.displacement(problem.a.start, x)
    mean, spread = gaps.mean(0), gaps.std(0)
    sizes = np.abs(mean) / problem.dynamics.root_mobility * (np.abs(mean) > spread)
    named = np.argsort(-sizes)[:_NAMED]
    if problem.dimension > _NAMED:
        named = named[sizes[named] > _CHANGED * sizes.max()]
    place = problem.space.fold((problem.a.start + mean)[:, None])[:, 0]
    axes = np.sort(named).tolist() if sizes.any() else []
    return ", ".join(f"{problem.coordinates[axis]} near {place[axis]:.2g}" for axis in axes)


def about_a_trap(problem: Problem, trap: Array) -> str:
    place = place_in_words(problem, trap[None])
    return (
        f"Shots linger in a basin that is no state{f', with {place}' * bool(place)}. The run "
        "follows them through it, which is slow. Naming it as a further state is much faster. "
        "diagnostics.trap in result.json holds a point in it."
    )
