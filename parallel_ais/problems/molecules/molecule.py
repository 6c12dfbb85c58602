"""A molecule is a problem whose coordinates belong to atoms with names and bonds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.molecules.atoms import Atoms
from parallel_ais.problems.molecules.descriptors import Descriptors
from parallel_ais.problems.molecules.stereo import Configuration
from parallel_ais.problems.molecules.watching import Watch
from parallel_ais.problems.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Molecule(Problem):
    """The coordinates are the positions of the watched atoms, which without an engine are all.

    The states' starts are the structures as given. The set-up relaxes a copy."""

    descriptors: Descriptors
    """These are the first features. The user's own, and angles, follow them."""
    topology: Any
    """This is OpenMM's topology of the watched atoms."""
    whole: Atoms
    watch: Watch
    kept: tuple[Configuration, ...]
    """These centres and peptide bonds are no part of the transition, and must keep their form."""
    invariant: bool
    """It says whether forces, states and features ignore rotation and translation."""
    has_like_exits: bool = False
    """It says whether the conditions may hold for several equivalent ways out of A."""
    energy: Callable[[Array], float] | None = None
    """If an engine can say, this gives its energy in kJ/mol at all positions, in A's box."""
    digest: Callable[[], bytes] | None = None
    """This gives a digest of an engine's parameters, if they can be listed."""

    @property
    def indices(self) -> Array:
        """Return the watched atoms' numbers in the whole system, from 0 and rising."""
        return self.watch.indices

    @property
    def box(self) -> Array | None:
        """Return the cell of A's structure, as rows in nm. Without an engine there is none."""
        return self.external.start.box if self.external else None

    def links(self, present: Array) -> Array:
        """Return rows (atom, leader) that make the watched atoms whole around their anchors, by way
        of the `present` atoms between them."""
        rows, needed = self.whole.links(present, self.watch.anchors), set(self.indices.tolist())
        for atom, leader in rows[::-1].tolist():
            if atom in needed:
                needed.add(leader)
        return rows[np.isin(rows[:, 0], list(needed))]


def changed_geometry(molecule: Molecule, x: Array) -> str | None:
    """Return a sentence on the first centre or peptide bond that at some column of x[d, n] is not
    as in A's structure, though it is no part of the transition."""
    for configuration in molecule.kept:
        if configuration.differs(molecule.a.start, x):
            change = configuration.change
            return f"{change[0].upper()}{change[1:]}, which is no part of the transition."
    return None
