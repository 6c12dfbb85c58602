"""Keep the names that a problem's formulas share, and evaluate the numbers written with them."""

import contextlib
import functools
import graphlib
import math
import numbers
import reprlib
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.systems.structures import ParticleStructures
from parallel_ais.assembly.tables import Tables
from parallel_ais.compiler.graphs.expression import Expr, as_expr, in_order, static, variable
from parallel_ais.definition.system import SystemSection, check_name
from parallel_ais.errors import InputError, under_key
from parallel_ais.problems.language.displacement import Displacement, smoothed
from parallel_ais.problems.language.formula import (
    LONGEST_FORMULA,
    depends_on_position,
    names_in,
    parse_condition,
    parse_formula,
)
from parallel_ais.problems.language.functions import FUNCTIONS
from parallel_ais.problems.language.groups import Groups, holds_a_group
from parallel_ais.problems.language.quotes import quotes_in
from parallel_ais.problems.language.shapes import Shapes
from parallel_ais.problems.language.size import Size, refuse_too_much_text
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.states import Region, comparisons


class Scope:
    """A scope knows the coordinates, parameters, beta and kT. Parameters may come in any order."""

    def __init__(
        self, coordinates: Sequence[str], parameters: Mapping[str, Any], system: SystemSection,
        start: Any = None,
    ) -> None:  # fmt: skip
        """`start` is state A's as it was given, from which displacements are measured."""
        self._start, self._size = start, Size()
        self._groups: Groups | None = None
        self.coordinates = tuple(coordinates)
        self.names = {name: variable(index) for index, name in enumerate(coordinates)}
        self._add_tables({self.names[n]: e for n, e in system.periodic.items() if n in self.names})
        self.particles: Particles | None = None
        for name in parameters:
            check_name(name, "parameters")
            if name in self.names:
                raise InputError(f"'{name}' is both a coordinate and a parameter. Rename one.")
        if (system.beta is None) == (system.kT is None):
            raise InputError("Give exactly one of system.beta and system.kT.")
        given, derived = ("beta", "kT") if system.kT is None else ("kT", "beta")
        pending = {**parameters, given: getattr(system, given), derived: f"1/{given}"}
        # Functions of particles need the box, the start and the masses, which may use parameters.
        before_box = _needed_by([system.box, start, system.masses, system.periodic], pending)
        for name in sorted(dependency_order(pending), key=lambda name: name not in before_box):
            if name not in before_box and system.particles and self.particles is None:
                self._add_particles(system, parameters)
            key = f"system.{given}" if name in (given, derived) else f"parameters.{name}"
            if name == given and not 0 < self.number(pending[name], key) < math.inf:
                raise InputError(f"{key} must be positive and finite.")
            self.names[name] = self._parsed(pending[name], key)
        if system.particles and self.particles is None:
            self._add_particles(system, parameters)
        self.beta: float = self.names["beta"].value

    def _add_tables(self, periodic: dict[Expr, Any]) -> None:
        """Add the function `table`. `periodic` has each periodic coordinate's ends as given."""
        self._periodic, self.tables = periodic, Tables(lambda: self.names, self._period_of)
        self.functions = FUNCTIONS | {"table": self.tables.function}

    def _period_of(self, variable: Expr) -> float:
        """Return the period, or 0 for none. Faulty ends are reported when the space is built."""
        ends = self._periodic.get(variable)
        if not isinstance(ends, list) or len(ends) != 2:
            return 0.0
        lower, upper = (self.number(end, "system.periodic") for end in ends)
        return upper - lower if 0 < upper - lower < math.inf else 0.0

    @contextlib.contextmanager
    def periodic(self, stand_in: Expr, is_an_angle: bool) -> Iterator[None]:
        """Within this context, tables know whether the stand-in repeats after a whole turn."""
        self._periodic[stand_in] = [-math.pi, math.pi] if is_an_angle else None
        yield
        del self._periodic[stand_in]

    def _add_particles(self, system: SystemSection, parameters: Mapping[str, Any]) -> None:
        count = system.particles or 0
        if system.types is not None and len(system.types) != count:
            raise InputError(
                f"system.types has {len(system.types)} name(s), but there are {count} particles."
            )
        for name in sorted(set(system.types or ())):
            check_name(name, "system.types")
            if name in (*self.coordinates, *parameters, "all"):
                raise InputError(f"system.types: '{name}' already names something else. Rename it.")
        types = tuple(system.types or [""] * count)
        self.particles = Particles(types, self._box(system), system.bonded_pairs())
        structures = ParticleStructures(
            self.particles,
            self.coordinates,
            functools.cache(self._start_of_a),
            lambda: self.per_coordinate(system.masses, "system.masses"),
        )
        self._groups = groups = Groups(self.particles, structures.displace)
        self.names = groups.names() | self.names
        self.functions |= Shapes(groups, structures).functions() | groups.functions()

    def _start_of_a(self) -> Array:
        if self._start is None:
            raise InputError("'states.A.start' is missing.")
        return self.vector(self._start, "states.A.start")

    def displacements_in(self, expressions: Sequence[Expr]) -> tuple[Displacement, ...]:
        known = self._groups.displacements if self._groups else {}
        return tuple(
            known[part] for part in in_order(expressions if known else []) if part in known
        )

    def feature(self, text: str) -> Expr:
        """Parse an entry of features.formulas."""
        found = self.formula(text, "features.formulas")
        if not depends_on_position(found):
            raise InputError(f"features.formulas: '{text}' does not depend on the coordinates.")
        with under_key("features.formulas"):
            self._size.add_in_full(found)
        return found

    def smoothed(self, expression: Expr) -> Expr:
        """Smooth an expression for the network, since the windows along it need a smooth force."""
        return smoothed(expression, self.displacements_in([expression]))

    def _box(self, system: SystemSection) -> tuple[float, ...]:
        given = math.inf if system.box is None else system.box
        sides = given if isinstance(given, list) else [given] * system.space
        lengths = [self.number(side, "system.box") for side in sides]
        if len(lengths) != system.space or min(lengths) <= 0:
            raise InputError(
                f"system.box must be a positive length, or {system.space} of them: one per axis."
            )
        return tuple(length if length < math.inf else 0.0 for length in lengths)

    def formula(self, value: Any, key: str, local: Mapping[str, Expr] | None = None) -> Expr:
        return _without_groups(self._parsed(value, key, local), key)

    def _names_for(self, text: str, local: Mapping[str, Expr] | None = None) -> Mapping[str, Expr]:
        """Return the names for a formula, which include the files that it has in quotes."""
        files = [quote for quote in quotes_in(text[:LONGEST_FORMULA]) if quote.is_file]
        own = {file.written: self._groups.file(file.content) for file in files if self._groups}
        own |= {file.written: static(file.content) for file in files if file.is_table}
        return ChainMap(own | dict(local or {}), self.names)

    def _parsed(self, value: Any, key: str, local: Mapping[str, Expr] | None = None) -> Expr:
        if isinstance(value, str):
            with under_key(key):
                return parse_formula(
                    value, self._names_for(value, local), self.functions, self._size
                )
        number = self.number(value, key)
        if not math.isfinite(number):
            raise InputError(f"{key} must be finite.")
        return as_expr(number)

    def condition(self, text: str, key: str) -> Region:
        with under_key(key):
            region = parse_condition(text, self._names_for(text), self.functions, self._size)
        for comparison in comparisons(region):
            if isinstance(comparison.margin, Expr):
                _without_groups(comparison.margin, key)
        return region

    def number(self, value: Any, key: str) -> float:
        """Evaluate a number, or a formula that is constant."""
        if isinstance(value, str):
            if value.strip().lstrip("+-") == "inf":
                return -math.inf if "-" in value else math.inf
            expression = self.formula(value, key)
            if expression.op != "const":
                raise InputError(f"{key} must be constant, but depends on the coordinates.")
            return float(expression.value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
            raise InputError(f"{key} must be a number or a formula, not {reprlib.repr(value)}.")
        try:
            return float(value)
        except OverflowError:
            raise InputError(f"{key} is too large a number.") from None

    def index(self, name: str, key: str) -> int:
        if name not in self.coordinates:
            hint = suggestion(name, self.coordinates)
            raise InputError(f"{key}: '{name}' is not a coordinate. {hint}")
        return self.coordinates.index(name)

    def vector(self, value: Any, key: str, default: float | None = None) -> Array:
        """Read d finite numbers from a list, a list per particle, or a table by name."""
        if isinstance(value, Mapping):
            for name in value:
                self.index(name, key)
            missing = [name for name in self.coordinates if name not in value]
            if missing and default is None:
                raise InputError(f"{key} has no value for '{missing[0]}'.")
            value = [value.get(name, default) for name in self.coordinates]
        rows = value if isinstance(value, list) else [value]
        flat = [item for row in rows for item in (row if isinstance(row, list) else [row])]
        if len(flat) != len(self.coordinates):
            raise InputError(
                f"{key} has {len(flat)} value(s), but there are {len(self.coordinates)} "
                "coordinate(s)."
            )
        vector = np.array([self.number(item, key) for item in flat])
        if not np.isfinite(vector).all():
            raise InputError(f"{key} must be finite.")
        return vector

    def per_coordinate(self, value: Any, key: str) -> Array:
        """Read d positive numbers, which default to 1. One may stand for a particle, or for all."""
        if not isinstance(value, list | Mapping):
            value = [1.0 if value is None else value] * len(self.coordinates)
        elif isinstance(value, list) and any(isinstance(item, list) for item in value):
            raise InputError(f"{key} takes one number per coordinate; a matrix is not supported.")
        elif isinstance(value, list) and self.particles and len(value) == self.particles.count:
            value = [item for item in value for _ in range(self.particles.space)]
        values = self.vector(value, key, default=1.0)
        if not (values > 0).all():
            raise InputError(f"{key} must be positive.")
        return values


def _without_groups(expression: Expr, key: str) -> Expr:
    if holds_a_group(expression):
        raise InputError(
            f"{key} uses a group of particles as a number. Groups go into functions such as "
            "coordination(1, all, 1.5)."
        )
    return expression


def _needed_by(formulas: Sequence[Any], values: Mapping[str, Any]) -> set[str]:
    needed: set[str] = set()
    pending = list(formulas)
    while pending:
        text = pending.pop()
        if isinstance(text, list | Mapping):
            pending += text.values() if isinstance(text, Mapping) else text
        new = (names_in(text) & values.keys()) - needed if isinstance(text, str) else set()
        needed |= new
        pending += [values[name] for name in new]
    return needed


def dependency_order(values: Mapping[str, Any]) -> list[str]:
    refuse_too_much_text(values.values(), "parameters")
    needs = {
        name: sorted(names_in(value) & values.keys()) if isinstance(value, str) else []
        for name, value in values.items()
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(error.args[1])
        raise InputError(f"Parameters are defined in a circle: {circle}.") from None
