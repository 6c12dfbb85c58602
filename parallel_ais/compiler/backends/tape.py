"""A tape holds long expressions as instructions, which one small routine plays for all lanes.

LLVM's time and memory grow faster than a function's length, and no signal can stop it. A tape is
written in linear time. It also computes a part only once, however many expressions share it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.simd import Routine, Value
from parallel_ais.compiler.backends.tape_machine import CODES, Code, call, loop_over_rows, player
from parallel_ais.compiler.graphs.derivatives import pulled_back
from parallel_ais.compiler.graphs.expression import ZERO, Expr, in_order, parameter
from parallel_ais.compiler.graphs.row_sums import Table
from parallel_ais.compiler.kernels import aligned_rows, call_field, kernel
from parallel_ais.compiler.wide_vectors import aligned_zeros

_WINDOW = 2048
"""So many nodes are sorted together. Their slots should stay in the processor's cache."""


def _in_runs(nodes: Sequence[Expr]) -> Iterator[Expr]:
    """Operands still come first, but like operations that do not depend on each other follow one
    another. The processor can then foresee the next instruction, and work on several at once."""
    for start in range(0, len(nodes), _WINDOW):
        depths: dict[Expr, int] = {}
        for each in nodes[start : start + _WINDOW]:
            depths[each] = 1 + max(depths.get(arg, 0) for arg in each.args)
        yield from sorted(depths, key=lambda each: (depths[each], each.op))


class _Writer:
    """It gives each node a slot, which is used again once the node is done with."""

    def __init__(self, values: Sequence[Expr], others: Sequence[Expr], lanes: int) -> None:
        outputs, self.lanes = [*values, *others], lanes
        nodes, count = in_order([ZERO, *outputs]), len(in_order([ZERO, *values]))
        self.leaves = [each for each in nodes if not each.args and each.op != "static"]
        self.for_values, self.for_others = (
            [*_in_runs([each for each in part if each.args])]
            for part in (nodes[:count], nodes[count:])
        )
        self.offsets = {leaf: place * lanes for place, leaf in enumerate(self.leaves)}
        self.size = len(self.leaves) * lanes
        self.words: list[int] = []
        self.runs: list[int] = []
        self._last_name = ""
        self.called: list[tuple[Code, Table]] = []
        self._free: list[int] = []
        self._last_user = {
            arg: each for each in self.for_values + self.for_others for arg in each.args
        }
        for lasting in (*self.leaves, *outputs):
            self._last_user.pop(lasting, None)

    def _reserved(self, slots: int) -> int:
        self.size += slots * self.lanes
        return self.size - slots * self.lanes

    def _instruct(self, name: str, *words: int) -> None:
        if name != self._last_name:
            self.runs += [CODES[name], len(self.words), 0]
        self.runs[-1] += len(words)
        self.words += words
        self._last_name = name

    def write(self, nodes: Sequence[Expr]) -> int:
        """Write these nodes, and return the length of `runs`. What follows begins a new run."""
        for each in nodes:
            self._write(each)
        self._last_name = ""
        return len(self.runs)

    def _write(self, each: Expr) -> None:
        if each.op == "item":
            whole, place = each.args[0], each.args[1].value
            slot = place if whole.op == "sums" else whole.args[0].value.sums + 2 * place + 1
            self.offsets[each] = self.offsets[whole] + slot * self.lanes
            return
        if each.op in ("sums", "pulls"):
            self._write_a_call(each)
        else:
            self.offsets[each] = self._free.pop() if self._free else self._reserved(1)
            self._instruct(each.op, self.offsets[each], *(self.offsets[arg] for arg in each.args))
        for arg in each.args:
            if self._last_user.get(arg) is each and arg.op != "static":
                del self._last_user[arg]
                if arg.op != "item":  # a call's block stays its own
                    self._free.append(self.offsets[arg])

    def _write_a_call(self, each: Expr) -> None:
        table, pulls, lanes = each.args[0].value, each.op == "pulls", self.lanes
        inputs = each.args[1 : len(each.args) - pulls * table.sums]
        block = self.offsets[each] = self._reserved(table.sums + 2 * len(inputs))
        copies = list(enumerate(each.args[1 + len(inputs) :]))
        for place, source in enumerate(inputs):
            slot = table.sums + 2 * place
            copies += [(slot, source), (slot + 1, ZERO)] if pulls else [(slot, source)]
        for slot, source in copies:
            self._instruct("copy", block + slot * lanes, self.offsets[source])
        arrays = table.indices, table.parameters
        code = loop_over_rows(table.body, *(array.shape[1] for array in arrays), lanes, pulls)
        self.called.append((code, table))
        numbers = code.address, *(array.ctypes.data for array in arrays), len(table.indices)
        self._instruct("call", block, *(half for n in numbers for half in divmod(n, 2**32)[::-1]))


class Tape:
    """It computes expressions of the coordinates themselves. Places in its memory are offsets."""

    def __init__(self, expressions: Sequence[Expr], lanes: int, with_gradient: bool) -> None:
        seeds = [parameter(place) for place in range(len(expressions) * with_gradient)]
        adjoints = pulled_back(list(zip(expressions, seeds, strict=False)))
        slopes = {n.value: s for n, s in adjoints.items() if n.op == "variable" and s is not ZERO}
        writer = _Writer(expressions, [*seeds, *slopes.values()], lanes)
        self.end_of_values = writer.write(writer.for_values)
        """The values' runs end at this place in `runs`, and the gradient's go on from there."""
        writer.write(writer.for_others)
        self.memory, offsets = aligned_zeros((writer.size,), np.float64), writer.offsets
        for leaf in (leaf for leaf in writer.leaves if leaf.op == "const"):
            self.memory[offsets[leaf] : offsets[leaf] + lanes] = leaf.value
        self._arrays = [leaf for leaf in writer.leaves if leaf.op == "array"]
        for leaf in self._arrays:  # as elementary.place_of has them
            self.memory[offsets[leaf] : offsets[leaf] + lanes] = leaf.value.values.ctypes.data // 8
        self.lanes, self.runs, self._called = lanes, np.array(writer.runs, np.int64), writer.called
        # An even number that is not 0, since a kernel passes them on as if they were float64.
        self.words = np.array(writer.words + [0] * (2 - len(writer.words) % 2), np.uint32)
        self.inputs = _rows((n.value, offsets[n]) for n in writer.leaves if n.op == "variable")
        self.slopes = _rows((axis, offsets[slope]) for axis, slope in slopes.items())
        """Each row of `inputs` and of `slopes` has a coordinate and its offset."""
        self.values = np.array([offsets[each] for each in expressions], np.int64)
        self.seeds = np.array([offsets[seed] for seed in seeds], np.int64)

    def __call__(self, x: Array) -> Array:
        """Return the values at x[d, n], with shape (expressions, n). Any thread may call it."""
        if x.ndim != 2 or len(x) <= self.inputs[:, 0].max(initial=-1):
            raise ValueError(f"an array of shape {x.shape} has too few coordinates")
        runs, words = self.runs[: self.end_of_values].view(np.float64), self.words.view(np.float64)
        address, out = player(self.lanes).address, np.empty((len(self.values), x.shape[1]))
        x = np.array(x, np.float64, order="C")
        _play_for_all(
            address, self.lanes, self.memory, runs, words, self.inputs, self.values, x, out
        )
        return out


def _rows(pairs: Iterable[tuple[int, int]]) -> Array:
    return np.array(list(pairs), np.int64).reshape(-1, 2)


@kernel
def _play_for_all(
    address: int, lanes: int, memory: Array, runs: Array, words: Array, inputs: Array,
    values: Array, x: Array, out: Array,
) -> None:  # fmt: skip
    slots, count = aligned_rows(1, len(memory))[0], x.shape[1]
    for place in range(len(memory)):
        slots[place] = memory[place]
    for first in range(0, count, lanes):
        for row in range(len(inputs)):
            for lane in range(lanes):
                slots[inputs[row, 1] + lane] = x[inputs[row, 0], min(first + lane, count - 1)]
        call_field(address, slots, runs, words)
        for row in range(len(values)):
            for lane in range(min(lanes, count - first)):
                out[row, first + lane] = slots[values[row] + lane]


class TapeInRoutine:
    """It emits the code that plays a tape for the walkers that start at a column."""

    def __init__(self, routine: Routine, tape: Tape, labels: Sequence[int]) -> None:
        """`labels` are the numbers by which the caller knows the tape's expressions."""
        self._routine, self._tape, self._labels = routine, tape, np.array(labels, np.int64)
        self._slots = routine.array(tape.memory)
        self._runs = routine.array(np.append(tape.runs, player(tape.lanes).address))
        routine.keep(tape)

    @contextmanager
    def _each(self, *columns: Array) -> Iterator[list[Value]]:
        with self._routine.loop(len(columns[0])) as row:
            # One more, since an empty array need not have an address of its own.
            yield [self._routine.array(np.append(column, 0)).load(row) for column in columns]

    def _play(self, start: int, stop: int) -> None:
        routine, runs = self._routine, self._runs
        function, words = runs.load(len(self._tape.runs)), routine.array(self._tape.words)
        addresses = self._slots.address(0), runs.address(start), words.address(0)
        call(routine, function, *addresses, routine.integer(stop - start))

    def each_value(self, column: Value) -> Iterator[tuple[Value, Value]]:
        """Yield each expression's label and value, for the walkers that start at `column`."""
        routine, tape = self._routine, self._tape
        with self._each(*tape.inputs.T) as (axis, offset):
            self._slots.store(offset, routine.x.load(axis * routine.count + column, tape.lanes))
        self._play(0, tape.end_of_values)
        with self._each(self._labels, tape.values) as (label, offset):
            yield label, self._slots.load(offset, tape.lanes)

    def add_gradients(self, column: Value, factor: Callable[[Value], Value]) -> None:
        """Add each gradient times the factor of its label. `each_value` must have come before."""
        routine, tape = self._routine, self._tape
        with self._each(self._labels, tape.seeds) as (label, offset):
            self._slots.store(offset, factor(label))
        self._play(tape.end_of_values, len(tape.runs))
        with self._each(*tape.slopes.T) as (axis, offset):
            slope = self._slots.load(offset, tape.lanes)
            routine.gradient.add(axis * routine.count + column, slope)
