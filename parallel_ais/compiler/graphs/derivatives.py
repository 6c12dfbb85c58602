"""This module takes symbolic derivatives of expression graphs.

They are taken in reverse order, so a gradient is never more than a few times the size of its
formula, however deeply that is nested.
"""

import math
from collections.abc import Callable, Sequence

from parallel_ais.compiler.graphs.expression import (
    ONE,
    ZERO,
    Expr,
    Operand,
    absolute,
    in_order,
    item,
    node,
    safe_reciprocal,
    variable,
    where,
)

# Partial derivatives by operand, given the node y itself and its operands.
_PARTIALS: dict[str, Callable[..., tuple[Operand, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "sub": lambda y, a, b: (1.0, -1.0),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1.0 / b, -y * (1.0 / b)),
    "where": lambda y, a, b, c, d: (0.0, 0.0, where(a, b, 1.0, 0.0), where(a, b, 0.0, 1.0)),
    "reciprocal": lambda y, a: (-y * y,),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (1.0 / a,),
    "sqrt": lambda y, a: (0.5 * safe_reciprocal(y),),
    "sin": lambda y, a: (node("cos", a),),
    "cos": lambda y, a: (-node("sin", a),),
    "tan": lambda y, a: (1.0 + y * y,),
    "tanh": lambda y, a: (1.0 - y * y,),
    "sinh": lambda y, a: (node("cosh", a),),
    "cosh": lambda y, a: (node("sinh", a),),
    "asin": lambda y, a: (safe_reciprocal(node("sqrt", 1.0 - a * a)),),
    "acos": lambda y, a: (-safe_reciprocal(node("sqrt", 1.0 - a * a)),),
    "atan": lambda y, a: (1.0 / (1.0 + a * a),),
    "atan2": lambda y, a, b: (
        b * safe_reciprocal(a * a + b * b),
        -a * safe_reciprocal(a * a + b * b),
    ),
    "erf": lambda y, a: (node("exp", -a * a) * (2 / math.sqrt(math.pi)),),
    "pow": lambda y, a, b: (
        where(absolute(a), 0.0, b * y / a, 0.0),
        where(a, 0.0, y * node("log", a), 0.0),
    ),
    "floor": lambda y, a: (0.0,),
    "lookup": lambda y, numbers, index: (0.0, 0.0),
}


def pulled_back(seeds: Sequence[tuple[Expr, Expr]]) -> dict[Expr, Expr]:
    """Differentiate the sum of the outputs, each times its fixed seed, by every node."""
    adjoint: dict[Expr, Expr] = {}
    for output, seed in seeds:
        adjoint[output] = adjoint.get(output, ZERO) + seed
    for current in reversed(in_order([output for output, _ in seeds])):
        seed = adjoint.get(current, ZERO)
        if current.op == "sums":
            _pull_through_sums(current, adjoint)
        elif current.args and current.op != "item" and seed is not ZERO:
            partials = _PARTIALS[current.op](current, *current.args)
            for arg, partial in zip(current.args, partials, strict=True):
                adjoint[arg] = adjoint.get(arg, ZERO) + seed * partial
    return adjoint


def _pull_through_sums(sums: Expr, adjoint: dict[Expr, Expr]) -> None:
    table, inputs = sums.args[0].value, sums.args[1:]
    seeds = [adjoint.get(item(sums, place), ZERO) for place in range(table.sums)]
    if any(seed is not ZERO for seed in seeds):
        pulls = node("pulls", *sums.args, *seeds)
        for place in table.inputs_with_a_slope:
            adjoint[inputs[place]] = adjoint.get(inputs[place], ZERO) + item(pulls, place)


def gradient(output: Expr, variables: int) -> list[Expr]:
    """Return the derivative of the output by each of the first `variables` variables."""
    adjoint = pulled_back([(output, ONE)])
    return [adjoint.get(variable(index), ZERO) for index in range(variables)]
