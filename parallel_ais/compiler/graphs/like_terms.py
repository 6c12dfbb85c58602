"""A long sum is sorted into terms of one form that differ only in numbers and coordinates.

A thousand Gaussians are then one short loop, which compiles at once and runs as fast.
"""

from collections import defaultdict
from typing import NamedTuple

from parallel_ais.compiler.graphs.expression import (
    Expr,
    as_expr,
    in_order,
    node,
    parameter,
    total,
    variable,
)

_FEWEST_ALIKE, _LARGEST_TERM, _MOST_FORMS = 8, 120, 16
"""A form needs at least 8 terms, of at most 120 operations each. At most 16 forms become loops,
since each is compiled by itself."""
_MOST_REPEATED = 2
"""Rows cannot share a part, as nodes do. They may take this many times the sum's operations."""
_Form = tuple[tuple[str, tuple[tuple[str, int], ...]], ...]
"""A form lists a term's operations in order. Each operand is a const, a variable or a step, with
its number."""


class LikeTerms(NamedTuple):
    """The fields are those of a `Term`."""

    expression: Expr
    indices: list[list[int]]
    parameters: list[list[float]]


class _Member(NamedTuple):
    term: Expr
    coordinates: list[int]
    numbers: list[float]
    """These are the term's constants, and last its factor in the sum."""


def _summands(formula: Expr) -> dict[Expr, float]:
    """Find the terms and their factors, through sums, differences and constant factors."""
    factors, found = defaultdict(float, {formula: 1.0}), {}
    for each in (each for each in reversed(in_order([formula])) if each in factors):
        if each.op in ("add", "sub"):
            factors[each.args[0]] += factors[each]
            factors[each.args[1]] += factors[each] * (1 if each.op == "add" else -1)
        elif each.op == "mul" and any(arg.op == "const" for arg in each.args):
            number, other = each.args if each.args[0].op == "const" else each.args[::-1]
            factors[other] += factors[each] * number.value
        else:
            found[each] = factors[each]
    return dict(reversed(found.items()))


def _is_small(term: Expr) -> bool:
    """Say whether a term can be a row. It stops early, since all terms may share one long part."""
    seen, pending = set[Expr](), [term]
    while pending and len(seen) <= _LARGEST_TERM:
        if (each := pending.pop()).op in ("sums", "parameter", "array"):
            return False
        if each.args and each not in seen:
            seen.add(each)
            pending += each.args
    return not pending


def _taken_apart(term: Expr, factor: float) -> tuple[_Form, _Member]:
    steps: dict[Expr, int] = {}
    coordinates: dict[int, int] = {}
    numbers: list[float] = []

    def operand(each: Expr) -> tuple[str, int]:
        if each.op == "variable":
            return "variable", coordinates.setdefault(each.value, len(coordinates))
        if each.op == "const":
            numbers.append(each.value)
            return "const", len(numbers) - 1
        return "step", steps[each]

    form = []
    for each in (each for each in in_order([term]) if each.args):
        form.append((each.op, tuple(map(operand, each.args))))
        steps[each] = len(steps)
    return tuple(form), _Member(term, list(coordinates), [*numbers, factor])


def _as_rows(form: _Form, members: list[_Member]) -> LikeTerms:
    columns = list(zip(*(member.numbers for member in members), strict=True))
    varying = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    numbers = [as_expr(column[0]) for column in columns]
    for position, place in enumerate(varying):
        numbers[place] = parameter(position)
    steps: list[Expr] = []
    coordinates = [variable(position) for position in range(len(members[0].coordinates))]
    known = {"const": numbers, "variable": coordinates, "step": steps}
    for op, operands in form:
        steps.append(node(op, *(known[kind][number] for kind, number in operands)))
    table = [[member.numbers[place] for place in varying] for member in members]
    return LikeTerms(steps[-1] * numbers[-1], [member.coordinates for member in members], table)


def like_terms(formula: Expr) -> tuple[list[LikeTerms], Expr]:
    """Return the groups of like terms, and the sum of all other terms."""
    summands, by_form = _summands(formula), defaultdict(list)
    for term, factor in summands.items():
        if term.args and _is_small(term):
            form, member = _taken_apart(term, factor)
            by_form[form].append(member)
    largest = sorted(by_form.items(), key=lambda entry: -len(entry[1]))[:_MOST_FORMS]
    groups = []
    for form, members in largest:
        shared = sum(bool(each.args) for each in in_order([member.term for member in members]))
        if len(members) >= _FEWEST_ALIKE and len(members) * len(form) <= _MOST_REPEATED * shared:
            groups.append(_as_rows(form, members))
            for member in members:
                del summands[member.term]
    return groups, total(term * factor for term, factor in summands.items())
