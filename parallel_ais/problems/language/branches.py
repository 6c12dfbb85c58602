"""A piecewise formula always computes both branches, so the idle one must stay finite."""

from parallel_ais.compiler.graphs.expression import (
    ONE,
    ZERO,
    Expr,
    absolute,
    in_order,
    node,
    where,
)
from parallel_ais.problems.states import AllOf, Below, Region

_HARMLESS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(("log", "sqrt", "pow"), (0, 1.0)),
    **dict.fromkeys(("asin", "acos", "exp", "sinh", "cosh"), (0, 0.0)),
    "div": (1, 1.0),
}
"""For each operation that can give NaN or overflow, this names the operand and a safe value."""


def step(a: Expr) -> Expr:
    """Return the step function, which is 1 at 0, as in OpenMM and PLUMED."""
    return where(0.0, a, 0.0, 1.0)


def indicator(region: Region) -> Expr:
    """Return 1 inside the region, and 0 on its border and outside."""
    if isinstance(region, Below):
        assert isinstance(region.margin, Expr)
        return where(0.0, region.margin, 1.0, 0.0)
    value, *others = map(indicator, region.parts)
    for other in others:
        value = value * other if isinstance(region, AllOf) else where(value, 0.0, 1.0, other)
    return value


def select(switch: Expr, on: Expr, off: Expr) -> Expr:
    """Return `off` where the switch is 0, and `on` elsewhere."""
    if switch.op == "const":
        return on if switch.value else off
    if switch.op == "where" and set(switch.args[2:]) == {ZERO, ONE}:
        a, b, above, _ = switch.args
        on, off = (on, off) if above is ONE else (off, on)
    else:
        a, b = absolute(switch), ZERO
    return where(a, b, _idling(on, a, b, True), _idling(off, a, b, False))


def _idling(branch: Expr, a: Expr, b: Expr, used_above: bool) -> Expr:
    """Keep an idle branch finite, since a NaN would reach the gradient as 0 times NaN."""
    copies: dict[Expr, Expr] = {}
    for current in in_order([branch]):
        if current.args:
            args = [copies.get(arg, arg) for arg in current.args]
            if current.op in _HARMLESS:
                index, value = _HARMLESS[current.op]
                choices = (args[index], value) if used_above else (value, args[index])
                args[index] = where(a, b, *choices)
            copies[current] = node(current.op, *args)
    return copies.get(branch, branch)
