"""This module writes expressions of a molecule's coordinates as PLUMED's actions."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import (
    Expr,
    in_order,
    node,
    parameter,
)
from parallel_ais.outputs.plumed.groups import GroupActions
from parallel_ais.problems import geometry
from parallel_ais.problems.molecules.descriptors import Row
from parallel_ais.problems.molecules.molecule import Molecule

_MEASURES = {
    1: ("p", "POSITION ATOM"),
    2: ("d", "DISTANCE ATOMS"),
    3: ("a", "ANGLE ATOMS"),
    4: ("t", "TORSION ATOMS"),
}
_SPELLINGS = {
    **{
        op: f"({{0}}{sign}{{1}})"
        for op, sign in zip("add sub mul div pow".split(), "+-*/^", strict=True)
    },
    "atan2": "atan2({0},{1})",
    "where": "select(step({1}-{0}),{3},{2})",
    # The slope at 0 is 0, as ours is. An infinite one would give a bias NaN forces inside a state.
    "sqrt": "select({0},sqrt({0}),0)",
    "reciprocal": "select(step(-{0}),0,1/{0})",
}
_LONGEST = 200
"""A part with more characters than this gets an action of its own. PLUMED differentiates a formula
anew for each argument, and shares nothing."""


def rows_of(terms: Sequence[Term]) -> Iterator[Expr]:
    """Yield each row of the terms as an expression of the problem's coordinates."""
    return (term.row(number) for term in terms for number in range(term.rows))


def _whole_molecules(molecule: Molecule) -> list[str]:
    """Entity by entity, PLUMED puts each atom at its image nearest to the one before."""
    links = np.vstack([molecule.watch.imaging, molecule.links(~molecule.whole.virtual)])
    entities: list[list[int]] = []
    ending_in: dict[int, list[int]] = {}
    for atom, leader in (links + 1).tolist():
        if leader not in ending_in:
            entities.append([leader])
        ending_in[atom] = ending_in.pop(leader, entities[-1])
        ending_in[atom].append(atom)
    words = [f"ENTITY{n}={','.join(map(str, entity))}" for n, entity in enumerate(entities)]
    return [f"WHOLEMOLECULES {' '.join(words)}"] if words else []


class Actions:
    """This collects PLUMED's input. A value that PLUMED has computed stands as a parameter."""

    def __init__(self, molecule: Molecule, prefix: str) -> None:
        self.lines = [
            "# Atoms count from 1 in the whole system. PLUMED's unit of length must be nm.",
            *_whole_molecules(molecule),
        ]
        self._numbers, self._prefix, self._counts = molecule.indices + 1, prefix, Counter[str]()
        self._labels: dict[Expr, str] = {}
        self._values: dict[tuple[Row, str] | str, Expr] = {}
        self._unwritten: dict[Expr, tuple[Row, str]] = {}
        self._measured: dict[Row, str] = {}
        self._forms: dict[frozenset[int], dict[Expr, Expr]] = {}
        self.groups = GroupActions(self, molecule, prefix)

    def add(self, letter: str, action: str, label: str = "") -> str:
        self._counts[letter] += 1
        label = label or f"{self._prefix}{letter}{self._counts[letter]}"
        self.lines.append(f"{label}: {action}")
        return label

    def value(self, label: str) -> Expr:
        found = self._values.setdefault(label, parameter(len(self._values)))
        self._labels[found] = label
        return found

    def measure(self, row: Row) -> str:
        """Return the label of a position, distance, angle or dihedral of watched atoms."""
        if not (label := self._measured.get(row) or self._measured.get(row[::-1])):
            (letter, action), atoms = _MEASURES[len(row)], self._numbers[list(row)].tolist()
            label = self.add(letter, f"{action}={','.join(map(str, atoms))} NOPBC")
            self._measured[row] = label
        return label

    def _later(self, row: Row, component: str = "") -> Expr:
        """Return a stand-in for a measure, whose action is written only once something uses it."""
        found = self._values.setdefault((row, component), parameter(len(self._values)))
        self._unwritten[found] = row, component
        return found

    def _forms_of(self, atoms: frozenset[int]) -> dict[Expr, Expr]:
        """Map expressions of these atoms to PLUMED's measures. Equal expressions are one node."""
        if atoms in self._forms:
            return self._forms[atoms]
        forms = self._forms[atoms] = {}
        for row in itertools.permutations(sorted(atoms)):
            points, own = list(map(geometry.particle, row)), self._later(min(row, row[::-1]))
            if len(row) == 2:
                forms |= {
                    geometry.distance(*points): own,
                    geometry.squared_distance(*points): own**2,
                }
            elif len(row) == 3:
                forms[geometry.angle_cosine(*points)] = node("cos", own)
            else:
                cosine, sine = geometry.dihedral_cosine_sine(*points)
                forms |= {cosine: node("cos", own), sine: node("sin", own)}
                forms[node("atan2", sine, cosine)] = own
        return forms

    def _in_measures(self, expression: Expr) -> Expr:
        atoms: dict[Expr, frozenset[int] | None] = {}
        copies: dict[Expr, Expr] = {}
        for part in in_order([expression]):
            if part.op == "variable":
                atom, axis = divmod(part.value, 3)
                atoms[part], copies[part] = (
                    frozenset([atom]),
                    self._later((atom,), f".{'xyz'[axis]}"),
                )
                continue
            known = [own for arg in part.args if (own := atoms[arg]) is not None]
            touched = frozenset[int]().union(*known)
            atoms[part] = touched if len(known) == len(part.args) and len(touched) <= 4 else None
            forms = self._forms_of(touched) if atoms[part] and len(touched) > 1 else {}
            operands = [copies[arg] for arg in part.args]
            copies[part] = forms.get(part) or (node(part.op, *operands) if operands else part)
        return copies[expression]

    def _custom(self, text: str, labels: frozenset[str], label: str = "") -> str:
        arguments = ",".join(sorted(labels))
        action = f"CUSTOM ARG={arguments} VAR={arguments.replace('.', '_')} FUNC={text} PERIODIC=NO"
        return self.add("f", action, label)

    def write(self, expression: Expr, label: str = "") -> str:
        """Write the actions that compute the expression, and return the label of its value."""
        result = self._in_measures(self.groups.without_row_sums(expression))
        parts = in_order([result])
        uses = Counter(arg for part in parts for arg in part.args)
        spelt: dict[Expr, tuple[str, frozenset[str]]] = {}
        for part in parts:
            if part in self._unwritten:
                row, component = self._unwritten.pop(part)
                self._labels[part] = self.measure(row) + component
            if part.op == "const":
                spelt[part] = (
                    f"({part.value!r})" if part.value <= 0 else repr(part.value),
                    frozenset(),
                )
            elif part not in self._labels:
                texts, labels = zip(*(spelt[arg] for arg in part.args), strict=True)
                text = _SPELLINGS.get(part.op, f"{part.op}({{0}})").format(*texts)
                spelt[part] = text, frozenset[str]().union(*labels)
                if part is not result and (uses[part] > 1 or len(text) > _LONGEST):
                    self._labels[part] = self._custom(*spelt[part])
            if part in self._labels:
                spelt[part] = self._labels[part].replace(".", "_"), frozenset([self._labels[part]])
        if label or result not in self._labels:
            self._labels[result] = self._custom(*spelt[result], label)
        return self._labels[result]
