"""This module finds the atoms that names and selections meant to the releases before format 4.

Those knew atoms only by the PDB's standard names, and numbered the residues of a GROMACS topology
and of CHARMM's coordinates from 1. A stored run keeps the atoms that it was made with.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from parallel_ais.assembly.molecules.selections import Selector
from parallel_ais.assembly.molecules.sources import read_source
from parallel_ais.definition.definition import Definition, Document, MoleculeDefinition, parse
from parallel_ais.definition.references import formulas_in
from parallel_ais.errors import InputError
from parallel_ais.problems.language.quotes import quotes_in
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.names import standard_names
from parallel_ais.readers.molecules.reading import library, reading
from parallel_ais.store.released_systems import openmms_reading, topology_path

_NAME = re.compile(r"(?:(?P<residue>[^\s:]+):)?(?P<atom>[^\s:]+)")
_MOST_LISTED = 4


class _ReleasedNames:
    """It reads no file until it is asked for a name."""

    def __init__(self, definition: MoleculeDefinition) -> None:
        self._definition = definition
        self.changed: dict[str, list[int]] = {}

    @cached_property
    def _today(self) -> Selector:
        return read_source(self._definition.molecule, self._definition.states, False).selector

    @cached_property
    def _topology(self) -> Any:
        if path := topology_path(section := self._definition.molecule):
            with reading(path):
                return openmms_reading(section, None)[0]
        topology = self._today.atoms.part(np.arange(len(self._today.atoms)))
        for residue in topology.residues() if self._today.also_counts_residues else ():
            residue.id = str(residue.index + 1)
        return topology

    def _by_name(self, residue: str, name: str) -> Iterator[int]:
        for each in self._topology.residues():
            if residue in ("", each.id, each.name.upper(), f"{each.name}{each.id}".upper()):
                own = [atom.index for atom in each.atoms() if atom.name.upper() == name]
                if residue and not own:
                    usual = standard_names(each.name, name)[1]
                    own = [atom.index for atom in each.atoms() if atom.name == usual]
                yield from own

    def _meant(self, text: str) -> list[int]:
        match = _NAME.fullmatch(text.strip().upper())
        found = list(self._by_name(match["residue"] or "", match["atom"])) if match else []
        if found or (match and match["residue"]):
            return found
        topology = library("mdtraj", "molecules", "A selection").Topology
        with reading(f"the selection '{text}'"):
            return list(topology.from_openmm(self._topology).select(text).tolist())

    def numbers_for(self, given: int | str) -> list[int] | None:
        """Return the atoms that a name meant, counted from 1, or None if it means them today."""
        if isinstance(given, int) or given.strip().isdecimal():
            return None
        today, then = self._today, self._meant(given)
        with contextlib.suppress(InputError):
            if not then or then == today.some(given) == today.one_if_possible(given):
                return None
        return self.changed.setdefault(given, [atom + 1 for atom in then])

    def in_a_list(self, entries: list[int | str]) -> list[int | str]:
        parts: list[Sequence[int | str]] = [self.numbers_for(each) or [each] for each in entries]
        return [atom for part in parts for atom in part]

    def in_a_formula(self, text: str) -> str:
        for quote in reversed([each for each in quotes_in(text) if not each.is_file]):
            if numbers := self.numbers_for(quote.content):
                atoms = f"group{tuple(numbers)}" if numbers[1:] else f"({numbers[0]})"
                text = f"{text[: quote.start]}{atoms}{text[quote.start + len(quote.written) :]}"
        return text


def _rewrite(document: Document, names: _ReleasedNames) -> None:
    section = document["molecule"]
    for table in (section.get(key, {}) for key in ("distances", "angles", "dihedrals")):
        table.update({name: names.in_a_list(row) for name, row in table.items()})
    for key in ("atoms", "fixed"):
        if given := section.get(key):
            listed = given if isinstance(given, list) else [given]
            if (numbered := names.in_a_list(listed)) != listed:
                section[key] = numbered
    for _, holder, place in formulas_in(document):
        holder[place] = names.in_a_formula(holder[place])


def with_the_atoms_of_then(definition: MoleculeDefinition) -> Definition:
    """Numbers take the place of each name that would mean other atoms today, or none."""
    document, names = definition.document(), _ReleasedNames(definition)
    with warnings.catch_warnings(action="ignore"):
        _rewrite(document, names)
    for text, numbers in names.changed.items():
        listed = ", ".join(map(str, numbers[:_MOST_LISTED]))
        warn(
            f"To the release that began this run, '{text}' meant atom{'s' * (len(numbers) > 1)} "
            f"{listed}{' and others' * (len(numbers) > _MOST_LISTED)}. The run keeps to that. "
            "`parallel-ais check` shows what it means in a new one."
        )
    return parse(document)
