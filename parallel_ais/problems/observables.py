"""A slow motion is looked for in these quantities, and is named by them.

They are the same for configurations that differ only by a drift, a rotation, or the numbering of
like particles, wherever the problem has such a symmetry.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import Expr
from parallel_ais.problems import geometry
from parallel_ais.problems.molecules.atoms import spelt
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.molecules.torsions import torsions
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.problem import Problem

_MOST_NAMED, _RANKS, _MOST_PARTICLES = 32, 24, 32
"""At most 32 parameters are observed. Of particles, 24 places in the sorted list of distances are,
among the first 32 particles."""


@dataclass(frozen=True)
class Observables:
    names: tuple[str, ...]
    values: Callable[[Array], Array]
    """It maps x[d, n] to an array of shape (names, n)."""
    periods: Array
    """Each angle has its period here, and every other quantity has 0."""
    telling: int
    """So many quantities come first and mean most to the user: named parameters, or dihedrals."""

    def embedded(self, x: Array) -> tuple[Array, Array]:
        """Return the values at x[d, n], with each angle as its cosine and its sine. Also return the
        number of each row's name."""
        values, is_angle = self.values(x), self.periods > 0
        phases = values[is_angle] * (2 * np.pi / self.periods[is_angle, None])
        plain, angles = np.flatnonzero(~is_angle), np.flatnonzero(is_angle)
        rows = np.vstack([values[plain], np.cos(phases), np.sin(phases)])
        return np.where(np.isfinite(rows), rows, 0.0), np.concatenate([plain, angles, angles])


def _at(expressions: list[Expr], x: Array) -> Array:
    return np.vstack([x[:0], *(term_values(Term.single(each, len(x)), x) for each in expressions)])


def _of_a_molecule(molecule: Molecule) -> Observables:
    quads = [torsion.quad for torsion in torsions(molecule)]
    parts = [
        geometry.dihedral_cosine_sine(*map(geometry.particle, places.tolist()))
        for places in molecule.indices.searchsorted(np.array(quads, int).reshape(-1, 4))
    ]
    atoms = (", ".join(spelt(molecule.whole.each[atom]) for atom in quad) for quad in quads)
    names = (*(f"dihedral({each}) in degrees" for each in atoms), *molecule.features.names)

    def values(x: Array) -> Array:
        cosines, sines = (_at([part[n] for part in parts], x) for n in (0, 1))
        return np.vstack([np.degrees(np.arctan2(sines, cosines)), molecule.features.values(x)])

    return Observables(names, values, 360.0 * (np.arange(len(names)) < len(quads)), len(quads))


def _of_particles(particles: Particles) -> Observables:
    """Only the first few particles count, since those are the solute wherever there is a bath."""
    count = min(particles.count, _MOST_PARTICLES)
    first, second = np.triu_indices(count, 1)
    ranks = np.unique(np.linspace(0, len(first) - 1, _RANKS).astype(int))

    def values(x: Array) -> Array:
        places = x.T.reshape(x.shape[1], -1, particles.space)
        gaps = particles.nearest_image(places[:, first] - places[:, second])
        return np.sort(np.linalg.norm(gaps, axis=2), axis=1)[:, ranks].T

    names = tuple(f"distance {rank + 1} of {len(first)}, from the shortest," for rank in ranks)
    return Observables(names, values, np.zeros(len(ranks)), 0)


def observables(problem: Problem) -> Observables:
    if isinstance(problem, Molecule):
        return _of_a_molecule(problem)
    if problem.particles and problem.particles.count > 1:
        return _of_particles(problem.particles)
    named = dict(list(problem.parameters.items())[:_MOST_NAMED])
    periods = np.append(np.zeros(len(named)), problem.space.repeats)
    return Observables(
        (*named, *problem.coordinates),
        lambda x: np.vstack([_at(list(named.values()), x), x]),
        periods,
        len(named),
    )
