"""Features, their scaling and a network: the function z(x) that is trained."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from parallel_ais.arrays import Array
from parallel_ais.compiler.expression import has_kinks
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.rows import CompiledRows
from parallel_ais.compiler.torch_backend import as_rows, evaluate_term, torch_field
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.mlp_gradient import weight_gradient
from parallel_ais.models.mlp_kernel import CompiledPerceptron
from parallel_ais.problems.problem import Features

_DIFFERENCE_STEP = 1e-5  # of a typical length: float64 then leaves errors near 1e-10
_KINKED_OPERATIONS = tuple(
    "Relu LeakyRelu Prelu Rrelu Hard Threshold Softshrink Abs Max Min Amax Amin Clamp Sort Topk "
    "Median Remainder Fmod".split()
)


def feature_values(features: Features, x: Tensor) -> Tensor:
    columns = [x[:, :0], *(evaluate_term(term, x) for term in features.terms)]
    if features.function is not None:
        columns.append(features.function(x).reshape(x.shape[0], -1).to(x.dtype))
    return torch.cat(columns, dim=1)


def is_plain_data(x: Tensor) -> bool:
    """False if torch is differentiating, tracing or exporting, and so must see every operation."""
    return type(x) is Tensor and not (x.requires_grad or torch.jit.is_tracing())


class Model(nn.Module):
    """torch holds the weights. `field` is the same function in the form that kernels call."""

    kernel_type: ClassVar[Callable[..., CompiledPerceptron]] = CompiledPerceptron

    def __init__(
        self,
        features: Features,
        centre: Array,
        scale: Array,
        network: nn.Module,
        lengths: Array,
        squash: bool = False,
    ) -> None:
        """`lengths` are typical of each coordinate. With `squash` the output is a sigmoid."""
        super().__init__()
        self.features, self.lengths, self.squash = features, lengths, squash
        self.centre, self.scale = torch.tensor(centre), torch.tensor(scale)
        self.network = network.double().eval()
        self.trained = {n: p for n, p in self.network.named_parameters() if p.requires_grad}
        self.kernel: CompiledPerceptron | None = None
        if isinstance(network, Perceptron) and features.function is None:
            self.kernel = type(self).kernel_type(
                network, features.terms, centre, scale, len(lengths), squash
            )
        self.field: Field = self.kernel.field if self.kernel else torch_field(self, len(lengths))

    @property
    def smooth(self) -> bool:
        """Whether z is known to have no kinks, whose curvature no sample would ever meet."""
        if any(has_kinks(term.expression) for term in self.features.terms):
            return False
        point = torch.ones(2, len(self.lengths), dtype=torch.float64, requires_grad=True)
        with torch.enable_grad():
            pending, seen = [self(point).grad_fn], set()
        while pending:
            step = pending.pop()
            if step is not None and step not in seen:
                if step.name().startswith(_KINKED_OPERATIONS):
                    return False
                seen.add(step)
                pending += [source for source, _ in step.next_functions]
        return True

    @cached_property
    def _rows(self) -> CompiledRows:
        return CompiledRows(self.features.terms, len(self.lengths))

    def _scaled_features(self, x: Array) -> Array:
        """At x[d, n], as (features, n). Only where the model has a kernel."""
        return (self._rows(x) - self.centre.numpy()[:, None]) / self.scale.numpy()[:, None]

    def inputs(self, x: Tensor) -> Tensor:
        if self.kernel and is_plain_data(x):
            return as_rows(self._scaled_features(x.numpy().T))
        return (feature_values(self.features, x) - self.centre) / self.scale

    def descriptors(self, x: Tensor) -> Tensor:
        """Numbers that tell configurations apart, and have the model's symmetries."""
        return self.inputs(x)

    def head(self, raw: Tensor) -> Tensor:
        return torch.sigmoid(raw.reshape(-1)) if self.squash else raw.reshape(-1)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.network(self.inputs(x)))

    def get_weights(self) -> Array:
        return torch.cat([p.detach().reshape(-1) for p in self.trained.values()]).numpy()

    def set_weights(self, weights: Array) -> None:
        start = 0
        for parameter in self.trained.values():
            stop = start + parameter.numel()
            parameter.detach().numpy()[...] = weights[start:stop].reshape(parameter.shape)
            start = stop
        if self.kernel:
            self.kernel.load()

    @contextmanager
    def with_weights(self, weights: Array) -> Iterator[None]:
        """Look at another network for a moment."""
        own = self.get_weights()
        self.set_weights(weights)
        try:
            yield
        finally:
            self.set_weights(own)

    def weight_gradient(self, scalar: Tensor) -> Array:
        parts = torch.autograd.grad(scalar, list(self.trained.values()), materialize_grads=True)
        return torch.cat([part.reshape(-1) for part in parts]).numpy()

    def pull_back(self, x: Array, on_value: Array, on_gradient: Array | None) -> Array:
        """d/d(weights) of the sum over points of on_value z + on_gradient . grad z."""
        if self.kernel and type(self.network) is Perceptron and not self.squash:
            tangent = None
            if on_gradient is not None:
                shift, size = self._shift_along(on_gradient)
                change = self._rows(x + shift) - self._rows(x - shift)
                tangent = change * (size / 2) / self.scale.numpy()[:, None]
            return weight_gradient(self.network, self._scaled_features(x), on_value, tangent)
        points = as_rows(x).requires_grad_(on_gradient is not None)
        z = self(points)
        scalar = (z * torch.tensor(on_value)).sum()
        if on_gradient is not None:
            (slope,) = torch.autograd.grad(z.sum(), points, create_graph=True)
            scalar = scalar + (slope * as_rows(on_gradient)).sum()
        return self.weight_gradient(scalar)

    def pull_back_each(self, x: Array, on_value: Array, on_gradient: Array | None) -> Array:
        """The terms of `pull_back`, one row per point."""
        first, *others = self._stencil(x, on_value, on_gradient)
        rows = self._weighted_jacobian(*first)
        for points, factors in others:
            rows += self._weighted_jacobian(points, factors)
        return rows

    def _stencil(
        self, x: Array, on_value: Array, on_gradient: Array | None
    ) -> list[tuple[Array, Array]]:
        """Points, and factors on z there, that add up to on_value z + on_gradient . grad z."""
        if on_gradient is None:
            return [(x, on_value)]
        # A central difference along on_gradient spares the network a second derivative.
        shift, size = self._shift_along(on_gradient)
        return [(x + shift, (on_value + size) / 2), (x - shift, (on_value - size) / 2)]

    def _shift_along(self, direction: Array) -> tuple[Array, Array]:
        """A step for a difference, and how many of them make the direction."""
        size = np.linalg.norm(direction / self.lengths[:, None], axis=0) / _DIFFERENCE_STEP
        return direction / np.where(size > 0, size, 1.0), size

    def _weighted_jacobian(self, x: Array, factors: Array) -> Array:
        with torch.no_grad():
            inputs, factor = self.inputs(as_rows(x)), torch.tensor(factors)
        if isinstance(self.network, Perceptron):
            rows = self.network.per_sample_gradients(inputs, lambda raw: self.head(raw) * factor)
            return rows.numpy()

        def one(weights: dict[str, Tensor], row: Tensor, weight: Tensor) -> Tensor:
            raw = torch.func.functional_call(self.network, weights, (row[None],))
            return self.head(raw)[0] * weight

        weights = {name: parameter.detach() for name, parameter in self.trained.items()}
        parts = torch.func.vmap(torch.func.grad(one), (None, 0, 0))(weights, inputs, factor)
        return torch.cat([part.reshape(len(inputs), -1) for part in parts.values()], 1).numpy()
