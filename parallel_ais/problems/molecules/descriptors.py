"""Inputs for the network that ignore rotation and translation."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.expression import node
from parallel_ais.compiler.terms import Term
from parallel_ais.compiler.torch_backend import as_rows, evaluate_term
from parallel_ais.errors import InputError
from parallel_ais.problems import geometry
from parallel_ais.problems.problem import Features

_MOST_PAIRS = 500
_ATOMS = [geometry.particle(index) for index in range(4)]
COSINE, SINE = geometry.dihedral_cosine_sine(*_ATOMS)


def dihedral_angles(quads: Any, x: Array) -> Array:
    """In radians at x[d, n], with shape (n, quads)."""
    term = Term.over(node("atan2", SINE, COSINE), geometry.coordinate_table(quads))
    return evaluate_term(term, as_rows(x)).numpy()


@dataclass(frozen=True)
class Descriptors:
    """Atoms count from 0. Features are the distances, then the dihedrals' cosines, then sines."""

    pairs: list[tuple[int, ...]]
    quads: list[tuple[int, ...]]
    names: list[str]
    """Of the pairs and then the quads."""

    @classmethod
    def of(cls, topology: Any, named: dict[str, tuple[int, ...]]) -> "Descriptors":
        """Heavy atoms only: pairs that share no bond, and one dihedral about each bond."""
        atoms = list(topology.atoms())
        heavy = [a.index for a in atoms if a.element is None or a.element.symbol != "H"]
        near: dict[int, list[int]] = {index: [] for index in heavy}
        for first, second in topology.bonds():
            if first.index in near and second.index in near:
                near[first.index].append(second.index)
                near[second.index].append(first.index)
        pairs: list[tuple[int, ...]] = [
            (i, j) for i, j in itertools.combinations(heavy, 2) if j not in near[i]
        ]
        pairs = pairs[:: 1 + len(pairs) // _MOST_PAIRS]
        quads, axes = list(named.values()), {frozenset(quad[1:3]) for quad in named.values()}
        for b, c in itertools.combinations(heavy, 2):
            before, after = sorted(set(near[b]) - {c}), sorted(set(near[c]) - {b})
            if c in near[b] and before and after and before[0] != after[-1] and {b, c} not in axes:
                quads.append((before[0], b, c, after[-1]))
        if not pairs and not quads:
            raise InputError(
                "The molecule is too small for heavy-atom features. Name molecule.dihedrals."
            )
        labels = ["-".join(f"{atoms[i].name}:{i + 1}" for i in row) for row in pairs + quads]
        labels[len(pairs) : len(pairs) + len(named)] = named
        return cls(pairs, quads, labels)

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
        """Distances and dihedral angles at x[d, n], with shape (n, descriptors)."""
        positions = x.T.reshape(x.shape[1], -1, 3)
        columns = [np.linalg.norm(positions[:, i] - positions[:, j], axis=1) for i, j in self.pairs]
        return np.column_stack(
            [*columns, *(dihedral_angles(self.quads, x).T if self.quads else ())]
        )
