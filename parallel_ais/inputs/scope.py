"""The names that a problem's formulas share, and the numbers written with them."""

import graphlib
import math
import numbers
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.expression import Expr, as_expr, variable
from parallel_ais.errors import InputError
from parallel_ais.inputs.schema import SystemSection, check_name
from parallel_ais.problems.language.formula import names_in, parse_condition, parse_formula
from parallel_ais.problems.language.functions import FUNCTIONS
from parallel_ais.problems.language.particles import particle_functions
from parallel_ais.problems.language.suggestions import suggestion
from parallel_ais.problems.states import Region


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Put the key in front of an input error's message."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{key}: {error}") from error.__cause__


class Scope:
    """Coordinates, parameters, beta and kT. Parameters may use each other in any order."""

    def __init__(
        self, coordinates: Sequence[str], parameters: Mapping[str, Any], system: SystemSection
    ) -> None:
        self.coordinates = tuple(coordinates)
        self.names = {name: variable(index) for index, name in enumerate(coordinates)}
        self.functions = dict(FUNCTIONS)
        if system.particles:
            self.functions |= particle_functions(system.particles, system.space)
        for name in parameters:
            check_name(name, "parameters")
            if name in self.names:
                raise InputError(f"'{name}' is both a coordinate and a parameter. Rename one.")
        if (system.beta is None) == (system.kT is None):
            raise InputError("Give exactly one of system.beta and system.kT.")
        given, derived = ("beta", "kT") if system.kT is None else ("kT", "beta")
        pending = {**parameters, given: getattr(system, given), derived: f"1/{given}"}
        for name in _dependency_order(pending):
            key = f"system.{given}" if name in (given, derived) else f"parameters.{name}"
            if name == given and not 0 < self.number(pending[name], key) < math.inf:
                raise InputError(f"{key} must be positive and finite.")
            self.names[name] = self.formula(pending[name], key)
        self.beta: float = self.names["beta"].value

    def formula(self, value: Any, key: str, local: Mapping[str, Expr] | None = None) -> Expr:
        if isinstance(value, str):
            with under_key(key):
                return parse_formula(value, {**self.names, **(local or {})}, self.functions)
        number = self.number(value, key)
        if not math.isfinite(number):
            raise InputError(f"{key} must be finite.")
        return as_expr(number)

    def condition(self, text: str, key: str) -> Region:
        with under_key(key):
            return parse_condition(text, self.names, self.functions)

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


def _dependency_order(values: Mapping[str, Any]) -> list[str]:
    needs = {
        name: sorted(names_in(value) & values.keys()) if isinstance(value, str) else []
        for name, value in values.items()
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(error.args[1])
        raise InputError(f"Parameters are defined in a circle: {circle}.") from None
