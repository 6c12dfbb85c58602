"""Give the standard spelling of atoms' names, and the elements that they may mean."""

import functools
import re
from typing import Any

from openmm import app

_IONS = {"SOD": "Na", "CLA": "Cl", "POT": "K", "CAL": "Ca", "CES": "Cs", "LIT": "Li", "RUB": "Rb"}
"""These are CHARMM's names of ions, with their elements."""
_ORGANIC = "HCNOSPF"
"""Force fields add letters to these symbols, as in OW or CA, and hardly to any other."""
_HEAVIEST = 94
"""No name is read as an element beyond plutonium. SG is always a sulphur, and never seaborgium."""
_USUALLY_LONG = re.compile(r"CL.*|BR.*|FE|CU|SI")
_LETTERS = re.compile(r"\d*([A-Za-z]*)")


@functools.cache
def standard_names(residue: str, atom: str) -> tuple[str, str]:
    """Translate the residue and atom names of Amber, CHARMM and GROMACS into the PDB's."""
    app.PDBFile._loadNameReplacementTables()
    residue = app.PDBFile._residueNameReplacements.get(residue, residue)
    return residue, app.PDBFile._atomNameReplacements.get(residue, {}).get(atom, atom)


def element_of(symbol: str) -> Any:
    """Return OpenMM's element with this symbol, in upper or lower case, or else None."""
    try:
        return app.Element.getBySymbol(symbol)
    except KeyError:
        return None


def letters_of(name: str) -> str:
    match = _LETTERS.match(name)
    return match[1] if match else ""


@functools.cache
def _standard_atoms(residue: str) -> frozenset[str]:
    app.Topology().createStandardBonds()  # This call loads the table.
    bonds = app.Topology._standardBonds.get(residue, ()) if residue != "UNK" else ()
    return frozenset(name for bond in bonds for name in bond)


def is_usually_long(name: str) -> bool:
    """Return whether this name is usually read as a symbol of two letters, as CL1 and Co are."""
    letters = letters_of(name)
    return bool(_USUALLY_LONG.fullmatch(letters.upper())) or (
        len(letters) == 2 and letters.istitle()
    )


@functools.cache
def readings(residue: str, name: str, alone: bool) -> tuple[str, ...]:
    """Return the symbols that an atom's name may stand for, the likelier first. CA is carbon in an
    amino acid, calcium as an ion, and either of them in any other residue."""
    standard_residue, standard_name = standard_names(residue, name)
    if standard_name in _standard_atoms(standard_residue):
        return (standard_name[0],)
    letters = letters_of(name).upper()
    if len(letters) < 2:
        return (letters,) if element_of(letters) else ()
    element = element_of(_IONS.get(letters, letters[:2]))
    long = (element.symbol,) if element and element.atomic_number <= _HEAVIEST else ()
    short = (letters[0],) if letters[0] in _ORGANIC else ()
    if alone and long and (letters != "CA" or residue.upper().startswith("CA")):
        return long
    return long + short if alone or is_usually_long(name) else short + long


def guessed_element(residue: str, name: str, others: frozenset[str]) -> Any:
    """Return the likeliest element for a name, among the `others` of its residue. A force field's
    templates put it to the test, and a calculator never gets it as it is."""
    if name.startswith("D") and name[1:] in others:  # This is a Drude particle.
        return None
    found = readings(residue, name, len(others) == 1)
    return element_of(found[0] if found else letters_of(name)[:1])
