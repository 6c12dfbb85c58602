"""The symmetries of a system of particles are found by trying them.

One holds if it leaves the mobilities, the walls, the potential and both conditions as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import AllOf, Below, Region

_NOISE, _SWELLINGS, _SHIFTS = 0.05, (1.0, 1.0, 1.5, 4.0, 30.0), (0.37, -3.1, 41.0, -530.0)
"""Noise and shifts are in spacings between particles, and swellings are factors. Swollen and
far-moved configurations meet the walls that the starts do not feel."""
_TOLERANCE, _SINGLE_TOLERANCE = 1e-8, 1e-4
"""These relative tolerances lie well above the rounding of float64, and of a float32 potential."""
_MOST_SEARCHES = 32
"""At most so many searches for like particles are made, since each costs an energy per particle. A
chain, whose beads all differ, would need one per bead."""


@dataclass(frozen=True)
class Symmetry:
    classes: Array
    """Each particle has a class, numbered from 0. Particles in the same one may be exchanged."""
    translation: Array
    """It says for each axis whether all particles may be shifted along it."""
    rotation: bool
    """It says whether they may be turned among those axes, in a box while they meet no images."""
    mirror: bool
    """It says whether they may be reflected along one of those axes."""
    watched: Array
    """It says for each particle whether a state's condition depends on it."""


def _fingerprint(region: Region, x: Array) -> Array:
    """Return numbers that change with any margin, but not with the order within `and` or `or`."""
    if isinstance(region, Below):
        return np.arcsinh(region.values(x))
    total = np.sum([_fingerprint(part, x) for part in region.parts], axis=0)
    return np.arcsinh(total + (1.0 if isinstance(region, AllOf) else -1.0))


def clear_of_images(points: Array, particles: Particles) -> Array:
    """Shrink points[trial, particle, axis] until no turn puts two of them half a box apart."""
    room = min((side / 4 for side in particles.box if side), default=np.inf)
    centres = points.mean(axis=1, keepdims=True)
    radii = np.linalg.norm(points - centres, axis=2, keepdims=True).max(axis=1, keepdims=True)
    return centres + (points - centres) * np.minimum(1, room / np.maximum(radii, 1e-300))


def turned(points: Array, axes: Array, rng: np.random.Generator) -> Array:
    """Turn the points by one random rotation about their centres, among the flagged axes."""
    # scipy.stats has such rotations, but takes a second to import.
    frame, upper = np.linalg.qr(rng.normal(size=(axes.sum(), axes.sum())))
    frame *= np.sign(upper.diagonal())
    frame[:, 0] *= np.sign(np.linalg.det(frame))
    turn, centres = np.eye(len(axes)), points.mean(axis=1, keepdims=True)
    turn[np.ix_(axes, axes)] = frame
    return centres + (points - centres) @ turn


class Trials:
    """It holds configurations (trial, particle, axis) around the starts, and tries changes."""

    def __init__(self, problem: Problem, particles: Particles) -> None:
        self.problem, self.rng = problem, np.random.default_rng(0)
        self.spacing = particles.spacing(problem.a.start)
        starts = np.stack([problem.a.start, problem.b.start]).reshape(2, -1, particles.space)
        centres = starts.mean(axis=1, keepdims=True)
        swellings = np.where(np.array(particles.box) > 0, 1.0, np.array(_SWELLINGS)[:, None])
        points = np.concatenate([centres + (starts - centres) * by for by in swellings])
        self.points = points + _NOISE * self.spacing * self.rng.normal(size=points.shape)
        energy = problem.potential.field(self.points.reshape(len(points), -1).T)[0]
        single = np.array_equal(energy, energy.astype(np.float32), equal_nan=True)
        self.tolerance = _SINGLE_TOLERANCE if single else _TOLERANCE
        self.values = self._measure(self.points)

    def _measure(self, points: Array) -> Array:
        problem, x = self.problem, points.reshape(-1, self.problem.dimension).T
        with np.errstate(all="ignore"):
            energy = np.arcsinh(problem.beta * problem.potential.field(x)[0])
            energy += np.arcsinh(np.log(problem.dynamics.factor(x)))  # a mobility that varies
            states = [_fingerprint(state.region, x) for state in (problem.a, problem.b)]
        return np.stack([energy, *states], axis=1).reshape(*points.shape[:-2], 3)

    def unchanged(self, moved: Array, original: Array | None = None) -> Array:
        """Say for moved[..., trial, particle, axis] whether each of V, A and B stays the same."""
        before = self.values if original is None else self._measure(original)
        same = np.isclose(self._measure(moved), before, 0, self.tolerance, equal_nan=True)
        return np.asarray(same.all(axis=-2))

    def for_each(self, particles: Array, change: Callable[[Array, int], None]) -> Array:
        """Apply `unchanged` after each particle's change, in batches of a few megabytes."""
        results = []
        for batch in np.array_split(particles, 1 + len(particles) * self.points.size // 2**20):
            moved = np.repeat(self.points[None], len(batch), axis=0)
            for points, particle in zip(moved, batch, strict=True):
                change(points, particle)
            results.append(self.unchanged(moved))
        return np.concatenate(results)


def _classes(trials: Trials, traits: list[tuple[object, ...]]) -> Array:
    classes = np.full(len(traits), -1)
    searches = 0
    for first in range(len(traits)):
        if classes[first] >= 0:
            continue
        classes[first] = classes.max() + 1
        like = np.flatnonzero((classes < 0) & [own == traits[first] for own in traits])
        if len(like) and searches < _MOST_SEARCHES:

            def exchange(points: Array, other: int, first: int = first) -> None:
                points[:, [first, other]] = points[:, [other, first]]

            classes[like[trials.for_each(like, exchange).all(axis=1)]] = classes[first]
            searches += 1
    return classes


def find_symmetry(problem: Problem, particles: Particles) -> Symmetry:
    trials, space, shape = Trials(problem, particles), problem.space, (-1, particles.space)
    points, axes = trials.points, np.eye(particles.space)
    lower, upper, mobility = (
        values.reshape(shape) for values in (space.lower, space.upper, problem.dynamics.mobility)
    )
    rows = np.hstack([lower, upper, space.periodic.reshape(shape), mobility]).tolist()
    # No trial may show a slack bond, so only particles with the same partners can be alike.
    traits = zip(particles.types, particles.partners, rows, strict=True)
    classes = _classes(trials, [(kind, partners, *row) for kind, partners, row in traits])

    free = np.asarray((np.isinf(lower) & np.isinf(upper)).all(axis=0))
    shifts = trials.spacing * np.array(_SHIFTS)[:, None, None, None]
    translation = free & [trials.unchanged(points + shifts * axis).all() for axis in axes]

    along = mobility[:, translation]
    rotation = translation.sum() > 1 and (along == along[:, :1]).all()
    if rotation:
        compact = clear_of_images(points, particles)
        rotation = trials.unchanged(turned(compact, translation, trials.rng), compact).all()
    flip = 2 * (points - points.mean(axis=1, keepdims=True)) * axes[translation.argmax()]
    mirror = translation.any() and trials.unchanged(points - flip).all()

    def nudge(moved: Array, particle: int) -> None:
        # Onto the doorstep of another particle, where even a short-ranged condition feels it.
        others = trials.rng.integers(particles.count, size=len(moved))
        step = trials.spacing * trials.rng.normal(size=(len(moved), particles.space))
        moved[:, particle] = moved[np.arange(len(moved)), others] + step / 2

    felt = ~trials.for_each(np.arange(particles.count), nudge)[:, 1:].all(axis=1)
    watched = np.isin(classes, classes[felt])
    return Symmetry(classes, translation, bool(rotation), bool(mirror), watched)
