"""Find the elements that a file does not state: from molecule.elements, or beyond doubt from the
atoms' names and neighbours."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parallel_ais.errors import InputError
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.bonds import as_ase_atoms
from parallel_ais.readers.molecules.contents import Spelling, Structure
from parallel_ais.readers.molecules.formats.lammps_atoms import element_by_mass
from parallel_ais.readers.molecules.names import element_of, is_usually_long, letters_of, readings
from parallel_ais.readers.molecules.reading import library

_KEY = "molecule.elements"
_SEARCHED = 3.5
"""Neighbours are sought within so many angstroms, beyond any bond of a one-letter element."""
_NO_ROOM, _AMPLE_ROOM, _BONDED = 0.72, 0.88, 1.2
"""These distances are in sums of two covalent radii. A metal's double bond is longer than the
first, and a bond of chlorine or silicon than the second. Beyond the third there is no bond."""
_NEVER_BONDED = ("He", "Ne")
_MOST_LISTED = 8


def _keys(structure: Structure, atom: int) -> list[str]:
    """List the keys by which molecule.elements may name this atom, the most particular first."""
    if structure.types:
        return [str(kind := structure.types[atom]), structure.type_labels.get(kind, "")]
    if structure.spellings:
        return [":".join(structure.spellings[atom]), structure.spellings[atom][1]]
    return []


def _as_table(given: Sequence[str], structures: Sequence[Structure]) -> dict[str, str]:
    """Key a list of elements by the types' numbers, or else by the names as they first appear."""
    lead = next((each for each in structures if each.types or each.unstated), None)
    if lead is None:
        raise InputError(f"{_KEY} has no effect, since the files state every element. Remove it.")
    if lead.types:
        if max(lead.types) > len(given):
            raise InputError(
                f"{_KEY} names {len(given)} type(s), and {lead.path} has atoms of type "
                f"{max(lead.types)}. Give an element for each type, in their order."
            )
        return {str(kind): symbol for kind, symbol in enumerate(given, 1)}
    names = list(dict.fromkeys(key for n in lead.unstated for key in _keys(lead, n)[1:]))
    fits = all(
        n.lstrip("0123456789")[:1].upper() == s[:1].upper()
        for n, s in zip(names, given, strict=False)
    )
    if len(names) != len(given) or not fits:
        raise InputError(
            f"{_KEY} does not fit the names in {lead.path}, which are "
            f'{", ".join(names[:_MOST_LISTED])}. Give a table by name, such as {{ FE = "Fe" }}.'
        )
    return dict(zip(names, given, strict=True))


def _assigned(structure: Structure, elements: Mapping[int, Any]) -> Structure:
    """Give the atoms with these indices their elements. The topology is changed in place."""
    each = list(structure.topology.atoms()) if elements else []
    for index, element in elements.items():
        atom = each[index]
        atom.element = element
        if not structure.named:
            atom.residue.name = element.symbol
            atom.name = element.symbol if atom.name == "X" else atom.name
    return replace(structure, unstated=tuple(n for n in structure.unstated if n not in elements))


def _by_table(structure: Structure, table: Mapping[str, Any], used: set[str]) -> Structure:
    found, unstated = {}, set(structure.unstated)
    for atom in structure.topology.atoms() if structure.topology else ():
        if key := next((key for key in _keys(structure, atom.index) if key in table), None):
            element = found[atom.index] = table[key]
            is_new, masses = key not in used, structure.arrays.get("masses")
            used.add(key)
            own = atom.element if atom.index not in unstated else None
            if own and own.atomic_number != element.atomic_number:
                raise InputError(
                    f"{_KEY} makes {key} {element.symbol}, and {structure.path} says that it is "
                    f"{own.symbol}. Correct one of them."
                )
            weighed = is_new and masses is not None and element_by_mass(masses[atom.index])
            if weighed and weighed.atomic_number != element.atomic_number:
                warn(
                    f"{_KEY} makes type {key} {element.symbol}, and its mass in {structure.path} "
                    f"is that of {weighed.symbol}. That mass is used. Check the elements' order."
                )
    return _assigned(structure, found)


def with_given_elements(
    given: Sequence[str] | Mapping[str, str], structures: Sequence[Structure]
) -> list[Structure]:
    """Return the same structures, with the elements that molecule.elements gives."""
    symbols = given if isinstance(given, Mapping) else _as_table(given, structures)
    table = {key: element_of(symbol) for key, symbol in symbols.items()}
    for key in (key for key, element in table.items() if element is None):
        raise InputError(f"{_KEY}: '{symbols[key]}' is no element's symbol.")
    used: set[str] = set()
    found = [_by_table(structure, table, used) for structure in structures]
    for key in sorted(table.keys() - used) if isinstance(given, Mapping) else ():
        raise InputError(f"{_KEY}: no atom in {structures[0].path} has the name or type '{key}'.")
    return found


def with_elements_of(named: Structure, other: Structure) -> Structure:
    """Another file of the same atoms in the same order may state what the names leave open."""
    if not (named.spellings and other.topology) or len(other.positions) != len(named.positions):
        return named
    theirs, lacking = [atom.element for atom in other.topology.atoms()], set(other.unstated)
    found = {n: theirs[n] for n in named.unstated if n not in lacking and theirs[n]}
    options = _options(named)
    return (
        _assigned(named, found) if all(e.symbol in options[n] for n, e in found.items()) else named
    )


def _options(structure: Structure) -> list[tuple[str, ...]]:
    """List for each atom the element symbols that it may have."""
    unstated = set(structure.unstated)
    return [
        readings(*structure.spellings[atom.index], len(atom.residue) == 1)
        if atom.index in unstated
        else (atom.element.symbol,) * bool(atom.element)
        for atom in structure.topology.atoms()
    ]


def _radius(symbol: str) -> float:
    return float(library("ase.data", "ase", _KEY).covalent_radii[element_of(symbol).atomic_number])


def _settled(name: str, options: tuple[str, ...], near: Iterable[tuple[float, Any]]) -> str | None:
    """Return the one element that the neighbours allow. `near` has their distances and readings.

    A carbon called CA has a neighbour where calcium has no room. A copper called CU has no
    neighbour near enough to be bonded to a carbon."""
    long, short = max(options, key=len), min(options, key=len)
    room, is_bonded = np.inf, False
    for distance, theirs in near:
        radii = [_radius(symbol) for symbol in theirs or ("H",)]
        room = min(room, distance / (_radius(long) + min(radii)))
        reach = _radius(short) + (_radius(short) if theirs == options else max(radii))
        is_bonded |= distance < _BONDED * reach
    if len(options) == 1:  # A boron called BA would pass for barium.
        return (
            long if room > _NO_ROOM or letters_of(name).istitle() or is_usually_long(name) else None
        )
    if not is_bonded:
        return long
    if room < _NO_ROOM or long in _NEVER_BONDED:
        return short
    return long if room > _AMPLE_ROOM and is_usually_long(name) else None


def _refuse_types(structure: Structure) -> None:
    atom, each = structure.unstated[0], list(structure.topology.atoms())
    if not structure.types:
        raise InputError(f"{structure.path} gives atom {atom + 1} no element. Give it in the file.")
    weighed = {kind: a.element for kind, a in zip(structure.types, each, strict=True)}
    listed = [weighed.get(kind) for kind in range(1, max(weighed) + 1)]
    advice = 'such as elements = ["Cu", "Ni"]'
    if all(listed):
        symbols = ", ".join(f'"{element.symbol}"' for element in listed if element)
        advice = f"which by the masses would be elements = [{symbols}]"
    elif len(listed) > _MOST_LISTED:
        advice = f'such as elements = {{ {structure.types[atom]} = "Cu" }}'
    raise InputError(
        f"{structure.path} does not say which element type {structure.types[atom]} is. Give "
        f"{_KEY} with one for each type, {advice}."
    )


def with_known_masses(structure: Structure) -> Structure:
    """A user's engine needs no elements, but the package must know the masses."""
    if structure.unstated and not structure.named and "masses" not in structure.arrays:
        _refuse_types(structure)
    return structure


def with_sure_elements(structure: Structure, strict: bool) -> tuple[Structure, tuple[str, ...]]:
    """Settle all elements, since a calculator must get no guess. A note lists doubtful names."""
    if not structure.unstated:
        return structure, ()
    if not structure.named:
        if strict or not all(atom.element for atom in structure.topology.atoms()):
            _refuse_types(structure)
        return structure, ()  # A finished run opens with the elements that the masses suggest.
    options, doubtful = _options(structure), defaultdict[Spelling, list[int]](list)
    for atom in structure.unstated:
        residue, name = spelling = structure.spellings[atom]
        is_plain = len(options[atom]) == 1 and (len(options[atom][0]) == 1 or residue == name)
        if not is_plain:
            doubtful[spelling].append(atom)
    if not doubtful:
        return structure, ()
    lists = library("ase.neighborlist", "ase", "molecule.calculator")
    own, other, distances = lists.neighbor_list("ijd", as_ase_atoms(structure, _KEY), _SEARCHED)
    found, read = dict[int, Any](), list[str]()
    for (residue, name), atoms in doubtful.items():
        rows, allowed = np.isin(own, atoms) & (own != other), options[atoms[0]]
        near = zip(distances[rows].tolist(), (options[n] for n in other[rows]), strict=True)
        if symbol := allowed and _settled(name, allowed, near):
            found |= dict.fromkeys(atoms, element_of(symbol))
            read.append(f"{name} as {symbol}")
        elif strict:
            could_be = f", which may be {' or '.join(allowed)}" * (len(allowed) > 1)
            raise InputError(
                f"{structure.path} does not say the element of {name} in {residue} (atom "
                f"{atoms[0] + 1}){could_be}. Name it in {_KEY}, as in elements = "
                f'{{ {name} = "{(*allowed, "C")[0]}" }}, or give a file with elements.'
            )
    listed = ", ".join(dict.fromkeys(read))
    note = f"{structure.path} states no elements. The atoms' neighbours identify {listed}."
    return _assigned(structure, found), (note,) * bool(read)
