"""This is the `Model` of a network for particles. Training never differentiates the shells."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.field import LANES
from parallel_ais.models.model import Model
from parallel_ais.models.particles.kernel import CompiledParticleNetwork
from parallel_ais.models.particles.network import ParticleNetwork

_CHANNELS_AT_ONCE = 2**16
"""A batch has so many channels over all its points, so that its arrays stay in the cache."""


class ParticleModel(Model):
    network: ParticleNetwork
    kernel_type = CompiledParticleNetwork

    def inputs(self, x: Array) -> Array:
        return np.concatenate([super().inputs(x), self.network.environments.values(x)])

    def inputs_in_torch(self, x: Tensor) -> Tensor:
        return torch.cat([super().inputs_in_torch(x), self.network.environments.in_torch(x)], dim=1)

    def descriptors(self, x: Array) -> Array:
        return self.network.summed_over_particles(self.inputs(x))

    def pull_back(self, x: Array, on_value: Array, on_gradient: Array | None) -> Array:
        total = np.zeros(len(self.get_weights()))
        batch = LANES * max(1, _CHANNELS_AT_ONCE // self.network.environments.size // LANES)
        for points, factors in self._stencil(x, on_value, on_gradient):
            for start in range(0, len(factors), batch):
                inputs = self.inputs(points[:, start : start + batch])
                on_output = self.through_head(inputs, factors[start : start + batch])
                total += self.network.pull_back(inputs, on_output)
        return total
