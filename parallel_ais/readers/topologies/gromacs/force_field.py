"""Read the [ defaults ], and the parameters that go by atom type."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from parallel_ais.errors import InputError
from parallel_ais.readers.topologies.gromacs.functions import FUNCTIONS, Kind
from parallel_ais.readers.topologies.gromacs.preprocessor import Line, is_number
from parallel_ais.readers.topologies.gromacs.sections import Lines

Values = tuple[float, ...]
Names = tuple[str, ...]

_TYPED = {"bondtypes": 2, "constrainttypes": 2, "angletypes": 3}
_RULES = {"1": 1, "2": 2, "3": 3, "geometric": 1, "arithmetic": 2, "geomsigeps": 3}


class AtomType(NamedTuple):
    bonded: str
    """Bonds, angles and dihedrals are looked up by this name."""
    atomic_number: int | None
    mass: float
    charge: float
    particle: str
    lennard_jones: Values
    """These are C6 and C12 under combination rule 1, and else sigma and epsilon."""


def parameters_on(line: Line, words: list[str], kind: Kind) -> tuple[Values, Values]:
    """Return the parameters of GROMACS's state A, and any of B. A remark may follow a full set."""
    count, given = (
        len(FUNCTIONS[kind].parameters.split()),
        list(itertools.takewhile(is_number, words)),
    )
    values = line.numbers(words if len(given) < count else given)
    if len(values) not in (0, count, count * (1 + FUNCTIONS[kind].perturbable)):
        raise line.error(
            f"Function type {kind[1]} of [ {kind[0]} ] takes {count} parameters, and the line has "
            f"{len(values)}. Correct it."
        )
    return values[:count], values[count:]


def _is_letter(word: str) -> bool:
    return len(word) == 1 and word.isalpha()


def _atom_type(line: Line) -> tuple[str, AtomType]:
    """The particle type's letter shows which of the optional columns are there."""
    words = line.at_least(6, "a name, mass, charge, particle type and two parameters")
    letter = next((place for place in (5, 3, 4) if _is_letter(words[place])), None)
    if letter is None or len(words) < letter + 3:
        raise line.error("This is no atom type. End it with a particle type and two parameters.")
    optional = words[1 : letter - 2]
    number = optional.pop() if optional and optional[-1].lstrip("-").isdecimal() else None
    mass, charge, *own = line.numbers(
        [*words[letter - 2 : letter], *words[letter + 1 : letter + 3]]
    )
    return words[0], AtomType(
        [*optional, words[0]][0], int(number) if number else None, mass, charge,
        words[letter].upper(), tuple(own),
    )  # fmt: skip


class ForceField:
    """A later definition replaces an earlier one, as in grompp."""

    def __init__(self, lines: Lines, path: str) -> None:
        self._read_defaults(lines["defaults"], path)
        self.atom_types = dict(map(_atom_type, lines["atomtypes"]))
        self._bonded: dict[Kind, dict[Names, list[Values]]] = defaultdict(dict)
        for directive, count in _TYPED.items():
            for line in lines[directive]:
                self._read_type(line, directive.replace("type", ""), count)
        self._last_dihedral: Names = ()
        for line in lines["dihedraltypes"]:
            self._read_dihedral(line)
        self.overrides = self._by_pair(lines["nonbond_params"], "nonbond_params")
        self._pairs = self._by_pair(lines["pairtypes"], "pairtypes")
        self._maps = lines["cmaptypes"]
        self._looked_up: dict[tuple[Kind, Names], list[Values]] = {}

    def _read_defaults(self, lines: list[Line], path: str) -> None:
        if not lines:
            raise InputError(f"{path} has no [ defaults ]. Include its force field at the top.")
        if any(line.words != lines[0].words for line in lines):
            raise lines[-1].error("[ defaults ] is given a second time. Keep only one.")
        line = lines[0]
        function, rule, *rest = line.at_least(2, "nbfunc and the combination rule")
        if function.lower() not in ("1", "lj"):
            raise line.error(
                f"[ defaults ] has nbfunc {function}. Only 1, for Lennard-Jones, is supported, and "
                "Buckingham is not. Give an OpenMM System as molecule.system."
            )
        if rule.lower() not in _RULES:
            raise line.error(f"[ defaults ] has the combination rule {rule}. Use 1, 2 or 3.")
        self.rule = _RULES[rule.lower()]
        self._generates_pairs = bool(rest) and rest[0][0] in "yY"
        given = line.numbers(rest[1:4])
        self._fudge_lj, self.fudge_qq, power = given + (1.0, 1.0, 12.0)[len(given) :]
        if power != 12:
            raise line.error(
                f"[ defaults ] has the repulsion power {power:g}, and only 12 is supported. Give "
                "an OpenMM System as molecule.system."
            )

    def _read_type(self, line: Line, directive: str, count: int) -> None:
        words = line.at_least(count + 1, f"{count} atom types and a function type")
        names, kind = tuple(words[:count]), (directive, line.integers([words[count]])[0])
        if kind in FUNCTIONS:  # Any other function type is refused where it is used.
            values = backward = parameters_on(line, words[count + 1 :], kind)[0]
            if kind == ("angles", 9) and values:  # Its weight is that of the first atom.
                backward = (1 - values[0], values[1])
            self._bonded[kind] |= {names[::-1]: [backward]} | {names: [values]}

    def _read_dihedral(self, line: Line) -> None:
        words = line.at_least(3, "2 or 4 atom types and a function type")
        if len(words[2]) == 1 and words[2].isdecimal():
            one, other = words[:2]  # They are an improper's outer atoms, and a proper's inner ones.
            names = (one, "X", "X", other) if words[2] == "2" else ("X", one, other, "X")
            words = [*names, *words[2:]]
        elif len(words) < 5:
            line.at_least(5, "2 or 4 atom types and a function type")
        key, (number,) = tuple(words[:4]), line.integers(words[4:5])
        if (kind := ("dihedrals", 1 if number == 9 else number)) not in FUNCTIONS:
            return
        table, values = self._bonded[kind], parameters_on(line, words[5:], kind)[0]
        known = table.get(key) or table.get(key[::-1])
        if known is None:
            table[key] = [values]
            self._last_dihedral = key if kind[1] == 1 else self._last_dihedral
        elif number != 9:
            known[:] = [values] * len(known)
        elif values not in known:
            if key != self._last_dihedral:
                raise line.error(
                    f"[ dihedraltypes ] gives {' '.join(key)} a second block of function type 9. "
                    "Keep all its terms on adjacent lines."
                )
            known.append(values)

    @staticmethod
    def _by_pair(lines: list[Line], directive: str) -> dict[frozenset[str], Values]:
        table = {}
        for line in lines:
            words = line.at_least(5, "two atom types, a function type and two parameters")
            if words[2] != "1":
                raise line.error(
                    f"Function type {words[2]} of [ {directive} ] is not supported. Use 1."
                )
            table[frozenset(words[:2])] = line.numbers(words[3:5])
        return table

    def bonded(self, kind: Kind, types: Names) -> list[Values]:
        """There is one entry for each term, and none if the force field lacks these types."""
        names = tuple(self.atom_types[each].bonded for each in types)
        if kind[0] != "dihedrals":
            return [values for values in self._bonded[kind].get(names, []) if values]
        if (kind, names) not in self._looked_up:
            table = self._bonded["dihedrals", 1 if kind[1] == 9 else kind[1]]
            fitting = [
                key
                for key in table
                for order in (names, names[::-1])
                if all(wanted in ("X", name) for wanted, name in zip(key, order, strict=True))
            ]
            # Of those with the fewest wildcards, the first wins.
            found = table[min(fitting, key=lambda key: key.count("X"))] if fitting else []
            self._looked_up[kind, names] = [values for values in found if values]
        return self._looked_up[kind, names]

    def map_for(self, types: Names, residues: Names) -> list[Values]:
        """Return the first CMAP grid that fits. A type may name a residue, as in CT-ALA or CT-*."""
        names = [self.atom_types[each].bonded for each in types]
        for line in self._maps:
            wanted = zip(line.text.split(None, 5), names, residues, strict=False)
            if all(key in (name, f"{name}-*", f"{name}-{r}") for key, name, r in wanted):
                words = line.at_least(8, "five atom types, a function type and the grid")
                number, rows, columns = line.integers(words[5:8])
                if number != 1 or rows != columns or rows % 2 or len(words) != 8 + rows**2:
                    raise line.error(
                        "[ cmaptypes ] needs function type 1 and a full, square grid with an even "
                        "number of rows. Correct it."
                    )
                return [line.numbers(words[8:])]
        return []

    def between(self, one: str, other: str) -> Values:
        """These are the Lennard-Jones parameters of two types, in the file's form."""
        if given := self.overrides.get(frozenset((one, other))):
            return given
        (v1, w1), (v2, w2) = (self.atom_types[name].lennard_jones for name in (one, other))
        if min(w1, w2) < 0 or (self.rule == 1 and min(v1, v2) < 0):
            raise InputError(
                f"The atom type {one} or {other} has a negative Lennard-Jones parameter, which "
                "cannot be combined. Correct it in [ atomtypes ]."
            )
        size = (abs(v1) + abs(v2)) / 2 if self.rule == 2 else math.sqrt(abs(v1 * v2))
        return -size if min(v1, v2) < 0 else size, math.sqrt(w1 * w2)

    def of_pair(self, one: str, other: str) -> list[Values]:
        """Return the Lennard-Jones parameters for a line of [ pairs ], or [] if there are none."""
        if given := self._pairs.get(frozenset((one, other))):
            return [given]
        if not self._generates_pairs:
            return []
        v, w = self.between(one, other)
        return [(v * self._fudge_lj if self.rule == 1 else v, w * self._fudge_lj)]

    def coefficients(self, v: float, w: float) -> tuple[float, float]:
        """These are C6 and C12. A negative sigma asks for the repulsion alone."""
        return (v, w) if self.rule == 1 else (4 * w * v**6 * (v > 0), 4 * w * v**12)
