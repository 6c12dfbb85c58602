"""In a system of particles, the coordinates are their positions, stored particle by particle."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array


@dataclass(frozen=True)
class Particles:
    types: tuple[str, ...]
    """Each particle has a type. All are empty strings if the user gave none."""
    box: tuple[float, ...]
    """The box has a length for each axis, which is 0 where the axis is open."""
    bonds: tuple[tuple[int, int], ...] = ()
    """These pairs of particles, which count from 0, are bonded."""

    @property
    def partners(self) -> list[tuple[int, ...]]:
        """List, for each particle, those that it is bonded to."""
        found: list[list[int]] = [[] for _ in self.types]
        for a, b in self.bonds:
            found[a].append(b)
            found[b].append(a)
        return [tuple(sorted(each)) for each in found]

    @property
    def count(self) -> int:
        return len(self.types)

    @property
    def space(self) -> int:
        return len(self.box)

    def nearest_image(self, gaps: Array) -> Array:
        """Return the nearest images of vectors that lie along the last axis."""
        box = np.array(self.box)
        return gaps - box * np.round(gaps / np.where(box > 0, box, 1.0))

    def distances(self, a: Array, b: Array) -> Array:
        """Return the distance from each particle of a[d] to each of b[d], shaped (count, count)."""
        gaps = a.reshape(-1, 1, self.space) - b.reshape(1, -1, self.space)
        return np.linalg.norm(self.nearest_image(gaps), axis=2)

    def spacing(self, x: Array) -> float:
        """Return the median distance to the nearest neighbour in x[d], or 1 if there is none."""
        distances = self.distances(x, x)
        nearest = float(np.median(np.where(distances > 0, distances, np.inf).min(axis=1)))
        return nearest if nearest < np.inf else 1.0
