"""This module finds a formula's inner sums over many coordinates, such as a squared radius.

A barrier that curves in n dimensions needs over n units to be drawn from the coordinates, but is
straight in such a sum. So they are free knowledge for the network, like the states' functions.
"""

from collections.abc import Mapping

from parallel_ais.compiler.graphs.expression import Expr, has_kinks, in_order, node

_FEWEST_COORDINATES = 4
"""A sum counts from so many coordinates on. A network learns a function of fewer by itself."""
_MOST_SUMS = 8
"""If there are more sums, none is used. They come from something like a chain or a lattice, and say
little each."""
_PARTIAL = "sqrt", "log", "div", "pow", "asin", "acos"
"""These operations are not defined everywhere."""


def _is_linear(step: Expr) -> bool:
    """Say whether an operation is linear in its operands."""
    scales = step.op == "mul" and any(arg.op == "const" for arg in step.args)
    return scales or step.op in ("add", "sub")


def inner_sums(formula: Expr, names: Mapping[str, Expr]) -> dict[str, Expr]:
    """Return, by name, the innermost sums that are curved and go into something curved."""
    coordinates: dict[Expr, int] = {}  # as bits
    curved: set[Expr] = set()
    outer: set[Expr] = set()
    found: dict[Expr, None] = {}
    for step in in_order([formula]):
        coordinates[step] = 1 << step.value if step.op == "variable" else 0
        for arg in step.args:
            coordinates[step] |= coordinates[arg]
        if step.args and not _is_linear(step):
            for arg in step.args:
                wide = coordinates[arg].bit_count() >= _FEWEST_COORDINATES
                if wide and _is_linear(arg) and arg in curved and arg not in outer:
                    found[arg] = None
            curved.add(step)
        if curved.intersection(step.args):
            curved.add(step)
        if any(arg in outer or arg in found for arg in step.args):
            outer.add(step)
    if len(found) > _MOST_SUMS:
        return {}
    if has_kinks(formula):  # a branch may guard a sum, whose NaN would then be a wall to walkers
        found = {s: None for s in found if not any(n.op in _PARTIAL for n in in_order([s]))}
    called = {value: name for name, value in names.items()}
    return {_name(each, called, number): each for number, each in enumerate(found, 1)}


def _name(total: Expr, called: Mapping[Expr, str], number: int) -> str:
    if (root := node("sqrt", total)) in called:
        return f"{called[root]}^2"
    return called.get(total, f"sum {number} in the potential")
