"""numpy evaluates the terms whose values are needed too seldom to be worth compiling."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erf

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.tape import Tape
from parallel_ais.compiler.backends.terms import SUM_LANES, Term
from parallel_ais.compiler.graphs.expression import Expr, in_order, interpret
from parallel_ais.compiler.graphs.row_sums import has_row_sums

_MOST_NODES = 4000
"""A graph of more nodes goes on a tape. numpy keeps an array for each node, and takes a microsecond
for each even at a single point."""
_TAPES: weakref.WeakKeyDictionary[Expr, Tape | None] = weakref.WeakKeyDictionary()
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in "add exp log sin cos tan tanh sinh cosh".split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "floor": np.floor,
    "lookup": lambda numbers, index: numbers[np.asarray(index, np.int64)],
    "erf": erf,
    "sqrt": lambda x: np.sqrt(np.where(x > 0, x, x * 0)),  # as in torch, for stored records
    "reciprocal": lambda x: np.where(x > 0, np.divide(1.0, x), 0.0),
    "where": lambda a, b, above, otherwise: np.where(a > b, above, otherwise),
}


def _tape_for(expression: Expr) -> Tape | None:
    if expression not in _TAPES:
        needs_one = len(in_order([expression])) > _MOST_NODES or has_row_sums(expression)
        _TAPES[expression] = Tape([expression], SUM_LANES, False) if needs_one else None
    return _TAPES[expression]


def term_values(term: Term, x: Array) -> Array:
    """Return the value of each row at x[d, n], with shape (rows, n)."""
    if term.rows == 1 and (tape := _tape_for(term.row(0))):
        return tape(x)
    rows = term.indices[0].tolist() if term.rows == 1 else term.indices.T  # one row needs no copy
    leaves: dict[str, Callable[[Any], Any]] = {
        "const": np.float64,
        "array": lambda numbers: numbers.values,
        "variable": lambda position: x[rows[position]],
        "parameter": lambda position: term.parameters[:, position, None],
    }
    with np.errstate(all="ignore"):
        value = interpret([term.expression], _OPERATIONS, leaves)[0]
    return np.array(np.broadcast_to(value, (term.rows, x.shape[1])), dtype=np.float64)
