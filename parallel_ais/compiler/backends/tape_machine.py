"""This machine code plays a tape. It is the same for every formula, however long.

A tape's memory is a row of slots, each with one number for every lane.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any, NamedTuple

from llvmlite import ir

from parallel_ais.compiler.backends.elementary import OPERATIONS
from parallel_ais.compiler.backends.simd import F64, I32, I64, SIGNATURE, Routine, Value
from parallel_ais.compiler.graphs.derivatives import pulled_back
from parallel_ais.compiler.graphs.expression import ZERO, interpret, parameter, variable
from parallel_ais.compiler.graphs.row_sums import Body

_RUN = 3
"""A run of like instructions has so many entries: its code, and the place and the number of its
32-bit words."""
_CALL_WORDS = 9
"""A call has its block of slots, and then in 64 bits each its function, both of its tables and
their length. Any other instruction has the offset of its result, and those of its operands."""
_OPERATIONS: dict[str, Callable[..., Value]] = {**OPERATIONS, "copy": lambda a: a}
CODES = {name: code for code, name in enumerate(["call", *_OPERATIONS])}
_OPERANDS = {**dict.fromkeys("add sub mul div pow atan2 lookup".split(), 2), "where": 4}
"""These operations have so many operands. All others have one."""


class Code(NamedTuple):
    address: int
    owner: Routine
    """The address is valid for as long as this routine lives."""


def call(routine: Routine, address: Value, *arguments: Value) -> None:
    """Call another routine with three addresses and a count."""
    pointers = [each.cast("inttoptr", F64.as_pointer()).raw for each in arguments[:3]]
    function = routine.builder.inttoptr(address.raw, SIGNATURE.as_pointer())
    routine.builder.call(function, [*pointers, arguments[3].raw])


def _cases(code: Value) -> Iterator[str]:
    """Yield each operation's name in turn, while the branch for its code is built."""
    builder = code.builder
    switch = builder.switch(code.raw, after := builder.append_basic_block())
    for name, number in CODES.items():
        switch.add_case(I64(number), block := builder.append_basic_block())
        builder.position_at_end(block)
        yield name
        builder.branch(after)
    builder.position_at_end(after)


def _if_any_lane_passes(gate: Value) -> Any:
    """Open a branch that is taken if the gate is above 0, or NaN, in any lane."""
    builder = gate.builder
    flags = builder.fcmp_unordered(">", gate.raw, gate.like(0.0).raw)
    bits = builder.bitcast(flags, ir.IntType(gate.lanes))
    return builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(0)))


@functools.cache
def player(lanes: int) -> Code:
    """Compile the player. It takes the slots, the runs, the words, and the runs' array's length."""
    routine = Routine()
    slots, runs, words = routine.x, routine.value.holding(I64), routine.gradient.holding(I32)
    with routine.loop(routine.count, _RUN) as run:
        start, length = runs.load(run + 1), runs.load(run + 2)
        for name in _cases(runs.load(run)):
            width = _CALL_WORDS if name == "call" else 1 + _OPERANDS.get(name, 1)
            with routine.loop(length, width) as at:
                target, *places = (
                    words.load(start + at + n).cast("zext", I64) for n in range(width)
                )
                if name == "call":
                    halves = zip(places[::2], places[1::2], strict=True)
                    function, *arguments = (low + high * 2**32 for low, high in halves)
                    call(routine, function, slots.address(target), *arguments)
                    continue
                slots.store(target, _OPERATIONS[name](*(slots.load(p, lanes) for p in places)))
    return Code(routine.finish(), routine)


@functools.lru_cache(maxsize=64)
def loop_over_rows(body: Body, width: int, numbers: int, lanes: int, pulls: bool) -> Code:
    """Compile a loop. It takes a block of slots, a table's indices, parameters and length.

    The block begins with a slot for each sum. Each input follows, and after each input its slope.
    With `pulls`, the first slots hold the sums' seeds, and the slopes are added to."""
    routine, count = Routine(), len(body.summands)
    block, indices, parameters = routine.x, routine.value.holding(I64), routine.gradient
    totals = [routine.register(routine.constant(0, F64, lanes)) for _ in body.summands]
    with routine.loop(routine.count) as row:
        places = [(indices.load(row * width + i) * 2 + count) * lanes for i in range(width)]

        def number(position: int) -> Value:
            if position < numbers:
                return parameters.load(row * numbers + position).spread(lanes)
            return block.load((position - numbers) * lanes, lanes)

        leaves: dict[str, Callable[[Any], Value]] = {
            "const": lambda value: routine.constant(value, F64, lanes),
            "variable": lambda position: block.load(places[position], lanes),
            "parameter": number,
        }
        gate = interpret([body.gate], OPERATIONS, leaves)[0] if body.gate else None
        with _if_any_lane_passes(gate) if gate else nullcontext():
            if pulls:
                seeds = [(each, parameter(numbers + n)) for n, each in enumerate(body.summands)]
                slopes = pulled_back(seeds)
                used = [i for i in range(width) if slopes.get(variable(i), ZERO) is not ZERO]
                found = interpret([slopes[variable(i)] for i in used], OPERATIONS, leaves)
                for position, slope in zip(used, found, strict=True):
                    block.add(places[position] + lanes, slope)
            else:
                found = interpret(body.summands, OPERATIONS, leaves)
                for total, summand in zip(totals, found, strict=True):
                    total.add(0, summand)
    for place, total in enumerate([] if pulls else totals):
        block.store(place * lanes, total.load(0, lanes))
    return Code(routine.finish(), routine)
