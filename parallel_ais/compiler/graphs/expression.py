"""Expressions are graphs, in which equal subexpressions are one node."""

from __future__ import annotations

import hashlib
import math
import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from parallel_ais.arrays import Array

_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_LARGEST_UNROLLED_POWER = 64


class Expr:
    """A node is an operation on other nodes, or a constant, a variable or a row's parameter."""

    __slots__ = ("__weakref__", "args", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any

    def __add__(self, other: Operand) -> Expr:
        left, right = self, as_expr(other)
        if left is ZERO or right is ZERO:
            return right if left is ZERO else left
        return node("add", left, right)

    def __sub__(self, other: Operand) -> Expr:
        right = as_expr(other)
        return self if right is ZERO else node("sub", self, right)

    def __mul__(self, other: Operand) -> Expr:
        left, right = self, as_expr(other)
        if left is ZERO or right is ZERO:
            return ZERO
        if left is ONE or right is ONE:
            return right if left is ONE else left
        return node("mul", left, right)

    def __truediv__(self, other: Operand) -> Expr:
        right = as_expr(other)
        if right.op == "const" and right.value != 0:
            return self * (1.0 / right.value)
        return node("div", self, right)

    def __pow__(self, other: Operand) -> Expr:
        power = as_expr(other)
        if power.op == "const" and abs(power.value) <= _LARGEST_UNROLLED_POWER:
            if power.value == round(power.value):
                return _integer_power(self, round(power.value))
            if 2 * power.value == round(2 * power.value):
                return _integer_power(node("sqrt", self), round(2 * power.value))
        return node("pow", self, power)

    def __neg__(self) -> Expr:
        return self * -1.0

    def __radd__(self, other: float) -> Expr:
        return as_expr(other) + self

    def __rsub__(self, other: float) -> Expr:
        return as_expr(other) - self

    def __rmul__(self, other: float) -> Expr:
        return as_expr(other) * self

    def __rtruediv__(self, other: float) -> Expr:
        return as_expr(other) / self


Operand = Expr | float


def _intern(op: str, args: tuple[Expr, ...], value: Any) -> Expr:
    key = (op, tuple(map(id, args)), value)
    found = _NODES.get(key)
    if found is None:
        found = Expr()
        found.op, found.args, found.value = op, args, value
        _NODES[key] = found
    return found


def as_expr(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else _intern("const", (), float(value))


def variable(index: int) -> Expr:
    return _intern("variable", (), index)


def parameter(index: int) -> Expr:
    """Return a leaf for a number that differs from row to row of a term's table."""
    return _intern("parameter", (), index)


def static(value: Hashable) -> Expr:
    """Return an operand that is no number, such as the table of a sum over rows (row_sums.py)."""
    return _intern("static", (), value)


@dataclass(frozen=True)
class Numbers:
    values: Array = field(compare=False)
    digest: bytes


def array(values: Array) -> Expr:
    """Return the first operand of "lookup". The second is a flat index, which must be in range."""
    flat = np.array(values, np.float64).ravel()
    return _intern("array", (), Numbers(flat, hashlib.sha256(flat.tobytes()).digest()))


def item(several: Expr, place: int) -> Expr:
    """Return one result of a node that has several: "sums", or "pulls", which is their gradient."""
    return _intern("item", (several, static(place)), None)


ZERO, ONE = as_expr(0.0), as_expr(1.0)

_LIBM = "exp log sqrt sin cos tan tanh sinh cosh asin acos atan atan2 erf pow floor".split()
_ON_NUMBERS: dict[str, Callable[..., float]] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "reciprocal": lambda a: 1 / a if a > 0 else 0.0,
    "where": lambda a, b, above, otherwise: above if a > b else otherwise,
    **{name: getattr(math, name) for name in _LIBM},
}


def node(op: str, *operands: Operand) -> Expr:
    """Apply an operation, folding constants. An undefined constant becomes NaN."""
    args = tuple(map(as_expr, operands))
    if op == "lookup" and args[1].op == "const":
        return as_expr(args[0].value.values[int(args[1].value)])
    if all(arg.op == "const" for arg in args):
        try:
            return as_expr(_ON_NUMBERS[op](*(arg.value for arg in args)))
        except (ArithmeticError, ValueError):
            return as_expr(math.nan)
    return _intern(op, args, None)


def where(a: Operand, b: Operand, above: Operand, otherwise: Operand) -> Expr:
    """Return `above` where a > b, and `otherwise` elsewhere."""
    return node("where", a, b, above, otherwise)


def absolute(a: Expr) -> Expr:
    return where(a, 0.0, a, -a)


def wrap(a: Expr, period: Operand = 2 * math.pi) -> Expr:
    """Return the periodic image of `a` that is nearest to zero."""
    return a - node("floor", a / period + 0.5) * period


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def _integer_power(base: Expr, power: int) -> Expr:
    if power < 0:
        return _integer_power(1.0 / base, -power)
    if power == 0:
        return ONE
    half = _integer_power(base, power // 2)
    return half * half * base if power % 2 else half * half


def safe_reciprocal(a: Expr) -> Expr:
    """Return 1/a for a > 0 and else 0, so that a zero distance has a zero gradient and no NaN."""
    return node("reciprocal", a)


def in_order(outputs: Sequence[Expr]) -> tuple[Expr, ...]:
    """Return every node behind the outputs, with operands before their users."""
    return _in_order(tuple(outputs))


@lru_cache(maxsize=16)
def _in_order(outputs: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """Long sums are too deep for recursion. The cache serves the states at every training step."""
    ordered: dict[Expr, None] = {}
    stack = [(output, False) for output in reversed(outputs)]
    while stack:
        current, expanded = stack.pop()
        if expanded:
            ordered[current] = None
        elif current not in ordered:
            stack.append((current, True))
            stack.extend((arg, False) for arg in reversed(current.args))
    return tuple(ordered)


def interpret(
    outputs: Sequence[Expr],
    operations: Mapping[str, Callable[..., Any]],
    leaves: Mapping[str, Callable[[Any], Any]],
) -> list[Any]:
    """Evaluate a graph on any kind of number: torch tensors, or registers being compiled."""
    values: dict[Expr, Any] = {}
    for current in in_order(outputs):
        if current.args:
            values[current] = operations[current.op](*(values[arg] for arg in current.args))
        else:
            values[current] = leaves[current.op](current.value)
    return [values[output] for output in outputs]


def substituted(output: Expr, old: Expr, new: Expr) -> Expr:
    copies = {old: new}
    for current in in_order([output]):
        if current.args and current is not old:
            copies[current] = node(current.op, *(copies.get(arg, arg) for arg in current.args))
    return copies.get(output, output)


def with_leaves(output: Expr, new: Callable[[Expr], Expr]) -> Expr:
    """Return a copy in which `new` has replaced each constant, variable and parameter."""
    copies: dict[Expr, Expr] = {}
    for current in in_order([output]):
        operands = [copies[arg] for arg in current.args]
        copies[current] = node(current.op, *operands) if operands else new(current)
    return copies[output]


def angles_in(output: Expr) -> list[tuple[Expr, Expr]]:
    """Find the `atan2` and `wrap` nodes, which jump from h to -h at a seam, each with its h."""
    found = []
    for current in in_order([output]):
        if current.op == "atan2":
            found.append((current, as_expr(math.pi)))
        elif current.op == "sub":
            taken = current.args[1]
            count, period = taken.args if taken.op == "mul" else (taken, ONE)
            if count.op == "floor":
                found.append((current, period / 2))
    return found


def has_kinks(output: Expr) -> bool:
    return any(current.op in ("where", "floor") for current in in_order([output]))
