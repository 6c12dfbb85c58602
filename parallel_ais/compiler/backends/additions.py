"""Further terms are added here to a field of any kind."""

from collections.abc import Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.simd import Routine
from parallel_ais.compiler.backends.tape_machine import call
from parallel_ais.compiler.backends.terms import SUM_LANES, Term, TermRows, compile_sum
from parallel_ais.compiler.field import Field, PythonField


class _CompiledSum(Field):
    def __init__(self, routine: Routine, base: Field) -> None:
        super().__init__(routine.finish(), base.dimension, routine)
        self._base, self._in_use = base, base._in_use  # it shares the base's scratch memory

    def count(self, points: int) -> None:
        super().count(points)
        self._base.count(points)


def with_terms(base: Field, terms: Sequence[Term]) -> Field:
    """Return the base plus the terms. Each evaluation of the sum also counts as one of the base."""
    if not base.compiled:
        added = compile_sum(terms, base.dimension)

        def evaluate(x: Array) -> tuple[Array, Array]:
            (value, slope), (more, steeper) = base(x), added(x)
            return value + more, slope + steeper

        return PythonField(evaluate, base.dimension)
    routine = Routine()
    # In an array, so that the code is the same in every process and can be cached.
    function = routine.array(np.array([base.address], np.int64)).load(0)
    arrays = (each.address(0) for each in (routine.x, routine.value, routine.gradient))
    call(routine, function, *arrays, routine.count)
    rows = TermRows(routine, terms, SUM_LANES, optimise=True)
    with routine.loop(routine.count, SUM_LANES) as column:
        total = routine.register(routine.value.load(column, SUM_LANES))
        rows.add_up(column, total)
        routine.value.store(column, total.load(0, SUM_LANES))
    return _CompiledSum(routine, base)
