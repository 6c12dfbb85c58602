"""Which atoms have moved in an escape and how far, told in a way that ignores symmetry.

An atom is known only by its element and by how many neighbours it has in A. So the twelve atoms
that can hop into a vacancy give one description, and an exchange with the surface gives another.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.language.displacement import Sites
from parallel_ais.problems.molecules.atoms import symbol
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem

_TAKES_PART = 0.5
"""Of the farthest move. An atom that has moved less was only pushed aside, or vibrates."""
_FIRST_SHELL = 1.25
"""Times the usual distance to the nearest neighbour. A close packing's second shell is at 1.41."""
_NEAREST_SITES = 4
"""Their distances say where an atom has landed."""
Kind = tuple[str, int]
"""An element, and the number of neighbours in A."""


def elements_of(problem: Problem) -> list[str]:
    """Of the atoms or particles that the coordinates belong to, if they do."""
    if isinstance(problem, Molecule):
        return [symbol(atom) for atom in problem.topology.atoms()]
    return list(problem.particles.types) if problem.particles else []


@dataclass(frozen=True)
class Hop:
    kinds: tuple[Kind, ...]
    """Of the atoms that took part, in order."""
    distances: Array
    """How far each of them has moved."""
    landing: Array
    """From the one that went farthest to the nearest sites of other atoms in A."""


@dataclass(frozen=True)
class Hops:
    sites: Sites
    present: Array
    """The atoms that the problem's coordinates belong to, by their numbers in the whole system."""
    measured: Array
    """For each of those, whether a condition measures its displacement."""
    elements: list[str]

    @classmethod
    def of(cls, problem: Problem) -> "Hops | None":
        """Only states that are written with `displacement` give the atoms their sites."""
        if not problem.displacements:
            return None
        elements = elements_of(problem)
        present = problem.indices if isinstance(problem, Molecule) else np.arange(len(elements))
        measured = np.isin(present, np.concatenate([e.atoms for e in problem.displacements]))
        return cls(problem.displacements[0].sites, present, measured, elements)

    def gaps(self, x: Array) -> Array:
        """From each atom's site to its place in x[d], with shape (atoms, axes)."""
        sites = self.sites
        gaps = x.reshape(len(self.present), -1) - sites.places[self.present]
        if sites.drifts:
            gaps = sites.shortest(gaps - gaps[0])
            gaps -= gaps.mean(0)
        return sites.shortest(gaps)

    def _to_other_sites(self, atom: int, gap: Array | float = 0.0) -> Array:
        places, own = self.sites.places, self.present[atom]
        gaps = np.delete(places, own, axis=0) - places[own] - gap
        return np.sort(np.linalg.norm(self.sites.shortest(gaps), axis=1))

    @cached_property
    def _kinds(self) -> list[Kind]:
        distances = [self._to_other_sites(atom) for atom in range(len(self.present))]
        reach = _FIRST_SHELL * np.median([row.min(initial=np.inf) for row in distances])
        return [
            (e, int((row < reach).sum())) for e, row in zip(self.elements, distances, strict=True)
        ]

    def to(self, x: Array) -> Hop:
        """The hop that ends at x[d]."""
        gaps = self.gaps(x)
        moves = np.linalg.norm(gaps, axis=1) * self.measured
        taking_part = np.flatnonzero(moves >= _TAKES_PART * moves.max()).tolist()
        atoms = sorted(taking_part, key=lambda atom: (self._kinds[atom], -moves[atom]))
        leader = int(moves.argmax())
        landing = self._to_other_sites(leader, gaps[leader])[:_NEAREST_SITES]
        return Hop(tuple(self._kinds[atom] for atom in atoms), moves[atoms], landing)
