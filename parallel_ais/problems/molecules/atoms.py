"""This module holds the names, masses and bonds of all atoms of a system, solvent included."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.problems.molecules.images import nearest_distances

_SOLVENT_COPIES = 8
"""A kind of molecule with more copies than this is a solvent."""
_BROKEN = 0.4
"""A bond is broken if its length is off by more than this share. Heat changes it by a tenth, and
the wrong atom by more than half."""


def as_pairs(rows: Any) -> Array:
    return np.array(rows, dtype=np.int64).reshape(-1, 2)


def bonds_of(topology: Any) -> Array:
    return as_pairs([(first.index, second.index) for first, second in topology.bonds()])


def components(count: int, bonds: Array) -> Array:
    """Return, for each atom, the number of its connected piece."""
    return scipy.sparse.csgraph.connected_components(_graph(count, bonds), directed=False)[1]


def _graph(count: int, bonds: Array) -> Any:
    return scipy.sparse.coo_array(
        (np.ones(len(bonds)), tuple(bonds.T.astype(np.int32))), (count, count)
    ).tocsr()


def neighbours_in(count: int, bonds: Array) -> list[list[int]]:
    near: list[list[int]] = [[] for _ in range(count)]
    for first, second in bonds.tolist():
        near[first].append(second)
        near[second].append(first)
    return near


def symbol(atom: Any) -> str:
    return "" if atom.element is None else str(atom.element.symbol)


def is_water(atoms: Iterable[Any]) -> bool:
    """Say whether these are an oxygen and two hydrogens. Sites without an element do not count."""
    return sorted(symbol(atom).replace("D", "H") for atom in atoms if atom.element) == [*"HHO"]


def water_in(topology: Any, bonds: Array | None = None, virtual: Array | None = None) -> Array:
    """Flag each atom whose residue or molecule is made as water is, whatever its name. The bonds
    are the topology's own unless they are given."""
    each = list(topology.atoms())
    molecules = components(len(each), bonds_of(topology) if bonds is None else bonds)
    water = np.zeros(len(each), dtype=bool)
    for owners in (molecules, np.array([atom.residue.index for atom in each])):
        members: dict[int, list[Any]] = {}
        for atom, owner in zip(each, owners.tolist(), strict=True):
            if virtual is None or not virtual[atom.index]:
                members.setdefault(owner, []).append(atom)
        water |= np.isin(owners, [owner for owner, group in members.items() if is_water(group)])
    return water


def spelt(atom: Any) -> str:
    """Return an atom's name as a problem file may spell it, such as ALA2:CA."""
    residue = atom.residue
    return f"{residue.name}{residue.id}{(residue.insertionCode or '').strip()}:{atom.name}"


@dataclass(frozen=True)
class Atoms:
    """It holds all atoms of a system, which count from 0."""

    topology: Any
    """This is OpenMM's topology. It need not list all bonds."""
    bonds: Array
    lengths: Array
    """The bonds have these lengths at rest, in nm. A soft or unknown one has NaN."""
    masses: Array
    """They are in daltons. A virtual site has 0, as has an atom that an OpenMM System fixes."""
    virtual: Array
    periodic: bool
    open_axes: tuple[int, ...] = ()
    """A periodic system does not repeat along these axes."""
    reactive: bool = False
    """If it is true, the bonds are a guess from distances, and may break."""
    fixed: Array = field(default_factory=lambda: np.zeros((0, 3), bool))
    """These flags, of shape (atoms, 3), mark the coordinates that the user has fixed."""

    def __len__(self) -> int:
        return len(self.masses)

    @cached_property
    def immobile(self) -> Array:
        """Flag the coordinates that are fixed or have no mass, with shape (atoms, 3)."""
        return self.fixed | ((self.masses <= 0) & ~self.virtual)[:, None]

    @cached_property
    def each(self) -> list[Any]:
        return list(self.topology.atoms())

    @cached_property
    def neighbours(self) -> list[list[int]]:
        return neighbours_in(len(self), self.bonds)

    @cached_property
    def molecule_of(self) -> Array:
        return components(len(self), self.bonds)

    @cached_property
    def molecules(self) -> dict[int, list[int]]:
        """Return each molecule's atoms, without virtual sites, by the molecule's number."""
        members: dict[int, list[int]] = {}
        for atom in np.flatnonzero(~self.virtual).tolist():
            members.setdefault(int(self.molecule_of[atom]), []).append(atom)
        return members

    @cached_property
    def _formulas(self) -> dict[int, tuple[str, ...]]:
        return {
            number: tuple(sorted(symbol(self.each[atom]) for atom in members))
            for number, members in self.molecules.items()
        }

    @cached_property
    def water(self) -> Array:
        """Flag the atoms of water, which is known by what it is made of, and its virtual sites."""
        return water_in(self.topology, self.bonds, self.virtual)

    @cached_property
    def solvent(self) -> Array:
        """Flag the atoms of water, of single ions, and of any molecule of which there are many."""
        copies = Counter(self._formulas.values())
        many = [n for n, f in self._formulas.items() if len(f) == 1 or copies[f] > _SOLVENT_COPIES]
        return self.water | np.isin(self.molecule_of, many)

    def label(self, atom: int) -> str:
        return f"{spelt(self.each[atom])} (atom {atom + 1})"

    def links(self, present: Array, roots: Array | None = None) -> Array:
        """Return rows (atom, leader) that lead along the bonds to the `present` atoms, from each
        molecule's root or first such atom. A leader's own row comes before its followers'."""
        count, given = len(self), [] if roots is None else roots.tolist()
        candidates = np.array([*given, *np.flatnonzero(present)], dtype=np.int64)
        firsts = candidates[np.unique(self.molecule_of[candidates], return_index=True)[1]]
        to_roots = np.column_stack([np.full(len(firsts), count), firsts])
        graph = _graph(count + 1, np.vstack([self.bonds, to_roots]))
        order, parents = scipy.sparse.csgraph.breadth_first_order(graph, count, directed=False)
        leaders, rows = parents.tolist(), []
        for atom in order[1:].tolist():
            if (leader := leaders[atom]) != count:
                leaders[atom] = leader if present[leader] else leaders[leader]
                if present[atom]:
                    rows.append((atom, leaders[atom]))
        return as_pairs(rows)

    def broken_bond(self, positions: Array, box: Array | None = None) -> str | None:
        """Describe the worst broken bond, if any. Atoms whose positions are NaN are left out."""
        found = nearest_distances(positions, self.bonds, box)
        strain = np.nan_to_num(np.abs(found / self.lengths - 1))
        if not (strain > _BROKEN).any():
            return None
        worst = int(strain.argmax())
        first, second = map(self.label, self.bonds[worst].tolist())
        return (
            f"the bond from {first} to {second} is {found[worst]:.3g} nm long, and should be "
            f"{self.lengths[worst]:.3g} nm"
        )

    def part(self, chosen: Array) -> Any:
        """Return the topology of the chosen atoms, in rising order, with all bonds among them."""
        topology = type(self.topology)()
        chains, residues, copies = {}, {}, {}
        for atom in (self.each[index] for index in chosen.tolist()):
            residue, chain = atom.residue, atom.residue.chain
            if chain not in chains:
                chains[chain] = topology.addChain(chain.id)
            if residue not in residues:
                residues[residue] = topology.addResidue(
                    residue.name, chains[chain], residue.id, residue.insertionCode
                )
            copies[atom.index] = topology.addAtom(atom.name, atom.element, residues[residue])
        for first, second in self.bonds[np.isin(self.bonds, chosen).all(axis=1)].tolist():
            topology.addBond(copies[first], copies[second])
        return topology
