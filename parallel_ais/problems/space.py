"""The space in which a system lives is open, periodic or walled, coordinate by coordinate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array

Bounds = tuple[Array, Array, Array]
"""Kernels take a space as its lower ends, upper ends and periodic flags, each of shape (d,)."""
Bonds = tuple[Array, Array]
"""Rigid bonds in 3-D are their atoms, with shape (bonds, 2), and their lengths. A bond's second
atom is in no other."""
NO_BONDS: Bonds = (np.zeros((0, 2), np.int64), np.zeros(0))


@dataclass(frozen=True)
class Space:
    """Each coordinate is periodic on [lower, upper), or is reflected at each end that is finite."""

    lower: Array
    upper: Array
    periodic: Array
    box: Array | None = None
    """This has each coordinate's side of a periodic box of particles, or 0. Such coordinates count
    as unbounded and are never wrapped: all that depends on them has the box's period."""
    rigid: Bonds = NO_BONDS

    @classmethod
    def unbounded(cls, dimension: int) -> "Space":
        edge = np.full(dimension, np.inf)
        return cls(-edge, edge, np.zeros(dimension, dtype=bool))

    @property
    def bounds(self) -> Bounds:
        return self.lower, self.upper, self.periodic

    @cached_property
    def is_unbounded(self) -> bool:
        return bool(np.isinf([self.lower, self.upper]).all())

    @property
    def has_rigid_bonds(self) -> bool:
        return bool(len(self.rigid[1]))

    def with_exact_bonds(self, x: Array) -> Array:
        """Return x[d, n], with each rigid bond's second atom moved along it to the right length."""
        if not self.has_rigid_bonds:
            return x
        (held, moved), atoms = self.rigid[0].T, x.reshape(-1, 3, x.shape[1]).copy()
        gaps = atoms[moved] - atoms[held]
        stretch = self.rigid[1][:, None, None] / np.linalg.norm(gaps, axis=1, keepdims=True)
        atoms[moved] = atoms[held] + stretch * gaps
        return atoms.reshape(x.shape)

    @cached_property
    def has_walls(self) -> bool:
        return bool(np.any(~self.periodic & (np.isfinite(self.lower) | np.isfinite(self.upper))))

    @property
    def periods(self) -> Array:
        """Return each coordinate's period, or 0 where it is not periodic."""
        return np.where(self.periodic, self.upper - self.lower, 0.0)

    @property
    def repeats(self) -> Array:
        """Return each coordinate's period or side of the box, after which all is the same again."""
        return self.periods if self.box is None else self.periods + self.box

    def fold(self, x: Array) -> Array:
        """Wrap periodic coordinates of x[d, n], and clip bounded ones."""
        if self.is_unbounded:
            return x.astype(np.float64, order="K")
        lower, upper = self.lower[:, None], self.upper[:, None]
        folded, ring = np.clip(x, lower, upper), self.periodic
        folded[ring] = lower[ring] + (x[ring] - lower[ring]) % (upper - lower)[ring]
        return folded

    def displacement(self, start: Array, end: Array) -> Array:
        """Return the shortest step from one point to another. Coordinates are on the last axis."""
        gap, repeats = end - start, self.repeats
        return gap - repeats * np.round(gap / np.where(repeats > 0, repeats, 1.0))
