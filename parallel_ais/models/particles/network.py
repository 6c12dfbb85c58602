"""One small network per kind of particle, summed over its particles, under a perceptron."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from parallel_ais.models.mlp import ACTIVATIONS, Perceptron, zeros
from parallel_ais.models.particles.environments import Environments

UNITS = 8
"""Per kind. Stored weights depend on this number."""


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
        widths = environments.channels
        super().__init__(features + UNITS * len(widths), hidden, activation, bypass)
        self.environments, self.features = environments, features
        self.local_weights = nn.ParameterList(zeros(UNITS, width) for width in widths)
        self.local_biases = nn.ParameterList(zeros(UNITS) for _ in widths)

    def scaling(self, kind: int) -> tuple[Tensor, Tensor]:
        layout, width = self.environments.layout, self.environments.channels[kind]
        return torch.tensor(layout.centre[kind, :width]), torch.tensor(layout.scale[kind, :width])

    def _pooled(
        self, inputs: Tensor, weights: Sequence[Tensor], biases: Sequence[Tensor]
    ) -> Tensor:
        """The perceptron's inputs. Weights and biases may have a leading axis: a set per input."""
        activation, parts = ACTIVATIONS[self.activation], [inputs[:, : self.features]]
        for kind, block in enumerate(self.environments.by_kind(inputs[:, self.features :])):
            (centre, scale), count = self.scaling(kind), len(self.environments.members[kind])
            weight = weights[kind] / scale
            signal = block @ weight.mT + (biases[kind] - weight @ centre).unsqueeze(-2)
            # A particle whose channels are typical adds nothing, so the sum has no large offset.
            total = activation(signal).sum(1) - count * activation(biases[kind])
            parts.append(total * float(self.environments.layout.pooling[kind]))
        return torch.cat(parts, dim=1)

    def summed_over_particles(self, inputs: Tensor) -> Tensor:
        local = list(self.local_weights.parameters()), list(self.local_biases.parameters())
        return self._pooled(inputs, *local)

    def forward(self, inputs: Tensor) -> Tensor:
        return super().forward(self.summed_over_particles(inputs))

    def per_sample_gradients(self, inputs: Tensor, head: Callable[[Tensor], Tensor]) -> Tensor:
        weights, biases = (
            [own.expand(len(inputs), *own.shape) for own in parameters]
            for parameters in (self.local_weights, self.local_biases)
        )
        pooled = self._pooled(inputs, weights, biases)
        local = torch.autograd.grad(head(super().forward(pooled)).sum(), [*weights, *biases])
        upper = super().per_sample_gradients(pooled.detach(), head)
        return torch.cat([upper, *(part.flatten(1) for part in local)], dim=1)

    @torch.no_grad()
    def randomise(self, rng: np.random.Generator) -> None:
        super().randomise(rng)
        for weight, bias in zip(self.local_weights, self.local_biases, strict=True):
            self._randomise_layer(weight, bias, rng)

    @torch.no_grad()
    def widened(self, hidden: Sequence[int], rng: np.random.Generator) -> "ParticleNetwork":
        upper = super().widened(hidden, rng)
        wider = ParticleNetwork(
            self.environments, self.features, hidden, self.activation, self.bypass is not None
        )
        wider.load_state_dict(self.state_dict() | upper.state_dict())
        return wider
