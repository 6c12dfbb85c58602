"""This module takes a user's points as arrays, paths, files, or other libraries' frames."""

import os
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.readers.molecules.objects import are_frames, as_rows, without_units

Points = ArrayLike | os.PathLike[str] | TransitionPath


def _columns(problem: Problem, points: Points) -> Array:
    points = points.x if isinstance(points, TransitionPath) else points
    x, d, space = np.asarray(points, dtype=np.float64), problem.dimension, problem.space
    if x.ndim < 2 and (d == 1 or x.size == d):
        x = x.reshape(-1, d)
    if x.ndim != 2 or x.shape[1] != d or not np.isfinite(x).all():
        raise InputError(f"Points must be finite, with shape (n, {d}). These have {x.shape}.")
    if np.any(((x < space.lower) | (x > space.upper)) & ~space.periodic):
        raise InputError("A point lies outside system.bounds, where q is not defined.")
    return space.fold(x.T)


def at_points(problem: Problem, points: Points, function: Callable[[Array], Array]) -> Array:
    """The function takes x[d, n]. A trajectory is given to it a block at a time."""
    if not isinstance(problem, Molecule):
        return function(_columns(problem, points))
    if not are_frames(points := without_units(points), watched := len(problem.indices)):
        return function(_columns(problem, as_rows(points, watched)))
    from parallel_ais.readers.molecules.trajectories import stream_frames

    blocks = stream_frames(points, problem)
    return np.concatenate([function(_columns(problem, block)) for block in blocks])
