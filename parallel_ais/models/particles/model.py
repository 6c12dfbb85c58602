"""The `Model` of a network for particles. Training never differentiates through the shells."""

import numpy as np
import torch
from torch import Tensor

from parallel_ais.arrays import Array
from parallel_ais.compiler.torch_backend import as_rows
from parallel_ais.models.model import Model, is_plain_data
from parallel_ais.models.particles.kernel import CompiledParticleNetwork
from parallel_ais.models.particles.network import ParticleNetwork

_CHANNELS_AT_ONCE = 2**17
"""Over all points of a batch, so that torch's intermediate arrays stay in the cache."""


class ParticleModel(Model):
    network: ParticleNetwork
    kernel_type = CompiledParticleNetwork

    def inputs(self, x: Tensor) -> Tensor:
        environments = self.network.environments
        if is_plain_data(x):
            channels = torch.from_numpy(environments.values(x.numpy().T).T)
        else:
            channels = environments.in_torch(x)
        return torch.cat([super().inputs(x), channels], dim=1)

    def descriptors(self, x: Tensor) -> Tensor:
        return self.network.summed_over_particles(self.inputs(x))

    def pull_back(self, x: Array, on_value: Array, on_gradient: Array | None) -> Array:
        total = np.zeros(len(self.get_weights()))
        batch = max(1, _CHANNELS_AT_ONCE // self.network.environments.size)
        for points, factors in self._stencil(x, on_value, on_gradient):
            with torch.no_grad():  # at once, since a long formula's cost is per call
                features = super().inputs(as_rows(points))
            for start in range(0, len(factors), batch):
                part = slice(start, start + batch)
                channels = torch.from_numpy(self.network.environments.values(points[:, part]).T)
                z = self.head(self.network(torch.cat([features[part], channels], dim=1)))
                total += self.weight_gradient((z * torch.tensor(factors[part])).sum())
        return total
