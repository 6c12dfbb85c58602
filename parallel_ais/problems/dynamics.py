"""How the system moves. The equilibrium that the windows sample does not depend on it."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array


@dataclass(frozen=True)
class Dynamics:
    """Overdamped: dX = -D grad V dt + sqrt(2 D / beta) dW, with D = diag(mobility)."""

    mobility: Array

    @property
    def root_mobility(self) -> Array:
        """Lengths divided by it are those in which diffusion is the same in all directions."""
        return np.sqrt(self.mobility)

    def dot(self, a: Array, b: Array) -> Array:
        """a . D b for each column of the gradients a[d, n] and b[d, n]."""
        return np.einsum("i,ij,ij->j", self.mobility, a, b)
