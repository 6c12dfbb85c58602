"""The dynamics says how the system moves. The windows' equilibrium does not depend on it."""

import math
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import Field


@dataclass(frozen=True)
class Dynamics:
    """Langevin dynamics is m dv = -grad V dt - friction m v dt + noise, and has the mobility
    M = 1 / (m friction). Infinite friction is overdamped: dX = -M grad V dt + sqrt(2 M / beta) dW.

    An overdamped mobility may be m(x) M, with a scalar m. That adds kT M grad m to the drift, so
    the equilibrium stays the same. On a clock that runs at m times the true one, such a system has
    the constant mobility M in the potential V - kT log m. Shots fly in that, and count true time.
    """

    mobility: Array
    friction: float = math.inf
    time_step: float | None = None
    """Trajectories take no longer step than this, if the user has fixed it."""
    slowness: Field | None = None
    """This field is 1 / m(x), if the mobility varies. It is 1 at A's start."""

    @property
    def inertial(self) -> bool:
        return self.friction < math.inf

    @property
    def root_mobility(self) -> Array:
        """Return sqrt(M), of shape (d,). In lengths divided by it, diffusion is isotropic."""
        return np.sqrt(self.mobility)

    @property
    def clock(self) -> int:
        """Return the address of `slowness` for kernels, or 0 if the mobility is constant."""
        return self.slowness.address if self.slowness else 0

    def factor(self, x: Array) -> Array | float:
        """Return the mobility's factor m at x[d, n]. It is 0 where the formula gives no positive
        number, as it may inside an absorbing B or at energies that carry no weight."""
        if self.slowness is None:
            return 1.0
        slowness = self.slowness(x)[0]
        return np.divide(1.0, slowness, out=np.zeros(len(slowness)), where=slowness > 0)

    def true_times(self, times: Array, x: Array) -> Array:
        """Return the true times of a path's frames x[d, n], from those on the shots' clock."""
        if self.slowness is None:
            return times
        known = (factor := np.asarray(self.factor(x))) > 0
        slowness = np.interp(times, times[known], 1 / factor[known])
        return np.append(0.0, np.cumsum(np.diff(times) * (slowness[1:] + slowness[:-1]) / 2))

    def dot(self, a: Array, b: Array) -> Array:
        """Return a . M b for each column of the gradients a[d, n] and b[d, n]."""
        return np.einsum("i,ij,ij->j", self.mobility, a, b)
