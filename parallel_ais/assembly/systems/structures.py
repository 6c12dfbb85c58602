"""In a system of particles, formulas measure from the configurations that this module gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.language.displacement import Displacement, Sites, displacement
from parallel_ais.problems.language.whole_groups import Layout
from parallel_ais.problems.particles import Particles
from parallel_ais.readers.tables import read_points


@dataclass(frozen=True)
class ParticleStructures:
    particles: Particles
    coordinates: Sequence[str]
    start: Callable[[], Array]
    masses: Callable[[], Array]
    """`start` and `masses` give shape (d,). They may use parameters, so they wait until asked."""

    @property
    def _repeats(self) -> Array:
        box = np.array(self.particles.box)
        return np.diag(box)[box > 0]

    def _by_particle(self, values: Array) -> Array:
        return values.reshape(-1, self.particles.space)

    def displace(self, members: list[int]) -> Displacement:
        if len(places := self._by_particle(self.start())) == 1:
            raise ValueError("takes off the mean displacement, so it needs several particles")
        return displacement(Sites(places, self._repeats, drifts=True), members)

    def layout(self) -> Layout:
        places, masses = self._by_particle(self.start()), self._by_particle(self.masses()).mean(1)
        return Layout(places, masses, np.arange(len(places)), self._repeats)

    def reference(self, path: str, members: Array) -> tuple[Array, Array]:
        if len(points := read_points(path, self.coordinates)) != 1:
            raise InputError(f"{path} holds {len(points)} points. Give rmsd a file with just one.")
        return self._by_particle(points)[members], self._repeats
