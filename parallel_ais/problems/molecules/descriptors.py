"""Descriptors are inputs for the network that ignore rotation and translation."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import node
from parallel_ais.problems import geometry
from parallel_ais.problems.molecules.atoms import Atoms, neighbours_in, symbol
from parallel_ais.problems.problem import Features

Row = tuple[int, ...]
_MOST_PAIRS = 500
_IN_CHAINS = frozenset("CNOPS")
"""Where bonds are guessed, only those between these elements get a dihedral. The bonds of a metal
or a salt have none worth the name."""
_ATOMS = [geometry.particle(index) for index in range(4)]
COSINE, SINE = geometry.dihedral_cosine_sine(*_ATOMS)


def dihedral_angles(quads: Any, x: Array) -> Array:
    """Return the dihedrals at x[d, n] in radians, with shape (n, quads)."""
    term = Term.over(node("atan2", SINE, COSINE), geometry.coordinate_table(quads))
    return term_values(term, x).T


@dataclass(frozen=True)
class Descriptors:
    """Watched atoms count from 0. Features are distances, then dihedrals' cosines, then sines."""

    pairs: list[Row]
    quads: list[Row]
    names: list[str]
    """These name the pairs, and then the quads."""

    @classmethod
    def of(
        cls, atoms: Atoms, bonds: Array, among: Array, watched: Array,
        named: Sequence[tuple[Row, str]],
    ) -> "Descriptors":  # fmt: skip
        """Take the named pairs and quads, and from the heavy atoms `among` the unbonded pairs and
        one dihedral about each bond. Arguments count in the whole system. A name may be empty."""
        heavy = [index for index in among.tolist() if symbol(atoms.each[index]) != "H"]
        near = neighbours_in(len(atoms), bonds[np.isin(bonds, heavy).all(axis=1)])
        if atoms.reactive:  # any bond may break, and a hydrogen may move
            few = math.comb(len(among), 2) <= _MOST_PAIRS
            pairs: list[Row] = list(itertools.combinations(among.tolist() if few else heavy, 2))
        else:
            pairs = [(i, j) for i, j in itertools.combinations(heavy, 2) if j not in near[i]]
        pairs = pairs[:: 1 + len(pairs) // _MOST_PAIRS]
        own = [row for row, _ in named if len(row) == 2]
        pairs = own + [pair for pair in pairs if pair not in own and pair[::-1] not in own]
        quads = [row for row, _ in named if len(row) == 4]
        axes = {frozenset(quad[1:3]) for quad in quads}
        for b, c in ((i, j) for i in heavy for j in sorted(set(near[i])) if j > i):
            before, after = sorted(set(near[b]) - {c}), sorted(set(near[c]) - {b})
            chain = not atoms.reactive or {symbol(atoms.each[n]) for n in (b, c)} <= _IN_CHAINS
            if chain and before and after and before[0] != after[-1] and {b, c} not in axes:
                quads.append((before[0], b, c, after[-1]))
        labels = ["-".join(f"{atoms.each[i].name}:{i + 1}" for i in row) for row in pairs + quads]
        for first, width in ((0, 2), (len(pairs), 4)):
            for place, name in enumerate((name for row, name in named if len(row) == width), first):
                labels[place] = name or labels[place]
        rows = [tuple(np.searchsorted(watched, row).tolist()) for row in pairs + quads]
        return cls(rows[: len(pairs)], rows[len(pairs) :], labels)

    def features(self) -> Features:
        groups = [
            ("distance", geometry.distance(*_ATOMS[:2]), self.pairs, self.names[: len(self.pairs)]),
            ("cos", COSINE, self.quads, self.names[len(self.pairs) :]),
            ("sin", SINE, self.quads, self.names[len(self.pairs) :]),
        ]
        terms = [Term.over(e, geometry.coordinate_table(rows)) for _, e, rows, _ in groups if rows]
        return Features(
            tuple(terms), tuple(f"{kind} {n}" for kind, _, _, names in groups for n in names)
        )

    def raw(self, x: Array) -> Array:
        """Return distances in nm and dihedrals in radians at x[d, n], shaped (n, descriptors)."""
        positions = x.T.reshape(x.shape[1], -1, 3)
        columns = [np.linalg.norm(positions[:, i] - positions[:, j], axis=1) for i, j in self.pairs]
        angles = dihedral_angles(self.quads, x).T if self.quads else ()
        return np.column_stack([x.T[:, :0], *columns, *angles])
