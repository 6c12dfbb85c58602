"""OpenMM reads CHARMM's parameter files, and this module reads the part that it passes over."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from openmm import app

from parallel_ais.errors import InputError

Types = tuple[str, ...]

_HEADINGS = {
    "ATOM": "ATOMS", "BOND": "BONDS", "ANGL": "ANGLES", "THET": "ANGLES", "DIHE": "DIHEDRALS",
    "PHI": "DIHEDRALS", "IMPR": "IMPROPERS", "IMPH": "IMPROPERS", "CMAP": "CMAP",
    "NONB": "NONBONDED", "NBON": "NONBONDED", "NBFI": "NBFIX", "HBON": "HBOND", "THOL": "THOLE",
    "EQUI": "EQUIVALENCE", "END": "",
}  # fmt: skip
_WILDCARDS = ("....", ".XX.", "X...", "X..X", "XX..")
"""CHARMM tries an improper's patterns in this order."""
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?")


class Improper(NamedTuple):
    """k is in kcal/mol and the angle in degrees. With a periodicity of 0, k is per squared radian
    of a harmonic term."""

    k: float
    periodicity: int
    angle: float


def _in_one_order(types: Sequence[str]) -> Types:
    return min(tuple(types), tuple(types)[::-1])


def _lines(path: str) -> Iterator[list[str]]:
    """These are the words of each line that belongs to parameters, and not to a residue."""
    text = re.sub(r"!.*", "", Path(path).read_text("latin-1").upper())
    name = Path(path).name
    inside = name.endswith((".par", ".prm")) or (name.endswith(".inp") and "par" in name)
    for words in map(str.split, re.sub(r"-[ \t]*\n", " ", text).splitlines()):
        if not words:
            continue
        if words[0].startswith("STRE") and name.endswith(".str") and not inside:
            raise InputError(
                f"{path}: The command '{' '.join(words).lower()}' is not supported. List each file "
                "in molecule.parameters."
            )
        if words[0] == "READ" and name.endswith(".str"):
            inside = "".join(words[1:2]).startswith("PARA")
        elif inside:
            yield words
            inside = words[0] != "END" or not name.endswith(".str")


def _are_numbers(words: list[str], count: int) -> bool:
    return len(words) >= count and all(map(_NUMBER.fullmatch, words))


def _check_options(words: list[str], path: str) -> None:
    """Of the NONBONDED line's options, these change the potential at every distance."""
    for word, following in zip(words, [*words[1:], "1"], strict=True):
        if word[:4] in ("RDIE", "GEOM") or (word == "EPS" and float(following) != 1):
            raise InputError(
                f"{path}: The NONBONDED option {word} is not supported. Use CDIE with EPS 1.0 and "
                "the default mixing, and molecule.implicit_solvent for a solvent."
            )


class CharmmParameters:
    """Stream files are read after all others, and a later definition replaces an earlier one."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.openmm = app.CharmmParameterSet(*paths)
        self._impropers: dict[Types, Improper] = {}
        self._depths: dict[str, float] = {}
        orders: dict[Types, set[float]] = {}
        for path in sorted(paths, key=lambda path: path.endswith(".str")):
            orders |= self._read(path)
        for key, latest in orders.items():  # OpenMM keeps an earlier file's other periodicities.
            terms = self.openmm.dihedral_types.get(key, [])
            terms[:] = [term for term in terms if term.per in latest]

    def _read(self, path: str) -> dict[Types, set[float]]:
        """The periodicities of the file's dihedrals are returned."""
        section, orders = "", dict[Types, set[float]]()
        for words in _lines(path):
            heading = _HEADINGS.get(words[0][:4])
            section = section if heading is None else heading
            if section == "NONBONDED":
                if heading or not _are_numbers(words[1:4], 3):
                    _check_options(words, path)
                else:
                    self._depths[words[0]] = float(words[2])
            elif heading is not None:
                continue
            elif section == "DIHEDRALS":
                orders.setdefault(_in_one_order(words[:4]), set()).add(float(words[5]))
            elif section == "IMPROPERS":
                k, *middle, angle = map(float, words[4:7])
                self._impropers[_in_one_order(words[:4])] = Improper(k, int(sum(middle)), angle)
            elif section == "NBFIX":
                self._fix_pair(words)
            elif section == "EQUIVALENCE" or (section == "HBOND" and self._binds(words)):
                raise InputError(
                    f"{path}: The section {section} is not supported. Remove it, or give an OpenMM "
                    "System with the same energy as molecule.system."
                )
        return orders

    @staticmethod
    def _binds(words: list[str]) -> bool:
        return _are_numbers(words[2:4], 2) and float(words[2]) != 0

    def _fix_pair(self, words: list[str]) -> None:
        """OpenMM drops an NBFIX whose types a later file defines."""
        types = self.openmm.atom_types_str
        if words[0] in types and words[1] in types:
            depth, size, *own = map(float, words[2:6])
            of_pair = (own[1], abs(own[0])) if len(own) == 2 else (None, None)
            for one, other in (words[:2], words[1::-1]):
                types[one].add_nbfix(other, size, abs(depth), *of_pair)

    def atom_type(self, word: str) -> Any:
        """A PSF file gives a type by its name, or by its number."""
        table = self.openmm.atom_types_int if word.isdecimal() else self.openmm.atom_types_str
        if (found := table.get(int(word) if word.isdecimal() else word)) is None:
            raise InputError(
                f"The atom type {word} has no MASS line in molecule.parameters. Add the .rtf, .prm "
                "or .str file that has it."
            )
        if self._depths.get(found.name, 0) > 0:
            raise InputError(
                f"The atom type {found.name} has a positive well depth under NONBONDED, which asks "
                "CHARMM for the Slater-Kirkwood formula. That is not supported. Make it negative."
            )
        return found

    def improper(self, types: Types) -> Improper | None:
        for pattern in _WILDCARDS:
            for order in (types, types[::-1]):
                key = [
                    name if mark == "." else "X" for mark, name in zip(pattern, order, strict=True)
                ]
                if found := self._impropers.get(_in_one_order(key)):
                    return found
        return None
