"""The built-in network is a multilayer perceptron with a linear bypass.

Its gradients are written out, since for such small layers torch is mostly overhead.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.models.activations import activate, activate_in_torch, bend
from parallel_ais.models.network import Network, gradient_by

_WIDENING, _LEAST_WIDENING, _WIDE_SECOND_LAYER = 4, 1.3, 24
"""The first layer grows by the factor _WIDENING, since a rough potential needs many units there.
Less than _LEAST_WIDENING is not worth a new cycle. The second gets _WIDE_SECOND_LAYER or more."""


class Perceptron(Network):
    """The bypass keeps z rising away from the transition, where hidden units saturate."""

    def __init__(self, inputs: int, hidden: Sequence[int], activation: str, bypass: bool) -> None:
        self.sizes, self.activation = (inputs, *hidden, 1), activation
        shapes = list(itertools.pairwise(self.sizes))
        self.bypass = np.zeros(inputs) if bypass else None
        self.weights = [np.zeros((out, into)) for into, out in shapes]
        self.biases = [np.zeros(out) for _, out in shapes]
        self.parts = [*([] if self.bypass is None else [self.bypass]), *self.weights, *self.biases]
        self._leaves: dict[int, Tensor] = {}

    def get_weights(self) -> Array:
        return np.concatenate([part.ravel() for part in self.parts])

    def set_weights(self, weights: Array) -> None:
        start = 0
        for part in self.parts:
            part[...] = weights[start : start + part.size].reshape(part.shape)
            start += part.size

    def _tensor(self, part: Array, like: Tensor) -> Tensor:
        """Return the part as a constant tensor, or as a leaf while `weight_gradient` is at work."""
        return self._leaves[id(part)] if self._leaves else torch.tensor(part, dtype=like.dtype)

    def in_torch(self, inputs: Tensor) -> Tensor:
        signal = inputs
        for layer, pair in enumerate(zip(self.weights, self.biases, strict=True)):
            signal = activate_in_torch(self.activation, signal) if layer else signal
            signal = torch.nn.functional.linear(signal, *(self._tensor(p, inputs) for p in pair))
        z = signal[:, 0]
        return z if self.bypass is None else z + inputs @ self._tensor(self.bypass, inputs)

    def weight_gradient(self, scalar: Callable[[], Tensor]) -> Array:
        self._leaves = {id(part): torch.tensor(part, requires_grad=True) for part in self.parts}
        try:
            with torch.enable_grad():
                return gradient_by(list(self._leaves.values()), scalar())
        finally:
            self._leaves = {}

    def _forward(self, inputs: Array) -> tuple[list[Array], list[Array], list[Array]]:
        """Return what enters each linear map, and the hidden units' arguments and slopes."""
        signals, arguments, slopes = [inputs], [], []
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            arguments.append(weight @ signals[-1])
            arguments[-1] += bias[:, None]
            signal, slope = activate(self.activation, arguments[-1])
            signals.append(signal)
            slopes.append(slope)
        return signals, arguments, slopes

    def _output(self, signals: list[Array]) -> Array:
        z = self.weights[-1][0] @ signals[-1] + self.biases[-1]
        return np.asarray(z if self.bypass is None else z + self.bypass @ signals[0])

    def values(self, inputs: Array) -> Array:
        return self._output(self._forward(inputs)[0])

    def values_and_pull_back(self, inputs: Array) -> tuple[Array, Callable[[Array], Array]]:
        signals, _, slopes = self._forward(inputs)
        return self._output(signals), lambda factors: np.concatenate(
            self._summed(signals, self._pulls(slopes, factors))
        )

    def _pulls(self, slopes: list[Array], factors: Array) -> list[Array]:
        """Return the derivatives by what leaves each linear map. The slopes are used up."""
        pulls = [*slopes, factors[None]]
        for layer in reversed(range(1, len(pulls))):
            pulls[layer - 1] *= np.dot(self.weights[layer].T, pulls[layer])
        return pulls

    def _backward(self, inputs: Array, factors: Array) -> tuple[list[Array], list[Array]]:
        """Return what enters each linear map, and the derivatives by what leaves it."""
        signals, _, slopes = self._forward(inputs)
        return signals, self._pulls(slopes, factors)

    def _pull_on_inputs(self, pulls: list[Array]) -> Array:
        direct = 0.0 if self.bypass is None else self.bypass[:, None] * pulls[-1]
        return self.weights[0].T @ pulls[0] + direct

    def _summed(self, signals: list[Array], pulls: list[Array]) -> list[Array]:
        parts = [] if self.bypass is None else [signals[0] @ pulls[-1][0]]
        parts += [(pull @ signal.T).ravel() for pull, signal in zip(pulls, signals, strict=True)]
        return parts + [pull.sum(1) for pull in pulls]

    def _by_point(self, signals: list[Array], pulls: list[Array]) -> list[Array]:
        parts = [] if self.bypass is None else [signals[0] * pulls[-1]]
        for pull, signal in zip(pulls, signals, strict=True):
            parts.append((pull[:, None] * signal).reshape(len(pull) * len(signal), pull.shape[1]))
        return parts + pulls

    def pull_back(self, inputs: Array, factors: Array) -> Array:
        return np.concatenate(self._summed(*self._backward(inputs, factors)))

    def pull_back_each(self, inputs: Array, factors: Array) -> Array:
        return np.concatenate(self._by_point(*self._backward(inputs, factors))).T

    def pull_back_with_slope(self, inputs: Array, factors: Array, tangent: Array) -> Array:
        """Work like `pull_back`, with d(output)/d(inputs) . tangent added at each point."""
        (signals, arguments, slopes), tangents = self._forward(inputs), [tangent]
        for weight, slope in zip(self.weights, slopes, strict=False):
            tangents.append(slope * (weight @ tangents[-1]))
        pulls, on_tangents = [factors[None]], [np.ones((1, len(factors)))]
        for layer in reversed(range(len(slopes))):
            back, curving = self.weights[layer + 1].T, (arguments[layer], signals[layer + 1])
            on_tangent, pull = np.dot(back, on_tangents[0]), np.dot(back, pulls[0])
            pull *= slopes[layer]
            pull += on_tangent * bend(self.activation, *curving) * tangents[layer + 1]
            pulls.insert(0, pull)
            on_tangents.insert(0, on_tangent * slopes[layer])
        parts = self._summed(signals, pulls)
        for index, more in enumerate(self._summed(tangents, on_tangents)[: -len(self.biases)]):
            parts[index] += more
        return np.concatenate(parts)

    def randomise(self, rng: np.random.Generator) -> None:
        for weight, bias in zip(self.weights, self.biases, strict=True):
            self._randomise_layer(weight, bias, rng)

    @staticmethod
    def _randomise_layer(weight: Array, bias: Array, rng: np.random.Generator) -> None:
        weight[:] = rng.normal(size=weight.shape) / weight.shape[1] ** 0.5
        bias[:] = rng.normal(size=bias.shape) * 0.5

    def keep_to_inputs(self, count: int) -> Array:
        """Make the output depend on the first `count` inputs alone. Return which weights can change
        without undoing that, and without dulling the units behind the other inputs."""
        self.weights[0][:, count:] = 0
        self.weights[0] *= math.sqrt(self.sizes[0] / count)
        free = {id(part): np.zeros(part.shape, dtype=bool) for part in self.parts}
        for own in (*self.weights[1:], *self.biases):
            free[id(own)][:] = True
        for own in (self.weights[0], *([] if self.bypass is None else [self.bypass])):
            free[id(own)][..., :count] = True
        return np.concatenate([flags.ravel() for flags in free.values()])

    def wider_sizes(self, most_weights: int) -> tuple[int, ...] | None:
        """Return the next size up of two hidden layers, or None if it has too many weights."""
        inputs, first, second = self.sizes[0], self.sizes[1], max(self.sizes[2], _WIDE_SECOND_LAYER)
        wider = min(_WIDENING * first, most_weights // (inputs + 1 + second) // 4 * 4)
        return (wider, second) if wider > _LEAST_WIDENING * first else None

    def _with_hidden(self, hidden: Sequence[int]) -> Self:
        return type(self)(self.sizes[0], hidden, self.activation, self.bypass is not None)

    def widened(self, hidden: Sequence[int], rng: np.random.Generator) -> Self:
        """Return the same function with more units. Nothing depends on those until they train."""
        wider = self._with_hidden(hidden)
        Perceptron.randomise(wider, rng)
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            rows, columns = weight.shape
            if layer == 0:
                # New units are sharper than the old, and ignore inputs that those ignore.
                wider.weights[0] *= 3 * columns**0.5 * np.sqrt(np.mean(weight**2, axis=0))
                wider.biases[0] *= 4
            wider.weights[layer][:rows] = 0
            wider.weights[layer][:rows, :columns] = weight
            wider.biases[layer][:rows] = bias
        if self.bypass is not None and wider.bypass is not None:
            wider.bypass[:] = self.bypass
        return wider
