"""Read system.mobility, which may depend on the position through one factor for all coordinates."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from parallel_ais.arrays import Array
from parallel_ais.assembly.scope import Scope
from parallel_ais.compiler.backends.additions import with_terms
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.graphs.expression import Expr, in_order, node
from parallel_ais.definition.definition import SystemDefinition
from parallel_ais.errors import InputError
from parallel_ais.problems.language.formula import depends_on_position
from parallel_ais.problems.problem import Problem

_KEY = "system.mobility"
_ONE_FACTOR = (
    f"{_KEY} may depend on the position only through one factor that all coordinates share, as in "
    '["f", "2*f"] with f among the [parameters]. Otherwise, change to coordinates in which that '
    "is so."
)


@dataclass(frozen=True)
class Mobility:
    at_start: Array
    """This is the mobility of each coordinate at A's start, with shape (d,)."""
    factor: Expr | None = None
    """Elsewhere, this factor multiplies all of `at_start`. A constant mobility has None."""


def _varying_factors(product: Expr) -> Counter[Expr]:
    """Count the powers of the factors that vary. Formulas with equal counts are proportional."""
    powers, found = Counter({product: 1}), Counter[Expr]()
    for each in (each for each in reversed(in_order([product])) if powers[each]):
        if each.op in ("mul", "div"):
            powers[each.args[0]] += powers[each]
            powers[each.args[1]] += powers[each] * (1 if each.op == "mul" else -1)
        elif each.op != "const":
            found[each] = powers[each]
    return found


def read_mobility(given: Any, scope: Scope, start: Array) -> Mobility:
    entries = given if isinstance(given, list) else [given]
    entries = list(given.values()) if isinstance(given, Mapping) else entries
    formulas = {text: scope.formula(text, _KEY) for text in entries if isinstance(text, str)}
    if not any(map(depends_on_position, formulas.values())):
        return Mobility(scope.per_coordinate(given, _KEY))
    first, *others = formulas.values()
    is_partial = isinstance(given, Mapping) and len(given) < len(start)
    if is_partial or not all(isinstance(each, str) for each in entries):
        raise InputError(_ONE_FACTOR)
    if any(_varying_factors(other) != _varying_factors(first) for other in others):
        raise InputError(_ONE_FACTOR)
    values = {
        text: float(term_values(Term.single(formula, len(start)), start[:, None])[0, 0])
        for text, formula in formulas.items()
    }
    for value in (value for value in values.values() if not 0 < value < math.inf):
        raise InputError(f"{_KEY} must be positive and finite, but is {value:g} at states.A.start.")
    numbers: Any = values[given] if isinstance(given, str) else [values[text] for text in entries]
    numbers = dict(zip(given, numbers, strict=True)) if isinstance(given, Mapping) else numbers
    return Mobility(scope.per_coordinate(numbers, _KEY), first / values[entries[0]])


def with_varying_mobility(problem: Problem, factor: Expr, definition: SystemDefinition) -> Problem:
    if (kind := definition.settings.objective.kind) != "committor":
        raise InputError(
            f"The objective '{kind}' needs a constant {_KEY}. Only the default objective can "
            "have one that depends on the position."
        )
    d, potential = problem.dimension, problem.potential
    drive = with_terms(potential.field, [Term.single(node("log", factor) / -problem.beta, d)])
    slowness = compile_sum([Term.single(1.0 / factor, d)], d)
    at_start = problem.dynamics.mobility / problem.beta
    ends = " to ".join(dict.fromkeys(f"{each:.5g}" for each in (at_start.min(), at_start.max())))
    fact = "diffusion", f"it depends on the position, and D = kT x mobility is {ends} at the start"
    return replace(
        problem,
        facts=(*problem.facts, fact),
        potential=replace(potential, time_changed=drive),
        dynamics=replace(problem.dynamics, slowness=slowness),
    )
