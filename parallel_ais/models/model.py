"""A model is the function z(x) that is trained. It joins features, their scaling and a network."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import expit

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.rows import CompiledRows
from parallel_ais.compiler.backends.torch_backend import as_rows, torch_field
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import has_kinks
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.mlp_kernel import CompiledPerceptron
from parallel_ais.models.network import Network
from parallel_ais.problems.problem import Features

_DIFFERENCE_STEP = 1e-5
"""Differences step by this share of a typical length. float64 then leaves errors near 1e-10."""
_KINKED_OPERATIONS = tuple(
    "Relu LeakyRelu Prelu Rrelu Hard Threshold Softshrink Abs Max Min Amax Amin Clamp Sort Topk "
    "Median Remainder Fmod".split()
)


class Model:
    """Called with a tensor x[n, d], it is z in torch. `field` is the same function in the form
    that kernels call. Arrays of points are x[d, n]."""

    kernel_type: ClassVar[Callable[..., CompiledPerceptron]] = CompiledPerceptron

    def __init__(
        self,
        features: Features,
        centre: Array,
        scale: Array,
        network: Network,
        lengths: Array,
        squash: bool = False,
        optimise: bool = True,
    ) -> None:
        """`lengths` are typical of each coordinate. With `squash` the output is a sigmoid."""
        self._optimise = optimise
        self.features, self.lengths, self.squash = features, lengths, squash
        self.centre, self.scale = centre, scale
        self.network = network
        self.kernel: CompiledPerceptron | None = None
        if isinstance(network, Perceptron) and features.function is None:
            self.kernel = type(self).kernel_type(
                network, features.terms, centre, scale, len(lengths), squash, optimise
            )
        self.field: Field = self.kernel.field if self.kernel else torch_field(self, len(lengths))

    @property
    def smooth(self) -> bool:
        """Tell whether z is known to have no kinks, whose curvature no sample would ever meet."""
        if any(has_kinks(term.expression) for term in self.features.terms):
            return False
        if self.kernel:
            return self.kernel.network.activation != "relu" or len(self.kernel.network.sizes) == 2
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
        return CompiledRows(self.features.terms, len(self.lengths), self._optimise)

    def inputs(self, x: Array) -> Array:
        """Return the network's inputs at x[d, n], with shape (inputs, n)."""
        values = self._rows(x) if self.kernel else self.features.values(x)
        return (values - self.centre[:, None]) / self.scale[:, None]

    def inputs_in_torch(self, x: Tensor) -> Tensor:
        values = self.features.in_torch(x)
        if not len(self.centre):  # torch.export cannot save two empty constants
            return values
        return (values - torch.tensor(self.centre)) / torch.tensor(self.scale)

    def descriptors(self, x: Array) -> Array:
        """Return numbers that tell the points x[d, n] apart, and have the model's symmetries."""
        return self.inputs(x)

    def values_at(self, inputs: Array) -> Array:
        return self.head(self.network.values(inputs))

    def head(self, output: Array) -> Array:
        """Turn the network's output into z."""
        return expit(output) if self.squash else output

    def through_head(self, inputs: Array, on_z: Array) -> Array:
        """Turn factors on z into factors on the network's output, before any sigmoid."""
        if not self.squash:
            return on_z
        output = self.network.values(inputs)
        return on_z * expit(output) * expit(-output)

    def __call__(self, x: Tensor) -> Tensor:
        output = self.network.in_torch(self.inputs_in_torch(x))
        return torch.sigmoid(output) if self.squash else output

    def get_weights(self) -> Array:
        return self.network.get_weights()

    def set_weights(self, weights: Array) -> None:
        self.network.set_weights(weights)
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

    def pull_back(self, x: Array, on_value: Array, on_gradient: Array | None) -> Array:
        """Return d/d(weights) of the sum over x[d, n] of on_value z + on_gradient . grad z."""
        if on_gradient is None:
            inputs = self.inputs(x)
            return self.network.pull_back(inputs, self.through_head(inputs, on_value))
        if not self.kernel or self.squash:
            return self.pull_back_by_autograd(x, on_value, on_gradient)
        shift, size = self._shift_along(on_gradient)
        tangent = (self._rows(x + shift) - self._rows(x - shift)) * (size / 2) / self.scale[:, None]
        return self.kernel.network.pull_back_with_slope(self.inputs(x), on_value, tangent)

    def pull_back_by_autograd(self, x: Array, on_value: Array, on_gradient: Array) -> Array:
        def scalar() -> Tensor:
            points = as_rows(x).requires_grad_()
            z = self(points)
            (slope,) = torch.autograd.grad(z.sum(), points, create_graph=True)
            return z @ torch.tensor(on_value) + (slope * as_rows(on_gradient)).sum()

        return self.network.weight_gradient(scalar)

    def pull_back_each(self, x: Array, on_value: Array, on_gradient: Array | None) -> Array:
        """Return the terms of `pull_back`, with shape (n, weights)."""
        first, *others = self._stencil(x, on_value, on_gradient)
        rows = self._weighted_jacobian(*first)
        for points, factors in others:
            rows += self._weighted_jacobian(points, factors)
        return rows

    def _stencil(
        self, x: Array, on_value: Array, on_gradient: Array | None
    ) -> list[tuple[Array, Array]]:
        """Return points and factors on z there whose sum is on_value z + on_gradient . grad z."""
        if on_gradient is None:
            return [(x, on_value)]
        # A central difference along on_gradient spares the network a second derivative.
        shift, size = self._shift_along(on_gradient)
        return [(x + shift, (on_value + size) / 2), (x - shift, (on_value - size) / 2)]

    def _shift_along(self, direction: Array) -> tuple[Array, Array]:
        """Return a step for a finite difference, and how many such steps make up `direction`."""
        size = np.linalg.norm(direction / self.lengths[:, None], axis=0) / _DIFFERENCE_STEP
        return direction / np.where(size > 0, size, 1.0), size

    def _weighted_jacobian(self, x: Array, factors: Array) -> Array:
        inputs = self.inputs(x)
        return self.network.pull_back_each(inputs, self.through_head(inputs, factors))
