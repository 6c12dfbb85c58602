"""Define the names and functions in a molecule's formulas, and find the atoms that they touch.

Expressions are parsed over the coordinates of the whole system, and renumbered afterwards.
"""

import functools
import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from scipy import constants

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.references import MolecularStructures
from parallel_ais.assembly.molecules.selections import Selector
from parallel_ais.assembly.molecules.sources import Source
from parallel_ais.assembly.scope import Scope, dependency_order
from parallel_ais.compiler.graphs.expression import Expr, as_expr, in_order, variable, with_leaves
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.definition.system import check_name
from parallel_ais.errors import InputError, under_key
from parallel_ais.forces.engine import GAS_CONSTANT
from parallel_ais.problems.language.displacement import Displacement
from parallel_ais.problems.language.formula import LONGEST_FORMULA, names_in
from parallel_ais.problems.language.functions import CONSTANTS
from parallel_ais.problems.language.groups import Groups
from parallel_ais.problems.language.particles import MEASURES
from parallel_ais.problems.language.quotes import quotes_in
from parallel_ais.problems.language.shapes import Shapes
from parallel_ais.problems.language.size import Size
from parallel_ais.problems.molecules.descriptors import Row
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.states import Below, Region, margins_of

_UNITS = {"deg": math.pi / 180, "rad": 1.0, "nm": 1.0, "angstrom": 0.1}
_OF_RESTRAINTS = {
    "pN": constants.N_A * 1e-24,
    "kcal": constants.calorie,
    "eV": constants.e * constants.N_A / 1e3,
}
"""pN is given in kJ/(mol nm), and the others in kJ/mol. A formula may redefine these names."""
_COORDINATE = re.compile(r"([xyz])([1-9][0-9]*)")
_MAKE_GROUPS = ("group", "span")
GROUPS_AMONG = {
    **dict.fromkeys(MEASURES, slice(None)),
    **dict.fromkeys(("rmsd", "gyration", "displacement"), slice(1)),
    **dict.fromkeys(("coordination", "contacts", "nearest"), slice(2)),
    "coordination_moment": slice(1, 3),
    "steinhardt": slice(1, 2),
}
"""For each function, the slice picks those of its arguments that are groups."""


class Measure(NamedTuple):
    """A measure is a distance, angle or dihedral. One without atoms is a function of groups."""

    atoms: Row
    text: str
    groups: tuple[Row, ...] = ()
    """A function of groups has the atoms of each group here, counted from 0."""
    written: str = ""
    """This is the call as the user first wrote it."""


class _RecordedGroups(Groups):
    def __init__(self, count: int, displace: Callable[[list[int]], Displacement]) -> None:
        super().__init__(Particles(("",) * count, (0.0,) * 3), displace)
        self.squares: dict[Expr, Row] = {}
        self.square_of: Callable[[tuple[int, int]], Expr] = super()._square

    def _square(self, pair: tuple[int, int]) -> Expr:
        self.squares[square := self.square_of(pair)] = pair
        return square


class Vocabulary(Scope):
    def __init__(
        self, selector: Selector, section: MoleculeSection, parameters: Mapping[str, Any],
        source: Source,
    ) -> None:  # fmt: skip
        self.source, self._selector, count = source, selector, len(selector.atoms)
        structures, self._size = MolecularStructures(source), Size()
        self._groups: _RecordedGroups = _RecordedGroups(count, structures.displace)
        self._shapes, self._measures = Shapes(self._groups, structures), dict[Expr, Measure]()
        self._selections: dict[str, Expr] = {}
        self._of_groups = itertools.count(1)
        self.beta = 1 / (GAS_CONSTANT * section.temperature)
        numbers = {**_UNITS, "beta": self.beta, "kT": 1 / self.beta}
        self.names = CONSTANTS | {name: as_expr(value) for name, value in numbers.items()}
        self.names |= self._groups.names()
        self._add_tables({})
        for name, function in (self._shapes.functions() | self._groups.functions()).items():
            record = None if name in _MAKE_GROUPS else functools.partial(self._record, name)
            self.functions[name] = replace(function, record=record)
        self._adapt_functions()
        self.named: dict[str, Expr] = {}
        """These are the entries of molecule.distances, angles and dihedrals."""
        for table in ("distances", "angles", "dihedrals"):
            for name, row in getattr(section, table).items():
                key = f"molecule.{table}.{name}"
                self._check_new(name, f"molecule.{table}")
                with under_key(key):
                    atoms = tuple(selector.one(atom) + 1 for atom in row)
                self.named[name] = self.formula(f"{table[:-1]}{atoms}", key)
        self.names |= self.named
        for name in parameters:
            self._check_new(name, "parameters")
        for name in dependency_order(parameters):
            self.names[name] = self._parsed(parameters[name], f"parameters.{name}")

    def _adapt_functions(self) -> None:
        """A subclass may replace some functions here, as that of a restraint does."""

    def _check_new(self, name: str, key: str) -> None:
        check_name(name, key)
        if name in self.named:
            raise InputError(f"{key}: '{name}' already names something else. Rename it.")

    def _record(self, name: str, found: Expr, arguments: Sequence[Expr], written: str) -> None:
        if found in self._measures:
            return
        if name in MEASURES and all(argument.op == "const" for argument in arguments):
            numbers = tuple(int(argument.value) for argument in arguments)
            measure = Measure(tuple(number - 1 for number in numbers), f"{name}{numbers}")
        else:
            groups = (self._groups.members(each) for each in arguments[GROUPS_AMONG[name]])
            measure = Measure((), f"{name} {next(self._of_groups)}", tuple(map(tuple, groups)))
        self._measures[found] = measure._replace(written=written)

    def _selection(self, text: str) -> Expr:
        if text not in self._selections:
            first, *others = found = self._selector.one_if_possible(text)
            self._selections[text] = self._groups.group(found) if others else as_expr(first + 1)
        return self._selections[text]

    def _names_for(self, text: str, local: Mapping[str, Expr] | None = None) -> Mapping[str, Expr]:
        """Return a formula's names, with its quoted selections and the x1, y1, ... it uses."""
        quotes = (quote for quote in quotes_in(text[:LONGEST_FORMULA]) if not quote.is_file)
        own = {quote.written: self._selection(quote.content) for quote in quotes}
        for name in (name for name in names_in(text) if name not in self.names):
            match = _COORDINATE.fullmatch(name)
            if match and int(match[2]) <= len(self._selector.atoms):
                own[name] = variable(3 * (int(match[2]) - 1) + "xyz".index(match[1]))
            elif name in _OF_RESTRAINTS:
                own[name] = as_expr(_OF_RESTRAINTS[name])
        return super()._names_for(text, own | dict(local or {}))

    def measures_in(self, expressions: Iterable[Expr]) -> dict[Expr, Measure]:
        """Return the outermost measures, and any coordinate that is used on its own."""
        found, pending, seen = {}, list(expressions)[::-1], set()
        while pending:
            if (current := pending.pop()) in seen:
                continue
            seen.add(current)
            if current in self._measures:
                found[current] = self._measures[current]
            elif current.op == "variable":
                atom, axis = divmod(current.value, 3)
                found[current] = Measure((atom,), f"{'xyz'[axis]}{atom + 1}")
            else:
                pending += current.args[::-1]
        return found

    def group_pairs_in(self, expressions: Iterable[Expr]) -> list[Row]:
        """List the pairs of atoms whose nearest images the coordinates should hold."""
        squares, links, parts = self._groups.squares, self._shapes.links, in_order([*expressions])
        pairs = [squares[part] for part in parts if part in squares]
        return pairs + [pair for part in parts for pair in links.get(part, ())]


def atoms_in(expressions: Iterable[Expr]) -> list[int]:
    return sorted(
        {part.value // 3 for part in in_order(list(expressions)) if part.op == "variable"}
    )


def renumbered(expression: Expr, watched: Array) -> Expr:
    """Rewrite an expression of the whole system's coordinates in those of the watched atoms."""

    def new(leaf: Expr) -> Expr:
        if leaf.op != "variable":
            return leaf
        return variable(3 * int(watched.searchsorted(leaf.value // 3)) + leaf.value % 3)

    return with_leaves(expression, new)


def renumbered_region(region: Region, watched: Array) -> Region:
    if isinstance(region, Below):
        return Below(renumbered(margins_of(region)[0], watched))
    return type(region)(tuple(renumbered_region(part, watched) for part in region.parts))
