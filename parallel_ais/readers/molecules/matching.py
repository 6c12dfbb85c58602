"""Match a file's atoms with the system's by residue and name, and make its molecules whole."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import Atoms, spelt, symbol
from parallel_ais.problems.molecules.images import followed, opened
from parallel_ais.readers.molecules.structures import Structure, standard_names

ABSENT = -1
Key = Callable[[Any], Hashable]


def _grouped(items: Iterable[Any], key: Key) -> dict[Hashable, list[Any]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _paired(ours: Iterable[Any], theirs: Iterable[Any], keys: Iterable[Key]) -> dict[Any, Any]:
    """Pair what is left over by each key in turn: in order, wherever both have equally many."""
    pairs: dict[Any, Any] = {}
    ours, theirs = list(ours), list(theirs)
    for key in keys:
        groups = _grouped(theirs, key)
        for value, group in _grouped(ours, key).items():
            if len(group) == len(groups[value]):
                pairs.update(zip(group, groups[value], strict=True))
        taken = set(pairs.values())
        ours, theirs = [a for a in ours if a not in pairs], [b for b in theirs if b not in taken]
    return pairs


def _residue_name(residue: Any) -> str:
    return standard_names(residue.name, "")[0].upper()


def number_of(residue: Any) -> str:
    """Return a residue's number with its insertion code, as in 52A."""
    return f"{residue.id}{(residue.insertionCode or '').strip()}"


def _atom_name(atom: Any) -> str:
    return standard_names(atom.residue.name, atom.name)[1].upper()


def _initial(atom: Any) -> str:
    """Return the element's first letter, which is all that a guess from the name gets right."""
    return symbol(atom)[:1]


def _element(atom: Any) -> str:
    """Most formats call deuterium H."""
    return "H" if symbol(atom) == "D" else symbol(atom)


_RESIDUE_KEYS: tuple[Key, ...] = (
    _residue_name,
    lambda residue: (_residue_name(residue), number_of(residue)),
    lambda residue: (_residue_name(residue), number_of(residue), residue.chain.id),
    lambda residue: "".join(sorted(map(_initial, residue.atoms()))),
)


def _by_name(topology: Any, atoms: Atoms, keys: tuple[Key, ...]) -> Array:
    order = np.full(len(atoms), ABSENT)
    residues = _paired(atoms.topology.residues(), topology.residues(), _RESIDUE_KEYS)
    for ours, theirs in residues.items():
        for atom, found in _paired(ours.atoms(), theirs.atoms(), keys).items():
            order[atom.index] = found.index
    return order


def _first_other_element(structure: Structure, atoms: Atoms, held: Array) -> tuple[int, Any] | None:
    theirs = structure.topology.atoms() if structure.topology else ()
    kind = _initial if structure.named else _element
    guessed = set() if structure.named else set(structure.unstated)
    for index, found in zip(held.tolist(), theirs, strict=False):
        if found.index not in guessed and len({kind(atoms.each[index]), kind(found)} - {""}) > 1:
            return index, found
    return None


def _in_order(structure: Structure, atoms: Atoms, part: Array | None) -> Iterator[Array]:
    """A file may leave out virtual sites, water, all solvent, or all but `part`."""
    real = ~atoms.virtual
    kept = real | True, real, real & ~atoms.water, real & ~atoms.solvent
    for held in [*map(np.flatnonzero, kept), *([] if part is None else [part])]:
        if len(held) == len(structure.positions):
            if not _first_other_element(structure, atoms, held):
                order = np.full(len(atoms), ABSENT)
                order[held] = np.arange(len(held))
                yield order


def _by_id(structure: Structure, atoms: Atoms) -> Iterator[Array]:
    """A LAMMPS dump of a group says by its ids which atoms it holds."""
    ours = {str(atom.id): atom.index for atom in atoms.each}
    held = np.array([ours.get(str(number), ABSENT) for number in structure.ids])
    if (held != ABSENT).all() and not _first_other_element(structure, atoms, held):
        order = np.full(len(atoms), ABSENT)
        order[held] = np.arange(len(held))
        yield order


def _orders(structure: Structure, atoms: Atoms, part: Array | None) -> Iterator[Array]:
    """Yield the likeliest orders first: by names if all match, as in the file, by some names."""
    if structure.topology is atoms.topology:
        yield np.arange(len(atoms))
    elif structure.ids and len(structure.ids) < np.sum(~atoms.virtual):
        yield from _by_id(structure, atoms)
    elif structure.topology is None or not structure.named:
        yield from _in_order(structure, atoms, part)
    else:
        by_name = _by_name(structure.topology, atoms, (_atom_name,))
        if np.sum(by_name != ABSENT) == len(structure.positions):
            yield by_name
        yield from _in_order(structure, atoms, part)
        yield _by_name(structure.topology, atoms, (_atom_name, _initial))


def arranged(positions: Array, order: Array) -> Array:
    """Put positions in the system's order, with shape (atoms, 3) and NaN for absent atoms."""
    return np.where((order != ABSENT)[:, None], positions[order], np.nan)


def order_in(structure: Structure, atoms: Atoms, part: Array | None = None) -> Array:
    """Return the place in the file of each of the system's atoms, or ABSENT. The bonds decide
    between guesses, and so does holding all of `part`."""
    box, orders = opened(structure.box, atoms.open_axes), []
    for order in _orders(structure, atoms, part):
        complete = part is None or (order[part] != ABSENT).all()
        if complete and not atoms.broken_bond(arranged(structure.positions, order), box):
            return order
        orders.append(order)
    return orders[0] if orders else np.full(len(atoms), ABSENT)


def require(structure: Structure, atoms: Atoms, order: Array, needed: Array) -> None:
    """Refuse a file that lacks one of the needed atoms, and name the first that differs."""
    missing = needed[order[needed] == ABSENT]
    if not len(missing):
        return
    count, first = len(structure.positions), int(missing[0])
    if count != len(atoms):
        cause = f"has {count} atoms, and the system has {len(atoms)}"
        cause += f". It lacks {atoms.label(first)}" if structure.topology else ""
        cause += f". Only {len(needed)} of them are needed" * (len(needed) < len(atoms))
    else:
        index, found = _first_other_element(structure, atoms, np.arange(count)) or (first, None)
        instead = "nothing" if found is None else spelt(found)
        cause = f"has {instead} where the system has {atoms.label(index)}"
    raise InputError(
        f"{structure.path} {cause}. Give a structure of this system, with its atoms' names or in "
        "its order."
    )


def made_whole(positions: Array, box: Array | None, atoms: Atoms) -> Array:
    """Without a box of its own, a system is moved only if a bond shows that its file is wrapped."""
    if box is None or not (atoms.periodic or atoms.broken_bond(positions)):
        return positions
    links = atoms.links(np.isfinite(positions[:, 0]))
    return followed(positions, links, opened(box, atoms.open_axes))


def refuse_broken_bonds(positions: Array, atoms: Atoms, where: str) -> None:
    if broken := atoms.broken_bond(positions):
        raise InputError(
            f"{where}: {broken}. If the molecule is split across a periodic box, make it whole or "
            "keep the box in the file. Otherwise check the atoms' names, order and unit of length."
        )
