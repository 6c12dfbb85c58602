"""This module tests whether a further global feature would spoil a layout's symmetries."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.models.particles.layout import ParticleLayout
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.symmetry import clear_of_images, turned

_TRIALS, _NOISE, _TOLERANCE = 8, 0.1, 1e-8
"""A test has so many trials. The noise is in particle spacings, and the tolerance is relative."""


def keeps_symmetry(term: Term, layout: ParticleLayout, particles: Particles, start: Array) -> bool:
    """Test the term around start[d]. This needs no potential, so a reopened run agrees."""
    rng, shape = np.random.default_rng(0), (_TRIALS, particles.count, particles.space)
    spacing = particles.spacing(start)
    points = start.reshape(shape[1:]) + _NOISE * spacing * rng.normal(size=shape)
    free = ~np.isin(np.arange(particles.space), layout.fixed_axes)
    moved = points + free * spacing * rng.normal(size=(_TRIALS, 1, particles.space))
    moved += rng.integers(-2, 3, shape) * particles.box
    for kind in np.unique(layout.kinds):
        like = np.setdiff1d(np.flatnonzero(layout.kinds == kind), layout.individuals)
        for trial in moved:
            trial[like] = trial[rng.permutation(like)]
    trials = [(points, moved)]
    if free.sum() > 1 and not len(layout.centred_axes):
        compact = clear_of_images(points, particles)
        trials.append((compact, turned(compact, free, rng)))
    for both in trials:
        before, after = (term_values(term, x.reshape(_TRIALS, -1).T) for x in both)
        if not np.abs(after - before).max() <= _TOLERANCE * np.abs(before).max():
            return False
    return True
