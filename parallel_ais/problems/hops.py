"""A hop tells which atoms have moved in an escape and how far, in a way that ignores symmetry.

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
"""An atom that moved less than this share of the farthest move was pushed aside, or vibrates."""
_FIRST_SHELL = 1.25
"""Neighbours lie within so many times the usual distance to the nearest one. A close packing's
second shell is at 1.41."""
_NEAREST_SITES = 4
"""The distances to so many nearest sites say where an atom has landed."""
Kind = tuple[str, int]
"""An atom's kind is its element, and its number of neighbours in A."""


def elements_of(problem: Problem) -> list[str]:
    """List the element or type of each atom or particle that the coordinates belong to, if any."""
    if isinstance(problem, Molecule):
        return [symbol(atom) for atom in problem.topology.atoms()]
    return list(problem.particles.types) if problem.particles else []


@dataclass(frozen=True)
class Hop:
    kinds: tuple[Kind, ...]
    """These are the sorted kinds of the atoms that took part."""
    distances: Array
    """Each of those atoms has moved so far from its site."""
    landing: Array
    """The atom that went farthest ends so far from the nearest sites of other atoms in A."""


@dataclass(frozen=True)
class Hops:
    sites: Sites
    present: Array
    """The problem's coordinates belong to these atoms, which are numbered in the whole system."""
    measured: Array
    """For each atom that is present, it says whether a condition measures its displacement."""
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
        """Return the vector from each atom's site to its place in x[d], shaped (atoms, axes)."""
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
        """Return the hop that ends at x[d]."""
        gaps = self.gaps(x)
        moves = np.linalg.norm(gaps, axis=1) * self.measured
        taking_part = np.flatnonzero(moves >= _TAKES_PART * moves.max()).tolist()
        atoms = sorted(taking_part, key=lambda atom: (self._kinds[atom], -moves[atom]))
        leader = int(moves.argmax())
        landing = self._to_other_sites(leader, gaps[leader])[:_NEAREST_SITES]
        return Hop(tuple(self._kinds[atom] for atom in atoms), moves[atoms], landing)
