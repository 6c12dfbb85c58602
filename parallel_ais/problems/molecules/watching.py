"""A few atoms of a large system are watched, and their positions are the problem's coordinates."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.forces.engine import Frame
from parallel_ais.problems.molecules.atoms import Atoms, as_pairs
from parallel_ais.problems.molecules.images import follow, opened

_SMALL = 400
"""Solutes are watched whole by default, up to so many atoms in all."""
_BACKBONE, _MOST_BACKBONE = ("CA", "P", "BB"), 32
"""An outline has one such atom for an amino acid, a nucleotide or a coarse residue. It has at most
32, which have about 500 distances."""


def watched_by_default(atoms: Atoms, named: Sequence[int]) -> Array:
    """Choose the atoms to watch. Small solutes are watched whole. A large one gives the named
    atoms' surroundings and an outline."""
    real = ~atoms.virtual
    if not atoms.periodic and real.sum() <= _SMALL:
        return np.flatnonzero(real & (atoms.reactive | ~atoms.water))
    with_a_name = set(atoms.molecule_of[list(named)].tolist())
    solutes = [n for n, members in atoms.molecules.items() if not atoms.solvent[members[0]]]
    chosen: list[int] = []
    large: list[int] = []
    for number in sorted(solutes, key=lambda number: number not in with_a_name):
        members = atoms.molecules[number]
        (chosen if len(chosen) + len(members) <= _SMALL else large).extend(members)
    for atom in set(named).intersection(large):
        residue = [other.index for other in atoms.each[atom].residue.atoms()]
        chosen += atoms.neighbours[atom] + (residue if len(residue) <= _SMALL else [])
    outline = [atom for atom in sorted(large) if atoms.each[atom].name in _BACKBONE]
    found = np.unique(np.array(chosen + outline[:: 1 + len(outline) // _MOST_BACKBONE], np.int64))
    return found[real[found]]


def anchors_for(
    atoms: Atoms, watched: Array, measured: Sequence[Sequence[int]], positions: Array
) -> Array:
    """Choose one atom of each watched molecule, by which it is imaged: the first that is measured
    to another molecule, so that this distance is the nearest image's, or else the most central.

    The first anchor is the centre. It is in the molecule that most of those measures touch."""
    owner = atoms.molecule_of
    across = [row for row in measured if len(set(owner[list(row)])) > 1]
    anchors = {int(owner[atom]): atom for row in reversed(across) for atom in reversed(row)}
    for number in set(owner[watched].tolist()) - anchors.keys():
        own = watched[owner[watched] == number]
        spread = np.linalg.norm(positions[own] - positions[own].mean(0), axis=1)
        anchors[number] = int(own[spread.argmin()])
    votes = Counter(number for row in across or measured for number in set(owner[list(row)]))
    order = sorted(anchors.values(), key=lambda a: (-votes[owner[a]], bool(atoms.solvent[a]), a))
    return np.array(order, dtype=np.int64)


class Watch:
    """It maps a frame to the coordinates, with each molecule at its image nearest to the centre."""

    def __init__(self, atoms: Atoms, indices: Array, anchors: Array) -> None:
        self.indices, self.anchors, self._open_axes = indices, anchors, atoms.open_axes
        places = np.searchsorted(indices, anchors)
        self._links = as_pairs([(place, places[0]) for place in places[1:]])
        self._last_box = b"", np.zeros((3, 3))
        self._imaged = atoms.periodic and len(anchors) > 1
        anchor_of = dict(zip(atoms.molecule_of[anchors].tolist(), places.tolist(), strict=True))
        self._anchor_places = np.array([anchor_of[n] for n in atoms.molecule_of[indices].tolist()])

    @property
    def imaging(self) -> Array:
        """Return rows (anchor, centre), with atoms numbered in the whole system."""
        return self.indices[self._links]

    def _opened(self, box: Array) -> Array:
        """To open a slab's cell takes longer than all the rest, and most boxes never change."""
        if (content := box.tobytes()) != (last := self._last_box)[0]:
            last = self._last_box = content, opened(box.copy(), self._open_axes)
        return last[1]

    def __call__(self, frame: Frame) -> Array:
        positions = np.asarray(frame.positions.take(self.indices, axis=0), dtype=np.float64)
        if self._imaged and frame.box is not None:
            moved = positions.copy()
            follow(moved, self._links, self._opened(np.asarray(frame.box, np.float64)))
            positions += (moved - positions).take(self._anchor_places, axis=0)
        return positions.ravel()
