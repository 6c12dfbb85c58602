"""Heat cannot change the hand of a tetrahedral centre, or the side of a peptide bond."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.molecules.atoms import bonds_of, neighbours_in, spelt, symbol

_COVALENT = 0.2
"""A covalent bond is shorter than so many nm. Longer bonds are restraints, or join coarse beads."""
_CLEAR = 0.4
"""A `handedness` beyond this is clear. It is 0.77 at a tetrahedral centre, and 1 at a flat peptide
bond."""


@dataclass(frozen=True)
class Configuration:
    """It is a centre and three neighbours, or the O, C, N and next carbon of a peptide bond."""

    atoms: tuple[int, ...]
    is_centre: bool
    name: str
    distinct: bool
    """It is false if the other hand is the same molecule with two atoms' names swapped."""
    turned_by: frozenset[int]
    """A dihedral describes a peptide bond if these atoms are its axis. It describes a centre if all
    its atoms are among these."""

    def handedness(self, x: Array) -> Array:
        """Return the hand at x[d, n], from -1 to 1, with shape (n,)."""
        a, b, c, d = x.reshape(-1, 3, x.shape[1])[list(self.atoms)].transpose(0, 2, 1)
        if self.is_centre:
            return np.sum(_unit(b - a) * np.cross(_unit(c - a), _unit(d - a)), axis=1)
        return np.sum(_unit(np.cross(b - a, c - b)) * _unit(np.cross(c - b, d - c)), axis=1)

    def differs(self, reference: Array, x: Array) -> bool:
        """Say whether any column of x[d, n] has clearly the other hand than reference[d]."""
        own = self.handedness(reference[:, None])[0]
        return bool(abs(own) > _CLEAR and (np.sign(own) * self.handedness(x) < -_CLEAR).any())

    def is_described_by(self, quad: Sequence[int]) -> bool:
        return set(quad) <= self.turned_by if self.is_centre else set(quad[1:3]) == self.turned_by

    @property
    def change(self) -> str:
        return f"{self.name} {'is inverted' if self.is_centre else 'flips between cis and trans'}"


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def _classes(symbols: list[str], near: list[list[int]]) -> list[int]:
    """Atoms in one class have like surroundings, however far one looks."""
    classes = [sorted(set(symbols)).index(own) for own in symbols]
    while True:
        keys = [(own, *sorted(classes[n] for n in near[i])) for i, own in enumerate(classes)]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        if len(numbers) == len(set(classes)):
            return classes
        classes = [numbers[key] for key in keys]


def configurations(topology: Any, x: Array) -> Iterator[Configuration]:
    """Yield the centres and peptide bonds of a structure x[d]."""
    atoms, bonds, positions = list(topology.atoms()), bonds_of(topology), x.reshape(-1, 3)
    lengths = np.linalg.norm(positions[bonds[:, 0]] - positions[bonds[:, 1]], axis=1)
    near, symbols = neighbours_in(len(atoms), bonds[lengths < _COVALENT]), list(map(symbol, atoms))
    classes = _classes(symbols, near)

    def all_differ(others: list[int]) -> bool:
        return len({classes[other] for other in others}) == len(others)

    for atom, around in enumerate(near):
        # A united-atom carbon has three neighbours. A nitrogen with three inverts freely.
        if len(around) == 4 or (len(around) == 3 and symbols[atom] == "C"):
            name, among = f"the centre {spelt(atoms[atom])}", frozenset([atom, *around])
            yield Configuration((atom, *around[:3]), True, name, all_differ(around), among)
        oxygens = [other for other in around if symbols[other] == "O" and len(near[other]) == 1]
        if symbols[atom] != "C" or len(around) != 3 or len(oxygens) != 1:
            continue
        for nitrogen in (other for other in around if symbols[other] == "N"):
            if beyond := [n for n in near[nitrogen] if n != atom and symbols[n] == "C"]:
                name = f"the peptide bond from {spelt(atoms[atom])} to {spelt(atoms[nitrogen])}"
                quad = oxygens[0], atom, nitrogen, beyond[0]
                yield Configuration(quad, False, name, all_differ(beyond), frozenset(quad[1:3]))
