"""Each kind of particle has a small network, whose sums over the particles feed a perceptron."""

from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.models.activations import activate, activate_in_torch
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.network import Network
from parallel_ais.models.particles.environments import Environments


class ParticleNetwork(Perceptron):
    """Its inputs are the scaled global features, then the particles' channels as they are."""

    def __init__(
        self,
        environments: Environments,
        features: int,
        hidden: Sequence[int],
        activation: str,
        bypass: bool,
    ) -> None:
        widths, self.units = environments.channels, environments.layout.units
        super().__init__(features + self.units * len(widths), hidden, activation, bypass)
        self.environments, self.features = environments, features
        self.local_weights = [np.zeros((self.units, width)) for width in widths]
        self.local_biases = [np.zeros(self.units) for _ in widths]
        self.parts += [*self.local_weights, *self.local_biases]

    def scaling(self, kind: int) -> tuple[Array, Array]:
        layout, width = self.environments.layout, self.environments.channels[kind]
        return layout.centre[kind, :width], layout.scale[kind, :width]

    def in_torch(self, inputs: Tensor) -> Tensor:
        parts, start = [inputs[:, : self.features]], self.features
        for kind, members in enumerate(self.environments.members):
            centre, scale = map(torch.tensor, self.scaling(kind))
            shape, bias = (len(members), len(scale)), self._tensor(self.local_biases[kind], inputs)
            block = inputs[:, start : start + shape[0] * shape[1]].unflatten(1, shape)
            start += shape[0] * shape[1]
            signal = (block - centre) / scale @ self._tensor(self.local_weights[kind], inputs).T
            total = activate_in_torch(self.activation, signal + bias).sum(1)
            total = total - len(members) * activate_in_torch(self.activation, bias)
            parts.append(total * float(self.environments.layout.pooling[kind]))
        return super().in_torch(torch.cat(parts, dim=1))

    def _pooled(self, inputs: Array) -> tuple[Array, list[Array]]:
        """Return the perceptron's inputs, and each kind's units' slopes as (members, units, n)."""
        parts, slopes = [inputs[: self.features]], []
        for kind, block in enumerate(self.environments.by_kind(inputs[self.features :])):
            (centre, scale), bias = self.scaling(kind), self.local_biases[kind]
            weight = self.local_weights[kind] / scale
            argument = weight @ block
            argument += (bias - weight @ centre)[:, None]
            signal, slope = activate(self.activation, argument)
            # A particle whose channels are typical adds nothing, so the sum has no large offset.
            total = signal.sum(0) - len(block) * activate(self.activation, bias)[0][:, None]
            parts.append(total * self.environments.layout.pooling[kind])
            slopes.append(slope)
        return np.concatenate(parts), slopes

    def summed_over_particles(self, inputs: Array) -> Array:
        return self._pooled(inputs)[0]

    def values_and_pull_back(self, inputs: Array) -> tuple[Array, Callable[[Array], Array]]:
        return Network.values_and_pull_back(self, inputs)

    def values(self, inputs: Array) -> Array:
        return super().values(self.summed_over_particles(inputs))

    def _local_gradients(
        self, inputs: Array, slopes: list[Array], pulls: list[Array], each: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Yield each kind's gradients by its weights and by its biases.

        They have a column for `each` point, or else one for the sum over all."""
        on_sums = self._pull_on_inputs(pulls)[self.features :].reshape(len(slopes), self.units, -1)
        blocks = self.environments.by_kind(inputs[self.features :])
        for kind, (block, on_units) in enumerate(zip(blocks, slopes, strict=True)):
            centre, scale = (part[:, None] for part in self.scaling(kind))
            on_sum = on_sums[kind] * self.environments.layout.pooling[kind]
            on_units *= on_sum
            at_rest = len(block) * activate(self.activation, self.local_biases[kind])[1]
            total, on_rest = on_units.sum(0), at_rest[:, None] * on_sum
            if each:
                products = np.einsum("mun,mwn->uwn", on_units, block)
            else:
                products = (on_units @ block.swapaxes(1, 2)).sum(0)[:, :, None]
                total, on_rest = total.sum(1, keepdims=True), on_rest.sum(1, keepdims=True)
            by_weights = (products - total[:, None] * centre) / scale
            yield by_weights.reshape(-1, total.shape[1]), total - on_rest

    def pull_back(self, inputs: Array, factors: Array) -> Array:
        pooled, slopes = self._pooled(inputs)
        signals, pulls = self._backward(pooled, factors)
        weights, biases = zip(*self._local_gradients(inputs, slopes, pulls, False), strict=True)
        return np.concatenate([*self._summed(signals, pulls), *map(np.ravel, weights + biases)])

    def pull_back_each(self, inputs: Array, factors: Array) -> Array:
        pooled, slopes = self._pooled(inputs)
        signals, pulls = self._backward(pooled, factors)
        weights, biases = zip(*self._local_gradients(inputs, slopes, pulls, True), strict=True)
        return np.concatenate([*self._by_point(signals, pulls), *weights, *biases]).T

    def randomise(self, rng: np.random.Generator) -> None:
        super().randomise(rng)
        for weight, bias in zip(self.local_weights, self.local_biases, strict=True):
            self._randomise_layer(weight, bias, rng)

    def _with_hidden(self, hidden: Sequence[int]) -> Self:
        form = hidden, self.activation, self.bypass is not None
        other, own = type(self)(self.environments, self.features, *form), 2 * len(self.local_biases)
        for theirs, ours in zip(other.parts[-own:], self.parts[-own:], strict=True):
            theirs[...] = ours
        return other
