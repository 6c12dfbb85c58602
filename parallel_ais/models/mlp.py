"""The built-in network: a multilayer perceptron with a linear bypass."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from parallel_ais.arrays import Array

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    # As smooth as tanh and several times cheaper in vector code.
    "algebraic": lambda t: t * torch.rsqrt(1 + t * t),
    "tanh": torch.tanh,
    "relu": torch.relu,
}

_WIDENING, _LEAST_WIDENING, _WIDE_SECOND_LAYER = 4, 1.3, 24
"""A rough potential needs many first units. Less than the least is not worth a new cycle."""


class Perceptron(nn.Module):
    """The bypass keeps z rising away from the transition, where hidden units saturate."""

    def __init__(self, inputs: int, hidden: Sequence[int], activation: str, bypass: bool) -> None:
        super().__init__()
        self.sizes, self.activation = (inputs, *hidden, 1), activation
        shapes = list(itertools.pairwise(self.sizes))
        self.weights = nn.ParameterList(zeros(out, into) for into, out in shapes)
        self.biases = nn.ParameterList(zeros(out) for _, out in shapes)
        self.bypass = zeros(inputs) if bypass else None

    def _layers(self, inputs: Tensor) -> tuple[Tensor, list[Tensor], list[Tensor]]:
        """The output, and what goes into and comes out of each linear map."""
        into: list[Tensor] = []
        out: list[Tensor] = []
        for weight, bias in zip(self.weights.parameters(), self.biases.parameters(), strict=True):
            into.append(ACTIVATIONS[self.activation](out[-1]) if out else inputs)
            out.append(nn.functional.linear(into[-1], weight, bias))
        z = out[-1][:, 0]
        return z if self.bypass is None else z + inputs @ self.bypass, into, out

    def forward(self, inputs: Tensor) -> Tensor:
        return self._layers(inputs)[0]

    def per_sample_gradients(self, inputs: Tensor, head: Callable[[Tensor], Tensor]) -> Tensor:
        """d head(output) / d(weights), a row per input, in the order of `parameters()`."""
        z, into, out = self._layers(inputs)
        slopes = torch.autograd.grad(head(z).sum(), out)
        parts = [] if self.bypass is None else [slopes[-1] * inputs]
        for slope, signal in zip(slopes, into, strict=True):
            parts.append((slope[:, :, None] * signal.detach()[:, None, :]).flatten(1))
        return torch.cat([*parts, *slopes], dim=1)

    @torch.no_grad()
    def randomise(self, rng: np.random.Generator) -> None:
        for weight, bias in zip(self.weights, self.biases, strict=True):
            self._randomise_layer(weight, bias, rng)

    @staticmethod
    def _randomise_layer(weight: Tensor, bias: Tensor, rng: np.random.Generator) -> None:
        weight.copy_(torch.tensor(rng.normal(size=weight.shape) / weight.shape[1] ** 0.5))
        bias.copy_(torch.tensor(rng.normal(size=bias.shape) * 0.5))

    @torch.no_grad()
    def keep_to_inputs(self, count: int) -> Array:
        """Make the output depend on the first so many alone. Returns which weights can change
        without undoing that, and without dulling the units behind the other inputs."""
        self.weights[0][:, count:] = 0
        self.weights[0].mul_((self.sizes[0] / count) ** 0.5)
        free = {id(p): torch.zeros_like(p, dtype=torch.bool) for p in self.parameters()}
        for own in (*list(self.weights)[1:], *self.biases):
            free[id(own)][:] = True
        for own in (self.weights[0], *([] if self.bypass is None else [self.bypass])):
            free[id(own)][..., :count] = True
        return torch.cat([flags.ravel() for flags in free.values()]).numpy()

    def wider_sizes(self, most_weights: int) -> tuple[int, ...] | None:
        """The next size up of two hidden layers, unless those would have too many weights."""
        inputs, first, second = self.sizes[0], self.sizes[1], max(self.sizes[2], _WIDE_SECOND_LAYER)
        wider = min(_WIDENING * first, most_weights // (inputs + 1 + second) // 4 * 4)
        return (wider, second) if wider > _LEAST_WIDENING * first else None

    @torch.no_grad()
    def widened(self, hidden: Sequence[int], rng: np.random.Generator) -> "Perceptron":
        """The same function with more units. Nothing depends on the new ones until they train."""
        wider = Perceptron(self.sizes[0], hidden, self.activation, self.bypass is not None)
        wider.randomise(rng)
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            rows, columns = weight.shape
            if layer == 0:
                # New units are sharper than the old, and ignore inputs that those ignore.
                wider.weights[0].mul_(3 * columns**0.5 * weight.square().mean(0).sqrt())
                wider.biases[0].mul_(4)
            wider.weights[layer][:rows] = 0
            wider.weights[layer][:rows, :columns] = weight
            wider.biases[layer][:rows] = bias
        if self.bypass is not None and wider.bypass is not None:
            wider.bypass.copy_(self.bypass)
        return wider


def zeros(*shape: int) -> nn.Parameter:
    return nn.Parameter(torch.zeros(*shape, dtype=torch.float64))
