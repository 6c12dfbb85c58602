"""Atoms by number, by name, or by a selection in MDTraj's language."""

import re
from functools import cached_property
from typing import Any

import numpy as np

from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import Atoms
from parallel_ais.readers.molecules.reading import library
from parallel_ais.readers.molecules.structures import standard_names

_NAME = re.compile(r"(?:(?P<residue>[^\s:]+):)?(?P<atom>[^\s:]+)")
_FORMS = (
    'Give a number from 1, a name such as "ALA2:CA", "2:CA" or "CA", or a selection in MDTraj\'s '
    'language such as "resname ALA and name CA".'
)


class Selector:
    def __init__(self, atoms: Atoms) -> None:
        self.atoms = atoms

    @cached_property
    def _in_mdtraj(self) -> Any:
        mdtraj = library("mdtraj", "molecules", "A selection")
        return mdtraj.Topology.from_openmm(self.atoms.topology)

    def _by_name(self, residue: str, name: str) -> list[int]:
        found: list[int] = []
        for each in self.atoms.topology.residues():
            if residue.upper() in ("", each.id, each.name.upper(), f"{each.name}{each.id}".upper()):
                names = name.upper(), standard_names(each.name, name.upper())[1]
                own = [atom.index for atom in each.atoms() if atom.name.upper() == names[0]]
                if residue and not own:  # another program's name, which alone would be ambiguous
                    own = [atom.index for atom in each.atoms() if atom.name == names[1]]
                found += own
        return found

    def some(self, given: int | str) -> list[int]:
        """At least one, counted from 0."""
        if isinstance(given, int) or given.strip().isdecimal():
            if not 1 <= int(given) <= len(self.atoms):
                raise InputError(
                    f"There is no atom {given}: they count from 1 to {len(self.atoms)}."
                )
            return [int(given) - 1]
        match = _NAME.fullmatch(given.strip())
        found = self._by_name(match["residue"] or "", match["atom"]) if match else []
        if not found and not (match and match["residue"]):
            topology = self._in_mdtraj
            try:
                found = np.asarray(topology.select(given), dtype=np.int64).tolist()
            except Exception:  # its parser's message is a page long
                raise InputError(
                    f"'{given}' is no atom's name, and no selection. {_FORMS}"
                ) from None
        if not found:
            raise InputError(f"'{given}' matches no atom. {_FORMS}")
        return found

    def all_of(self, given: int | str | list[int | str]) -> list[int]:
        """Of one entry, or of a list of them."""
        entries = given if isinstance(given, list) else [given]
        return [atom for each in entries for atom in self.some(each)]

    def one(self, given: int | str) -> int:
        first, *others = self.some(given)
        if others:
            raise InputError(
                f"'{given}' matches {1 + len(others)} atoms, such as {self.atoms.label(first)} and "
                f"{self.atoms.label(others[0])}. Name one."
            )
        return first
