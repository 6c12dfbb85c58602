"""One compiled function gives many terms' rows, where numpy would take an operation at a time."""

from collections.abc import Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.simd import Routine
from parallel_ais.compiler.backends.terms import Term, TermRows
from parallel_ais.compiler.field import LANES, Field

_LANES_AT_ONCE = 8


class CompiledRows:
    """It writes the rows where a field would write its gradient."""

    def __init__(self, terms: Sequence[Term], dimension: int, optimise: bool = True) -> None:
        routine, self.rows = Routine(), sum(term.rows for term in terms)
        rows = TermRows(routine, terms, _LANES_AT_ONCE, optimise, with_gradient=False)
        with routine.loop(routine.count, _LANES_AT_ONCE) as column:
            for number, value in rows.each_value(column):
                routine.gradient.store(number * routine.count + column, value)
        self._field = Field(routine.finish(), dimension, routine)

    def __call__(self, x: Array) -> Array:
        """Return the rows' values at x[d, n], with shape (rows, n)."""
        count = x.shape[1]
        if not self.rows or not count:
            return np.zeros((self.rows, count))
        if count % LANES:
            x = np.pad(x, ((0, 0), (0, -count % LANES)), mode="edge")
        out = np.empty((self.rows, x.shape[1]))
        self._field.fill(np.ascontiguousarray(x, dtype=np.float64), out[0], out)
        return out[:, :count]
