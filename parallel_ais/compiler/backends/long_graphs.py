"""Code for a long expression, in pieces that hand on their values through memory of its own.

Without optimisation, LLVM gives each long-lived value a place on the stack. A displacement of 250
atoms would need more stack than a process has.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from parallel_ais.compiler.backends.elementary import OPERATIONS
from parallel_ais.compiler.backends.simd import Routine, Value
from parallel_ais.compiler.graphs.expression import Expr, in_order

_NODES_PER_PIECE = 24
"""About as many as there are registers."""


def _places(pieces: list[list[Expr]], outputs: Sequence[Expr]) -> dict[Expr, int]:
    """For each node that a later piece needs. A place is used again once its node is done with."""
    last_use = {arg: number for number, piece in enumerate(pieces) for n in piece for arg in n.args}
    last_use |= dict.fromkeys(outputs, len(pieces))
    places: dict[Expr, int] = {}
    free: list[int] = []
    freed_after: dict[int, list[int]] = {}
    count = 0
    for number, piece in enumerate(pieces):
        for each in (each for each in piece if last_use[each] > number):
            if not free:
                free, count = [count], count + 1
            places[each] = free.pop()
            freed_after.setdefault(last_use[each], []).append(places[each])
        free += freed_after.pop(number, [])
    return places


def in_pieces(
    routine: Routine, outputs: Sequence[Expr], leaves: Mapping[str, Callable[[Any], Value]],
    lanes: int,
) -> Iterator[Value]:  # fmt: skip
    """The outputs' values, each loaded only when it is asked for."""
    nodes = [each for each in in_order(outputs) if each.args]
    pieces = [nodes[at : at + _NODES_PER_PIECE] for at in range(0, len(nodes), _NODES_PER_PIECE)]
    places = _places(pieces, outputs)
    memory = routine.scratch((max(places.values(), default=0) + 1) * lanes, np.float64)

    def fetched(each: Expr) -> Value:
        return (
            memory.load(places[each] * lanes, lanes) if each.args else leaves[each.op](each.value)
        )

    for piece in pieces:
        routine.begin_a_block()
        known: dict[Expr, Value] = {}
        for each in piece:
            known |= {arg: fetched(arg) for arg in each.args if arg not in known}
            known[each] = OPERATIONS[each.op](*(known[arg] for arg in each.args))
            if each in places:
                memory.store(places[each] * lanes, known[each])
    for number, output in enumerate(outputs):
        if number % _NODES_PER_PIECE == 0:
            routine.begin_a_block()
        yield fetched(output)
