"""Check that all of a problem has its box's period, and bring B near A."""

from dataclasses import replace

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.symmetry import Symmetry, Trials, find_symmetry

_MATCHING_ROUNDS = 8
"""Relabelling and shifting take turns so many times. They settle in two or three rounds."""


def settled_in_box(problem: Problem, particles: Particles, has_potential: bool) -> Problem:
    """Move the starts and the path to the images that make the way from A to B short."""
    if has_potential:
        _check_period(problem, particles)
    if problem.path is not None:
        points = np.vstack([problem.a.start, problem.path.T, problem.b.start])
        steps = problem.space.displacement(points[:-1], points[1:])
        way = problem.a.start + np.cumsum(steps, axis=0)
        return replace(problem, path=way[:-1].T.copy(), b=replace(problem.b, start=way[-1]))
    start = problem.a.start + problem.space.displacement(problem.a.start, problem.b.start)
    if has_potential:
        start = _matched(problem.a.start, start, particles, find_symmetry(problem, particles))
    return replace(problem, b=replace(problem.b, start=start))


def _check_period(problem: Problem, particles: Particles) -> None:
    """Positions are never wrapped, so whatever tells a particle from its image would drift."""
    trials = Trials(problem, particles)
    moved = trials.points + trials.rng.integers(-2, 3, trials.points.shape) * particles.box
    energy = "system.potential" + " or system.mobility" * bool(problem.dynamics.slowness)
    keys = [energy, "states.A.condition", "states.B.condition"]
    wrong = [key for key, same in zip(keys, trials.unchanged(moved), strict=True) if not same]
    before, after = (
        problem.features.values(x.reshape(len(x), -1).T) for x in (trials.points, moved)
    )
    if not np.allclose(before, after, 1e-4, 1e-4, equal_nan=True):
        wrong.append("A feature")
    for key in wrong:
        raise InputError(
            f"{key} changes when a particle moves by a whole side of system.box. Write it with "
            "distance(i, j), or with wrap(x1 - centre, side) in place of x1. A side of inf leaves "
            "its axis open."
        )


def _matched(a: Array, b: Array, particles: Particles, symmetry: Symmetry) -> Array:
    """Relabel and shift the point b, of shape (d,), to an equivalent one that is close to a."""
    shape = (particles.count, particles.space)
    target, moved = a.reshape(shape), b.reshape(shape)
    unlike = symmetry.classes[:, None] != symmetry.classes
    # The particles that define the states go first, and the others make room for them.
    leading = symmetry.watched if symmetry.watched.any() else ~symmetry.watched
    for _ in range(_MATCHING_ROUNDS):
        cost = np.where(unlike, np.inf, particles.distances(target, moved) ** 2)
        gaps = particles.nearest_image(
            moved[scipy.optimize.linear_sum_assignment(cost)[1]] - target
        )
        moved = target + gaps - gaps[leading].mean(axis=0) * symmetry.translation
    return moved.ravel()
