"""`Network` is what a model asks of its network, and `UsersNetwork` fits a torch module to it."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.torch_backend import as_rows


class Network(ABC):
    """Arrays of inputs have shape (inputs, n), and tensors have shape (n, inputs)."""

    @abstractmethod
    def get_weights(self) -> Array:
        """Return a copy of the weights as one vector. Stored runs depend on its order."""

    @abstractmethod
    def set_weights(self, weights: Array) -> None: ...

    @abstractmethod
    def values(self, inputs: Array) -> Array: ...

    @abstractmethod
    def in_torch(self, inputs: Tensor) -> Tensor: ...

    @abstractmethod
    def weight_gradient(self, scalar: Callable[[], Tensor]) -> Array:
        """Return d/d(weights), by autograd, of any scalar that is computed through `in_torch`."""

    @abstractmethod
    def pull_back(self, inputs: Array, factors: Array) -> Array:
        """Return d/d(weights) of the sum over the points of factor times output."""

    @abstractmethod
    def pull_back_each(self, inputs: Array, factors: Array) -> Array:
        """Return the terms of `pull_back`, with shape (n, weights)."""

    def values_and_pull_back(self, inputs: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the outputs, and a `pull_back` that takes the factors and may be called once.

        A network may save work by doing both together."""
        return self.values(inputs), lambda factors: self.pull_back(inputs, factors)


def gradient_by(leaves: list[Tensor], scalar: Tensor) -> Array:
    if not scalar.requires_grad:
        return np.zeros(sum(leaf.numel() for leaf in leaves))
    parts = torch.autograd.grad(scalar, leaves, materialize_grads=True)
    return torch.cat([part.reshape(-1) for part in parts]).numpy()


class UsersNetwork(Network):
    def __init__(self, module: "torch.nn.Module") -> None:
        self.module = module.double().eval()
        self.trained = {name: p for name, p in module.named_parameters() if p.requires_grad}

    def get_weights(self) -> Array:
        return torch.cat([p.detach().reshape(-1) for p in self.trained.values()]).numpy()

    def set_weights(self, weights: Array) -> None:
        start = 0
        for parameter in self.trained.values():
            stop = start + parameter.numel()
            parameter.detach().numpy()[...] = weights[start:stop].reshape(parameter.shape)
            start = stop

    def values(self, inputs: Array) -> Array:
        with torch.no_grad():
            return self.in_torch(as_rows(inputs)).numpy()

    def in_torch(self, inputs: Tensor) -> Tensor:
        output: Tensor = self.module(inputs)
        return output.reshape(-1)

    def weight_gradient(self, scalar: Callable[[], Tensor]) -> Array:
        with torch.enable_grad():
            return gradient_by(list(self.trained.values()), scalar())

    def pull_back(self, inputs: Array, factors: Array) -> Array:
        return self.weight_gradient(lambda: self.in_torch(as_rows(inputs)) @ torch.tensor(factors))

    def pull_back_each(self, inputs: Array, factors: Array) -> Array:
        def one(weights: dict[str, Tensor], row: Tensor, factor: Tensor) -> Tensor:
            output: Tensor = torch.func.functional_call(self.module, weights, (row[None],))
            return output.reshape(-1)[0] * factor

        weights = {name: parameter.detach() for name, parameter in self.trained.items()}
        each = torch.func.vmap(torch.func.grad(one), (None, 0, 0))
        parts = each(weights, as_rows(inputs), torch.tensor(factors))
        return torch.cat([part.reshape(len(factors), -1) for part in parts.values()], 1).numpy()
