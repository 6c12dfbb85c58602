"""The names that a problem's formulas share, and the numbers written with them."""

import graphlib
import math
import numbers
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import Expr, as_expr, in_order, variable
from parallel_ais.definition.system import SystemSection, check_name
from parallel_ais.errors import InputError, under_key
from parallel_ais.problems.language.displacement import Displacement, Sites, displacement, smoothed
from parallel_ais.problems.language.formula import (
    depends_on_position,
    names_in,
    parse_condition,
    parse_formula,
)
from parallel_ais.problems.language.functions import FUNCTIONS
from parallel_ais.problems.language.groups import Groups, holds_a_group
from parallel_ais.problems.language.particles import particle_functions
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.particles import Particles
from parallel_ais.problems.states import Region, comparisons


class Scope:
    """Coordinates, parameters, beta and kT. Parameters may use each other in any order."""

    def __init__(
        self, coordinates: Sequence[str], parameters: Mapping[str, Any], system: SystemSection,
        start: Any = None,
    ) -> None:  # fmt: skip
        """`start` is state A's as it was given, from which displacements are measured."""
        self._start = start
        self._displacements: Mapping[Expr, Displacement] = {}
        self.coordinates = tuple(coordinates)
        self.names = {name: variable(index) for index, name in enumerate(coordinates)}
        self.functions = dict(FUNCTIONS)
        self.particles: Particles | None = None
        for name in parameters:
            check_name(name, "parameters")
            if name in self.names:
                raise InputError(f"'{name}' is both a coordinate and a parameter. Rename one.")
        if (system.beta is None) == (system.kT is None):
            raise InputError("Give exactly one of system.beta and system.kT.")
        given, derived = ("beta", "kT") if system.kT is None else ("kT", "beta")
        pending = {**parameters, given: getattr(system, given), derived: f"1/{given}"}
        # Distances need the box, and displacements the start. Both may use parameters.
        before_box = _needed_by([system.box, start], pending)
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
        self.particles = Particles(tuple(system.types or [""] * count), self._box(system))
        groups = Groups(self.particles, self._displace)
        self._displacements = groups.displacements
        self.names = groups.names() | self.names
        self.functions |= particle_functions(count, system.space, self.particles.box)
        self.functions |= groups.functions()

    def _displace(self, members: list[int]) -> Displacement:
        assert self.particles is not None
        box = np.array(self.particles.box)
        places = self.vector(self._start, "states.A.start").reshape(-1, len(box))
        if len(places) == 1:
            raise ValueError("takes off the mean displacement, so it needs several particles")
        return displacement(Sites(places, np.diag(box)[box > 0], drifts=True), members)

    def displacements_in(self, expressions: Sequence[Expr]) -> tuple[Displacement, ...]:
        known = self._displacements
        return tuple(
            known[part] for part in in_order(expressions if known else []) if part in known
        )

    def feature(self, text: str) -> Expr:
        """An entry of features.formulas."""
        found = self.formula(text, "features.formulas")
        if not depends_on_position(found):
            raise InputError(f"features.formulas: '{text}' does not depend on the coordinates.")
        return found

    def smoothed(self, expression: Expr) -> Expr:
        """As the network is to see it: windows follow the network, and need a smooth force."""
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

    def _parsed(self, value: Any, key: str, local: Mapping[str, Expr] | None = None) -> Expr:
        if isinstance(value, str):
            with under_key(key):
                return parse_formula(value, {**self.names, **(local or {})}, self.functions)
        number = self.number(value, key)
        if not math.isfinite(number):
            raise InputError(f"{key} must be finite.")
        return as_expr(number)

    def condition(self, text: str, key: str) -> Region:
        with under_key(key):
            region = parse_condition(text, self.names, self.functions)
        for comparison in comparisons(region):
            if isinstance(comparison.margin, Expr):
                _without_groups(comparison.margin, key)
        return region

    def number(self, value: Any, key: str) -> float:
        """A number, or a formula that is constant."""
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
        """One finite number per coordinate: a list, a list per particle, or a table by name."""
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
    needs = {
        name: sorted(names_in(value) & values.keys()) if isinstance(value, str) else []
        for name, value in values.items()
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(error.args[1])
        raise InputError(f"Parameters are defined in a circle: {circle}.") from None
