"""The names and functions in a molecule's formulas, and which atoms a formula touches.

Expressions are parsed over the coordinates of the whole system, and renumbered afterwards.
"""

import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.selections import Selector
from parallel_ais.assembly.molecules.sources import Source
from parallel_ais.assembly.molecules.systems import has_barostat
from parallel_ais.assembly.scope import Scope, dependency_order
from parallel_ais.compiler.graphs.expression import Expr, as_expr, in_order, variable, with_leaves
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.definition.system import check_name
from parallel_ais.errors import InputError, under_key
from parallel_ais.forces.engine import GAS_CONSTANT
from parallel_ais.problems.language.displacement import Displacement, Sites, displacement
from parallel_ais.problems.language.formula import names_in
from parallel_ais.problems.language.functions import CONSTANTS, FUNCTIONS, Function
from parallel_ais.problems.language.groups import Groups
from parallel_ais.problems.language.particles import particle_functions
from parallel_ais.problems.molecules.descriptors import Row
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.states import Below, Region, margins_of

_UNITS = {"deg": math.pi / 180, "rad": 1.0, "nm": 1.0, "angstrom": 0.1}
_QUOTED = re.compile(r"""#[^\n]*|'([^']*)'|"([^"]*)\"""")
_COORDINATE = re.compile(r"([xyz])([1-9][0-9]*)")
_MAKE_GROUPS = ("group", "span")


class Measure(NamedTuple):
    """A distance, angle or dihedral; or, with no atoms, a function of groups."""

    atoms: Row
    text: str


class _RecordedGroups(Groups):
    def __init__(self, count: int, displace: Callable[[list[int]], Displacement]) -> None:
        super().__init__(Particles(("",) * count, (0.0,) * 3), displace)
        self.squares: dict[Expr, Row] = {}

    def _square(self, pair: tuple[int, int]) -> Expr:
        self.squares[square := super()._square(pair)] = pair
        return square


def _displace(source: Source, members: list[int]) -> Displacement:
    atoms, (places, box) = source.atoms, source.frames[0]
    drifts, movable = not atoms.immobile.any(), ~atoms.immobile.all(axis=1) & ~atoms.virtual
    if source.system is not None and has_barostat(source.system):
        raise ValueError("needs a fixed box, and a barostat scales it. Write distances instead")
    if atoms.periodic and (atoms.water & movable)[slice(None) if drifts else members].any():
        cause = "takes off the mean displacement of all atoms" if drifts else "measures from sites"
        raise ValueError(
            f"{cause}, and water is a liquid, whose atoms have no sites. Fix some atoms and leave "
            "the water out of the group, or write distances instead"
        )
    if not (members := [atom for atom in members if movable[atom]]):
        raise ValueError("needs a group with an atom that is not fixed")
    repeats = np.zeros((0, 3)) if box is None else np.delete(box, atoms.open_axes, axis=0)
    return displacement(Sites(places, repeats, drifts), members)


class Vocabulary(Scope):
    def __init__(
        self, selector: Selector, section: MoleculeSection, parameters: Mapping[str, Any],
        source: Source,
    ) -> None:  # fmt: skip
        self._selector, count = selector, len(selector.atoms)
        self._groups = _RecordedGroups(count, functools.partial(_displace, source))
        self._measures, self._displacements = dict[Expr, Measure](), self._groups.displacements
        self._selections: dict[str, str] = {}
        self.beta = 1 / (GAS_CONSTANT * section.temperature)
        numbers = {**_UNITS, "beta": self.beta, "kT": 1 / self.beta}
        self.names = CONSTANTS | {name: as_expr(value) for name, value in numbers.items()}
        self.names |= self._groups.names()
        self.functions = dict(FUNCTIONS)
        for name, function in {**particle_functions(count, 3), **self._groups.functions()}.items():
            recorded = functools.partial(self._recorded, name, function)
            self.functions[name] = (
                function if name in _MAKE_GROUPS else replace(function, build=recorded)
            )
        self.named: dict[str, Expr] = {}
        """The entries of molecule.distances, angles and dihedrals."""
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
        values = {name: self._unquoted(v, f"parameters.{name}") for name, v in parameters.items()}
        for name in dependency_order(values):
            self.names[name] = self._parsed(values[name], f"parameters.{name}")

    def _check_new(self, name: str, key: str) -> None:
        check_name(name, key)
        if name in self.named:
            raise InputError(f"{key}: '{name}' already names something else. Rename it.")

    def _recorded(self, name: str, function: Function, *arguments: Expr) -> Expr:
        found = function.build(*arguments)
        if name in ("distance", "angle", "dihedral"):
            numbers = tuple(int(argument.value) for argument in arguments)
            measure = Measure(tuple(number - 1 for number in numbers), f"{name}{numbers}")
        else:
            measure = Measure((), f"{name} {1 + sum(not m.atoms for m in self._measures.values())}")
        self._measures.setdefault(found, measure)
        return found

    def _unquoted(self, value: Any, key: str) -> Any:
        """With a name in place of each quoted selection. Also defines the x1, y1, ... it uses."""
        if not isinstance(value, str):
            return value

        def name_for(match: re.Match[str]) -> str:
            if (text := match[1] if match[2] is None else match[2]) is None:
                return match[0]  # a comment
            if text not in self._selections:
                with under_key(key):
                    found = self._selector.some(text)
                name = self._selections[text] = f"selection_{len(self._selections) + 1}"
                one = as_expr(found[0] + 1)
                self.names[name] = self._groups.group(found) if found[1:] else one
            return self._selections[text]

        value = _QUOTED.sub(name_for, value)
        for name in names_in(value) - self.names.keys():
            if (match := _COORDINATE.fullmatch(name)) and int(match[2]) <= len(
                self._selector.atoms
            ):
                self.names[name] = variable(3 * (int(match[2]) - 1) + "xyz".index(match[1]))
        return value

    def _parsed(self, value: Any, key: str, local: Mapping[str, Expr] | None = None) -> Expr:
        return super()._parsed(self._unquoted(value, key), key, local)

    def condition(self, text: str, key: str) -> Region:
        return super().condition(self._unquoted(text, key), key)

    def measures_in(self, expressions: Iterable[Expr]) -> dict[Expr, Measure]:
        """The outermost ones, and any coordinate that is used on its own."""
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
        squares = self._groups.squares
        return [squares[part] for part in in_order(list(expressions)) if part in squares]


def atoms_in(expressions: Iterable[Expr]) -> list[int]:
    return sorted(
        {part.value // 3 for part in in_order(list(expressions)) if part.op == "variable"}
    )


def renumbered(expression: Expr, watched: Array) -> Expr:
    """Over the coordinates of the watched atoms."""

    def new(leaf: Expr) -> Expr:
        if leaf.op != "variable":
            return leaf
        return variable(3 * int(watched.searchsorted(leaf.value // 3)) + leaf.value % 3)

    return with_leaves(expression, new)


def renumbered_region(region: Region, watched: Array) -> Region:
    if isinstance(region, Below):
        return Below(renumbered(margins_of(region)[0], watched))
    return type(region)(tuple(renumbered_region(part, watched) for part in region.parts))
