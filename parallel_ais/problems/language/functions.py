"""The functions and constants that a formula may use."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

from parallel_ais.compiler.expression import Expr, absolute, as_expr, node, total, where, wrap

_MANY = 1000


@dataclass(frozen=True)
class Function:
    """`build` raises ValueError for arguments that it cannot take."""

    build: Callable[..., Expr]
    fewest: int = 1
    most: int = 1


def _fold(pick: Callable[[Expr, Expr], Expr]) -> Function:
    return Function(lambda *values: functools.reduce(pick, values), 2, _MANY)


def _softplus(a: Expr) -> Expr:
    return where(a, 0.0, a, 0.0) + node("log", 1.0 + node("exp", -absolute(a)))


_DIRECT = "exp log sqrt sin cos tan sinh cosh tanh asin acos atan erf".split()
FUNCTIONS: dict[str, Function] = {
    **{name: Function(functools.partial(node, name)) for name in _DIRECT},
    "atan2": Function(functools.partial(node, "atan2"), 2, 2),
    "abs": Function(absolute),
    "min": _fold(lambda a, b: where(a, b, b, a)),
    "max": _fold(lambda a, b: where(a, b, a, b)),
    "pow": Function(lambda a, b: a**b, 2, 2),
    "hypot": Function(lambda *values: node("sqrt", total(v * v for v in values)), 2, _MANY),
    "log10": Function(lambda a: node("log", a) / math.log(10)),
    "log2": Function(lambda a: node("log", a) / math.log(2)),
    "erfc": Function(lambda a: 1.0 - node("erf", a)),
    "sigmoid": Function(lambda a: 0.5 + 0.5 * node("tanh", a / 2)),
    "softplus": Function(_softplus),
    "wrap": Function(wrap, 1, 2),
}
FUNCTIONS["ln"] = FUNCTIONS["log"]
FUNCTIONS |= {"arc" + name: FUNCTIONS["a" + name] for name in ("sin", "cos", "tan", "tan2")}

CONSTANTS = {"pi": as_expr(math.pi), "\u03c0": as_expr(math.pi), "e": as_expr(math.e)}
