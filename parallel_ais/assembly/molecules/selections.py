"""Select atoms by number, by name, or in MDTraj's language.

The names and residue numbers are the files' own. An atom also answers to the PDB's spelling of its
names, where its own find nothing.
"""

import functools
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import Atoms
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules.contents import Structure
from parallel_ais.readers.molecules.matching import ABSENT, number_of
from parallel_ais.readers.molecules.names import standard_names
from parallel_ais.readers.molecules.reading import library

_NAME = re.compile(r"(?:(?P<residue>[^\s:]+):)?(?P<atom>[^\s:]+)")
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s()=!<>]+)""")
_COUNTED = "counting the residues from 1"
_FORMS = (
    'Give a number from 1, a name such as "ALA2:CA", "2:CA" or "CA", or a selection in MDTraj\'s '
    'language such as "resname ALA and name CA".'
)


class _Naming(NamedTuple):
    """A naming gives each atom a residue's name, a residue's number, and a name of its own."""

    residues: list[str]
    numbers: list[str]
    names: list[str]
    origin: str


class _Answer(NamedTuple):
    naming: _Naming
    atoms: list[int]


class Selector:
    def __init__(
        self, atoms: Atoms, spelt: tuple[Structure, Array] | None = None,
        also_counts_residues: bool = False,
    ) -> None:  # fmt: skip
        """`spelt` is a structure of these atoms, with the place of each in it. In some formats
        OpenMM counts the residues from 1, whatever their numbers, and so may its users."""
        self.atoms, self._spelt, self.also_counts_residues = atoms, spelt, also_counts_residues

    @cached_property
    def _standard(self) -> _Naming:
        pairs = [standard_names(atom.residue.name, atom.name) for atom in self.atoms.each]
        numbers = [number_of(atom.residue) for atom in self.atoms.each]
        origin = "the PDB's standard names"
        return _Naming([pair[0] for pair in pairs], numbers, [pair[1] for pair in pairs], origin)

    @cached_property
    def _namings(self) -> list[_Naming]:
        """List the namings by precedence. A topology's residue numbers come before those of a
        structure, and so do its names unless they are the standard ones."""
        each, standard = self.atoms.each, self._standard
        residues, names = [a.residue.name for a in each], [a.name for a in each]
        found = [_Naming(residues, standard.numbers, names, "the files' own names"), standard]
        if self._spelt and self._spelt[0].spellings:
            file, order = self._spelt
            theirs = list(file.topology.atoms())
            residues, numbers, names = list(residues), list(standard.numbers), list(names)
            for atom, place in enumerate(order.tolist()):
                if place != ABSENT:
                    numbers[atom], spelling = (
                        number_of(theirs[place].residue),
                        file.spellings[place],
                    )
                    usual = standard.residues[atom], standard.names[atom]
                    if standard_names(*spelling) == usual == (residues[atom], names[atom]):
                        residues[atom], names[atom] = spelling
            origin = f"the residue numbers in {file.path}"
            found = [
                _Naming(residues, standard.numbers, names, "the files' own names"),
                standard,
                _Naming(residues, numbers, names, origin),
                standard._replace(numbers=numbers, origin=origin),
            ]
        if self.also_counts_residues:
            counted = [str(atom.residue.index + 1) for atom in each]
            found.append(standard._replace(numbers=counted, origin=_COUNTED))
        return [n for at, n in enumerate(found) if all(n[:3] != old[:3] for old in found[:at])]

    def label(self, atom: int) -> str:
        """Name an atom in the files' own words."""
        own = self._namings[0]
        return f"{own.residues[atom]}{own.numbers[atom]}:{own.names[atom]} (atom {atom + 1})"

    def _by_name(self, residue: str, name: str, naming: _Naming) -> list[int]:
        residue, name = residue.upper(), name.upper()
        # Another program's name counts only with a residue: alone, it would be ambiguous.
        translates = bool(residue) and naming.names == self._standard.names
        return [
            atom
            for atom, (kind, number, own) in enumerate(zip(*naming[:3], strict=True))
            if own.upper() == name or (translates and own == standard_names(kind, name)[1])
            if residue in ("", number.upper(), kind.upper(), f"{kind}{number}".upper())
        ]

    @cached_property
    def _in_mdtraj(self) -> Any:
        mdtraj = library("mdtraj", "molecules", "A selection")
        topology = mdtraj.Topology.from_openmm(self.atoms.topology)

        class Residue(mdtraj.core.topology.Residue):  # type: ignore[name-defined]
            """Each atom has its own residue, whose kind does not depend on the spelling in use."""

            is_water = is_protein = False

        for atom, standard in zip(topology.atoms, self._standard.residues, strict=True):
            whole = atom.residue
            own = Residue(standard, whole.index, whole.chain, whole.resSeq, whole.segment_id)
            own.is_protein = mdtraj.core.topology.Residue.is_protein.fget(own)
            own.is_water = bool(self.atoms.water[atom.index])
            atom.residue = own
        return topology

    def _selected(self, given: str, naming: _Naming) -> list[int]:
        """A word that none of this naming's atoms has is taken as the PDB's spelling."""
        words = {"".join(parts) for parts in _WORD.findall(given)}
        standard, is_pattern = self._standard, "=~" in given

        def spelt(own: list[str], usual: list[str]) -> list[str]:
            meant = words & set(own)
            pairs = zip(own, usual, strict=True)
            return [a if is_pattern or a in meant or b in meant else b for a, b in pairs]

        residues, names = (
            spelt(naming.residues, standard.residues),
            spelt(naming.names, standard.names),
        )
        topology = self._in_mdtraj
        for atom in topology.atoms:
            atom.name, atom.residue.name = names[atom.index], residues[atom.index]
            if digits := re.match(r"-?\d+", naming.numbers[atom.index]):
                atom.residue.resSeq = int(digits[0])
        try:
            return list(np.asarray(topology.select(given), dtype=np.int64).tolist())
        except Exception:  # The message of MDTraj's parser is a page long.
            raise InputError(f"'{given}' is no atom's name, and no selection. {_FORMS}") from None

    def _answers(self, given: int | str) -> list[_Answer]:
        """List the different sets of atoms that `given` may mean, by precedence."""

        def by(find: Callable[[_Naming], list[int]]) -> list[_Answer]:
            answers: list[_Answer] = []
            for naming in self._namings:
                if (found := find(naming)) and all(found != each.atoms for each in answers):
                    answers.append(_Answer(naming, found))
            return answers

        if isinstance(given, int) or given.strip().isdecimal():
            if not 1 <= int(given) <= len(self.atoms):
                raise InputError(
                    f"There is no atom {given}: they count from 1 to {len(self.atoms)}."
                )
            return [_Answer(_Naming([], [], [], "its number"), [int(given) - 1])]
        match, answers = _NAME.fullmatch(given.strip()), []
        if match:
            answers = by(functools.partial(self._by_name, match["residue"] or "", match["atom"]))
        if not answers and not (match and match["residue"]):
            answers = by(functools.partial(self._selected, given))
        if not answers:
            raise InputError(f"'{given}' matches no atom. {_FORMS}")
        return answers

    def _chosen(self, given: int | str, chosen: _Answer, answers: list[_Answer]) -> list[int]:
        """Where another naming would mean other atoms, the user hears of it."""
        means = f"and so means {self._first_of(chosen.atoms)}"
        if answers[0].naming.origin == _COUNTED:
            warn(f"'{given}' fits no residue's own number. It is read by {_COUNTED}, {means}.")
        for other in (each for each in answers if each is not chosen):
            by, more = chosen.naming.origin, sorted({*other.atoms} - {*chosen.atoms})
            if other.naming.origin == _COUNTED:
                by = "the files' residue numbers"
            elif not more:
                continue
            elif other.naming.numbers != chosen.naming.numbers and by != _COUNTED:
                by = "the topology's residue numbers"
            instead = f"take in {self.label(more[0])}" if more else "mean only some of them"
            warn(
                f"'{given}' is read by {by}, {means}. By {other.naming.origin} it would {instead}. "
                "An atom's own number leaves no doubt."
            )
            break
        return chosen.atoms

    def _first_of(self, atoms: list[int]) -> str:
        return f"{self.label(atoms[0])}{' and others' * (len(atoms) > 1)}"

    def some(self, given: int | str) -> list[int]:
        """Return the atoms that `given` means, counted from 0. There is at least one."""
        answers = self._answers(given)
        return self._chosen(given, answers[0], answers)

    def one_if_possible(self, given: int | str) -> list[int]:
        """Return what `some` does, unless a later naming singles out one of those atoms."""
        first, *_ = answers = self._answers(given)
        singles = (a for a in answers if len(a.atoms) == 1 and a.atoms[0] in first.atoms)
        return self._chosen(given, next(singles, first), answers)

    def all_of(self, given: int | str | list[int | str]) -> list[int]:
        """Return the atoms that one entry or a list of entries means, counted from 0."""
        entries = given if isinstance(given, list) else [given]
        return [atom for each in entries for atom in self.some(each)]

    def one(self, given: int | str) -> int:
        first, *others = self.one_if_possible(given)
        if others:
            raise InputError(
                f"'{given}' matches {1 + len(others)} atoms, such as {self.label(first)} and "
                f"{self.label(others[0])}. Name one."
            )
        return first
