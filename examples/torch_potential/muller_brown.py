"""A potential as a torch module. A machine-learned one would load its weights here."""

import torch


class MullerBrown(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("heights", torch.tensor([-200.0, -100.0, -170.0, 15.0]))
        self.register_buffer("x", torch.tensor([1.0, 0.0, -0.5, -1.0]))
        self.register_buffer("y", torch.tensor([0.0, 0.5, 1.5, 1.0]))
        self.register_buffer("xx", torch.tensor([-1.0, -1.0, -6.5, 0.7]))
        self.register_buffer("xy", torch.tensor([0.0, 0.0, 11.0, 0.6]))
        self.register_buffer("yy", torch.tensor([-10.0, -10.0, -6.5, 0.7]))

    def forward(self, points):
        """From shape (n, 2) to (n,)."""
        dx, dy = points[:, :1] - self.x, points[:, 1:] - self.y
        return torch.exp(dx * (self.xx * dx + self.xy * dy) + self.yy * dy * dy) @ self.heights


energy = MullerBrown()
