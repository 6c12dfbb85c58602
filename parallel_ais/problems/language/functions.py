"""A formula may use these functions and constants."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from parallel_ais.compiler.graphs.expression import (
    Expr,
    absolute,
    as_expr,
    node,
    total,
    where,
    wrap,
)
from parallel_ais.problems.language.branches import select, step

_MANY = 1000


@dataclass(frozen=True)
class Function:
    """`build` raises ValueError for arguments that it cannot take."""

    build: Callable[..., Expr]
    fewest: int = 1
    most: int = 1
    switch: int | None = None
    """The argument at this place chooses between the others. It may be a comparison."""
    record: Callable[[Expr, Sequence[Expr], str], None] | None = None
    """It is told each result, with the arguments and the call as it was written."""


def _fold(pick: Callable[[Expr, Expr], Expr]) -> Function:
    return Function(lambda *values: functools.reduce(pick, values), 2, _MANY)


def _softplus(a: Expr) -> Expr:
    return where(a, 0.0, a, 0.0) + node("log", 1.0 + node("exp", -absolute(a)))


def _floor(a: Expr) -> Expr:
    """Disguise a floor, lest a user's x - floor(x) be taken for `wrap`, whose seam differs."""
    return -node("mul", node("floor", a), -1.0)


def _sign(a: Expr, b: Expr | None = None) -> Expr:
    """With two arguments it is Fortran's: the size of the first, and the sign of the second."""
    if b is None:
        return where(a, 0.0, 1.0, where(0.0, a, -1.0, 0.0))
    return where(0.0, b, -absolute(a), absolute(a))


def _heaviside(a: Expr, at_zero: Expr | None = None) -> Expr:
    return step(a) if at_zero is None else where(a, 0.0, 1.0, where(0.0, a, 0.0, at_zero))


def _asinh(a: Expr) -> Expr:
    size = absolute(a)  # The sum would cancel for a negative argument.
    value = node("log", size + node("sqrt", size * size + 1.0))
    return where(a, 0.0, value, -value)


def _clip(a: Expr, low: Expr, high: Expr) -> Expr:
    return where(a, high, high, where(low, a, low, a))


def _one_over(name: str) -> Function:
    return Function(lambda a: 1.0 / node(name, a))


def _of_reciprocal(name: str) -> Function:
    return Function(lambda a: FUNCTIONS[name].build(1.0 / a))


_RECIPROCALS = {
    "sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh",
}  # fmt: skip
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
    "modulo": Function(lambda a, period: wrap(a - period / 2, period) + period / 2, 2, 2),
    "step": Function(step),
    "heaviside": Function(_heaviside, 1, 2),
    "delta": Function(lambda a: where(absolute(a), 0.0, 0.0, 1.0)),
    "select": Function(select, 3, 3, switch=0),
    "merge": Function(lambda on, off, switch: select(switch, on, off), 3, 3, switch=2),
    "sign": Function(_sign, 1, 2),
    "clip": Function(_clip, 3, 3),
    "floor": Function(_floor),
    "ceil": Function(lambda a: -_floor(-a)),
    "round": Function(lambda a: _sign(_floor(absolute(a) + 0.5), a)),
    "square": Function(lambda a: a**2),
    "cube": Function(lambda a: a**3),
    "recip": Function(lambda a: 1.0 / a),
    "cbrt": Function(lambda a: _sign(absolute(a) ** (1 / 3), a)),
    "log1p": Function(lambda a: node("log", 1.0 + a)),
    "expm1": Function(lambda a: node("exp", a) - 1.0),
    "radians": Function(lambda a: a * (math.pi / 180)),
    "degrees": Function(lambda a: a * (180 / math.pi)),
    "asinh": Function(_asinh),
    "acosh": Function(lambda a: node("log", a + node("sqrt", a * a - 1.0))),
    "atanh": Function(lambda a: node("log", (1.0 + a) / (1.0 - a)) / 2),
    **{name: _one_over(other) for name, other in _RECIPROCALS.items()},
    **{"a" + name: _of_reciprocal("a" + other) for name, other in _RECIPROCALS.items()},
}

_FORTRAN = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan atan2 erf erfc abs sign"
ALIASES = {
    **{"arc" + name: "a" + name for name in "sin cos tan tan2 sinh cosh tanh".split()},
    **{"d" + name: name for name in _FORTRAN.split()},
    **dict.fromkeys(("ln", "alog"), "log"),
    **dict.fromkeys(("fabs", "absolute"), "abs"),
    **dict.fromkeys(("minimum", "fmin", "dmin1", "amin1"), "min"),
    **dict.fromkeys(("maximum", "fmax", "dmax1", "amax1"), "max"),
    **dict.fromkeys(("where", "if", "ifelse"), "select"),
    **dict.fromkeys(("nint", "anint", "dnint"), "round"),
    **dict.fromkeys(("sgn", "copysign"), "sign"),
    "alog10": "log10", "power": "pow", "clamp": "clip", "ceiling": "ceil", "unitstep": "step",
    "deg2rad": "radians", "rad2deg": "degrees",
}  # fmt: skip
"""These are other languages' names for the same functions."""

_NUMBERS = {
    **dict.fromkeys(("pi", "\u03c0", "Pi", "PI", "M_PI"), math.pi),
    "e": math.e,
    # PLUMED's
    "pi_2": math.pi / 2, "pi_4": math.pi / 4, "sqrt2": math.sqrt(2), "sqrt1_2": math.sqrt(0.5),
    "ln2": math.log(2), "ln10": math.log(10), "log2e": 1 / math.log(2), "log10e": 1 / math.log(10),
}  # fmt: skip
CONSTANTS = {name: as_expr(value) for name, value in _NUMBERS.items()}
