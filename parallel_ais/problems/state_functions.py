"""The functions in the states' conditions, and the potential's sums, are inputs for the network.

The user has said with them what separates the states, so they are sensible far from any path.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import Expr, angles_in, has_kinks, in_order
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Features, Problem
from parallel_ais.problems.progress import has_formulas, progress_of
from parallel_ais.problems.states import comparisons

PROGRESS = -1
"""This number stands for the states' own function, which is built from both conditions."""
_MOST_PIECES = 8
"""A comparison with more pieces gives none. They come from a maximum over particles, and say little
each."""


def _smooth_pieces(margin: Expr) -> list[Expr]:
    """List what stands in a margin's abs, min and max, as the radius in abs(radius - 2) < 0.1."""
    nodes = in_order([margin])
    if angles_in(margin) or any(node.op == "floor" for node in nodes):
        return []
    kinked: set[Expr] = set()
    varying: set[Expr] = set()
    for node in nodes:
        if node.op == "where" or kinked.intersection(node.args):
            kinked.add(node)
        if node.op == "variable" or varying.intersection(node.args):
            varying.add(node)
    inside = (arg for node in nodes if node in kinked for arg in node.args)
    pieces = list(dict.fromkeys(arg for arg in inside if arg in varying and arg not in kinked))
    return pieces if len(pieces) <= _MOST_PIECES else []


def _of_states(problem: Problem) -> list[tuple[str, Expr | None]]:
    """List each margin with its name, and then the margins' pieces."""
    margins = [
        (f"condition {number} of {name}", part.margin if isinstance(part.margin, Expr) else None)
        for name, state in (("A", problem.a), ("B", problem.b))
        for number, part in enumerate(comparisons(state.region), 1)
    ]
    return margins + [
        (f"part {number} of {name}", piece)
        for name, margin in margins
        if margin is not None
        for number, piece in enumerate(_smooth_pieces(margin), 1)
    ]


def _functions(problem: Problem) -> list[tuple[str, Expr | None]]:
    """List all such functions with their names. Stored networks know them by their places here."""
    return [*_of_states(problem), *problem.inner_sums.items()]


def usable_state_functions(problem: Problem, x: Array, allowed: Callable[[Term], bool]) -> Array:
    return _usable(problem, range(len(_of_states(problem))), x, allowed)


def usable_sums(problem: Problem, x: Array) -> Array:
    numbers = range(len(_of_states(problem)), len(_functions(problem)))
    return _usable(problem, numbers, x, lambda term: True)


def _usable(problem: Problem, tried: range, x: Array, allowed: Callable[[Term], bool]) -> Array:
    """Return the numbers of the tried functions that are smooth formulas, have the space's periods,
    and say something at the points x[d, n] that the ones before have not."""
    numbers: list[int] = []
    known, functions = [np.ones(x.shape[1])], _functions(problem)
    for number in tried:
        function = functions[number][1]
        if function is None or has_kinks(function) or angles_in(function):
            continue
        if not allowed(term := Term.single(function, len(x))):
            continue
        shifts = np.outer(problem.space.periods, np.arange(x.shape[1]) % 3)
        values, a_period_on = (term_values(term, at)[0] for at in (x, x + shifts))
        if np.isfinite(values).all() and np.allclose(values, a_period_on):
            columns = [*known, (values - values.mean()) / (values.std() or 1.0)]
            if np.linalg.matrix_rank(np.array(columns), 1e-6) == len(columns):
                numbers, known = [*numbers, number], columns
    return np.array(numbers, dtype=np.int64)


def with_state_functions(
    features: Features, problem: Problem, numbers: Array, margin_sizes: Array | None = None
) -> Features:
    """Put these functions before the features. `margin_sizes` are those of progress.py."""
    functions = _functions(problem)
    sizes = np.zeros(0) if margin_sizes is None else margin_sizes
    count = sum(len(list(comparisons(state.region))) for state in (problem.a, problem.b))
    fits = PROGRESS not in numbers or (len(sizes) == count and has_formulas(problem))
    if numbers.max(initial=-1) >= len(functions) or not fits:
        raise InputError(
            "The stored network reads parts of its states' conditions or of its potential that "
            f"{problem.name} does not have. Start from a run of the same system."
        )
    chosen = [
        ("progress from A to B", progress_of(problem, sizes))
        if number == PROGRESS
        else functions[number]
        for number in numbers.tolist()
    ]
    own = (Term.single(each, problem.dimension) for _, each in chosen if each is not None)
    names = (*(name for name, _ in chosen), *features.names)
    return replace(features, terms=(*own, *features.terms), names=names)
