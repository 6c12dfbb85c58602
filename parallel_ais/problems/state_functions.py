"""The functions in the states' conditions, as inputs for the network.

The user has said with them what separates the states, so they are sensible far from any path.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.expression import Expr, angles_in, has_kinks
from parallel_ais.compiler.terms import Term
from parallel_ais.compiler.torch_backend import as_rows
from parallel_ais.problems.problem import Features, Problem
from parallel_ais.problems.states import Below, comparisons


def _comparisons(problem: Problem) -> list[tuple[str, Below]]:
    return [
        (f"condition {number} of {name}", comparison)
        for name, state in (("A", problem.a), ("B", problem.b))
        for number, comparison in enumerate(comparisons(state.region), 1)
    ]


def usable_state_functions(problem: Problem, x: Array, allowed: Callable[[Term], bool]) -> Array:
    """The numbers of those that are smooth formulas, have the space's periods, and say something
    at the points x[d, n] that the ones before have not."""
    numbers: list[int] = []
    known = [np.ones(x.shape[1])]
    for number, (_, comparison) in enumerate(_comparisons(problem)):
        margin = comparison.margin
        if not isinstance(margin, Expr) or has_kinks(margin) or angles_in(margin):
            continue
        if not allowed(Term.single(margin, len(x))):
            continue
        shifts = np.outer(problem.space.periods, np.arange(x.shape[1]) % 3)
        values, a_period_on = (comparison.margins(as_rows(at)).numpy() for at in (x, x + shifts))
        if np.isfinite(values).all() and np.allclose(values, a_period_on):
            columns = [*known, (values - values.mean()) / (values.std() or 1.0)]
            if np.linalg.matrix_rank(np.array(columns), 1e-6) == len(columns):
                numbers, known = [*numbers, number], columns
    return np.array(numbers, dtype=np.int64)


def with_state_functions(features: Features, problem: Problem, numbers: Array) -> Features:
    """They come first."""
    chosen = [_comparisons(problem)[number] for number in numbers.tolist()]
    margins = [part.margin for _, part in chosen if isinstance(part.margin, Expr)]
    terms = (*(Term.single(margin, problem.dimension) for margin in margins), *features.terms)
    return replace(features, terms=terms, names=(*(name for name, _ in chosen), *features.names))
