"""Any torch module from (n, inputs) to (n,) or (n, 1) can be the network."""

from torch import nn


class ResidualNetwork(nn.Module):
    def __init__(self, inputs, width=12):
        super().__init__()
        self.first = nn.Linear(inputs, width)
        self.block = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.Tanh())
        self.last = nn.Linear(width, 1)

    def forward(self, features):
        hidden = self.first(features)
        return self.last(hidden + self.block(hidden))
