"""The features, the perceptron and their gradient are compiled into one field.

Features and their scaling are float64, so a shifted origin costs no digits. The layers are
float32 products over a tile of walkers, with the sums held in registers.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends import elementary
from parallel_ais.compiler.backends.simd import F32, F64, Memory, Routine, Value
from parallel_ais.compiler.backends.terms import Term, TermRows, clear_gradient
from parallel_ais.compiler.cache.machine_code import has_wide_vectors
from parallel_ais.compiler.field import LANES, Field
from parallel_ais.models.mlp import Perceptron

_SUMS_IN_REGISTERS, _SUMS_IN_WIDE_REGISTERS = 6, 12
"""So many sums are built at once, since with under 8 each addition waits for the one before."""


def activate(name: str, t: Value) -> tuple[Value, Value]:
    """Emit the activation and its slope."""
    if name == "algebraic":
        root = (t * t + 1.0).inverse_root()
        return t * root, root * root * root
    if name == "tanh":
        y = elementary.tanh(t.cast("fpext", F64)).cast("fptrunc", F32)
        return y, 1.0 - y * y
    return t.select(">", 0.0, t, 0.0), t.select(">", 0.0, 1.0, 0.0)


class CompiledPerceptron:
    """It is compiled once for the network's shape, and `load` hands it new weights."""

    def __init__(
        self,
        network: Perceptron,
        features: Sequence[Term],
        centre: Array,
        scale: Array,
        dimension: int,
        squash: bool,
        optimise: bool = True,
    ) -> None:
        self.network = network
        self.weights = [np.zeros(weight.shape, np.float32) for weight in network.weights]
        self.biases = [np.zeros(bias.shape, np.float32) for bias in network.biases]
        self.bypass = np.zeros(network.sizes[0], np.float32)
        self.routine = routine = Routine()
        self._rows = TermRows(routine, features, LANES, optimise)
        self.centre, self.inverse_scale = routine.array(centre.copy()), routine.array(1 / scale)
        self.signals = [self._tile(size) for size in network.sizes]
        self.slopes = [self._tile(size) for size in network.sizes]
        with routine.loop(routine.count, LANES) as column:
            z = self._forward(column)
            outer = z.like(1.0)
            if squash:
                z = 1.0 / (elementary.exp(0.0 - z) + 1.0)
                outer = z * (1.0 - z)
            routine.value.store(column, z)
            clear_gradient(routine, dimension, column, LANES)
            self._backward(column, outer)
        self.field = Field(routine.finish(), dimension, routine)
        self.load()

    def load(self) -> None:
        sources = [*self.network.weights, *self.network.biases]
        for target, source in zip([*self.weights, *self.biases], sources, strict=True):
            target[...] = source
        if self.network.bypass is not None:
            self.bypass[:] = self.network.bypass

    def _tile(self, rows: int) -> Memory:
        return self.routine.scratch(rows * LANES, np.float32)

    def _product(
        self, matrix: Array, source: Memory, finish: Callable[[Value, Value], None]
    ) -> None:
        """Call finish(row, sum) for each row of matrix @ source. The matrix may be a transpose."""
        routine, (rows, inner) = self.routine, matrix.shape
        row_stride, inner_stride = (stride // 4 for stride in matrix.strides)
        entries = routine.array(matrix)
        most = _SUMS_IN_WIDE_REGISTERS if has_wide_vectors() else _SUMS_IN_REGISTERS
        size = math.ceil(rows / math.ceil(rows / most)) if rows else 1
        whole = rows - rows % size
        for start, stop, group in ((0, whole, size), (whole, rows, rows - whole)):
            if start == stop:
                continue
            with routine.loop(stop - start, group) as offset:
                first = offset + start
                sums = [routine.register(routine.constant(0, F32, LANES)) for _ in range(group)]
                with routine.loop(inner) as k:
                    column = source.load(k * LANES, LANES)
                    corner = first * row_stride + k * inner_stride
                    for i, partial in enumerate(sums):
                        partial.add(0, column * entries.load(corner + i * row_stride))
                for i, partial in enumerate(sums):
                    finish(first + i, partial.load(0, LANES))

    def _fill_inputs(self, column: Value) -> None:
        for index, value in self._rows.each_value(column):
            scaled = (value - self.centre.load(index)) * self.inverse_scale.load(index)
            self.signals[0].store(index * LANES, scaled.cast("fptrunc", F32))

    def _forward(self, column: Value) -> Value:
        routine, last = self.routine, len(self.weights) - 1
        self._fill_inputs(column)
        linear = routine.register(routine.constant(0, F32, LANES))
        with routine.loop(len(self.bypass)) as index:
            signal = self.signals[0].load(index * LANES, LANES)
            linear.add(0, signal * routine.array(self.bypass).load(index))
        for layer, matrix in enumerate(self.weights):

            def finish(unit: Value, product: Value, layer: int = layer) -> None:
                signal = product + routine.array(self.biases[layer]).load(unit)
                slope = signal.like(1.0)
                if layer < last:
                    signal, slope = activate(self.network.activation, signal)
                self.signals[layer + 1].store(unit * LANES, signal)
                self.slopes[layer + 1].store(unit * LANES, slope)

            self._product(matrix, self.signals[layer], finish)
        return (self.signals[-1].load(0, LANES) + linear.load(0, LANES)).cast("fpext", F64)

    def _backward(self, column: Value, outer: Value) -> None:
        """Turn each layer's slopes into dz/d(its input), then pass through the features."""
        for layer in reversed(range(len(self.weights))):

            def finish(unit: Value, product: Value, layer: int = layer) -> None:
                if layer:
                    product = product * self.slopes[layer].load(unit * LANES, LANES)
                else:
                    product = product + self.routine.array(self.bypass).load(unit)
                self.slopes[layer].store(unit * LANES, product)

            self._product(self.weights[layer].T, self.slopes[layer + 1], finish)
        self._pass_back(column, outer)

    def _pass_back(self, column: Value, outer: Value) -> None:
        def factor(index: Value) -> Value:
            slope = self.slopes[0].load(index * LANES, LANES).cast("fpext", F64)
            return slope * (outer * self.inverse_scale.load(index))

        self._rows.add_gradients(column, factor)
