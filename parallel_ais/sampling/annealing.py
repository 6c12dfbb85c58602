"""Scouts are heated, and then cooled while they are drawn to a level of the states' function.

Hot, they roam over all ridges. Cold, each sits in one of the wells that its level cuts through.
They only show where wells are: their numbers say nothing, so their sampling need not be exact.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import Field
from parallel_ais.problems.problem import Problem

_STEPS, _HOT_STEPS = 8, 20
"""A trajectory of Hamiltonian Monte Carlo has `_STEPS` steps. A hot one has `_HOT_STEPS`, since it
must reach from one well to the next."""
_HOT, _COOLING, _SETTLING, _MEASURED, _RELEASED = 20, 24, 6, 20, 16
"""The parts of the search take this many trajectories each, in this order."""
CALLS_PER_SCOUT = _HOT_STEPS * _HOT + _STEPS * (_COOLING + _SETTLING + _MEASURED + _RELEASED)
FREE = -1.0
"""A scout with this level is drawn nowhere, and so falls into any basin."""
_HOLD = 800.0
"""A spring holds a scout at its level with this stiffness, in kT per squared unit of the states'
function. It outweighs the bend of a barrier of 60 kT."""
_SHORTEST = 0.05
"""Each trajectory scales a scout's step by a random factor between this and 1. Short steps can
enter stiffer wells."""
_LONGER, _SHORTER = 1.15, 0.65
"""These factors change a scout's step after an accepted and after a refused trajectory. Three in
four are then accepted."""


@dataclass(frozen=True)
class Ground:
    """Scouts feel this landscape. A level of 0 stands for the whole of A, and 1 for all of B."""

    problem: Problem
    progress: Field

    def at(self, x: Array, levels: Array, hold: float = _HOLD) -> tuple[Array, Array, Array]:
        """Return the energy in kT, its gradient and the states' function, at unwrapped x[d, n].

        The potential is never asked beyond a wall, or inside an absorbing B."""
        problem, space = self.problem, self.problem.space
        is_barred = ~np.isfinite(x).all(0)
        if space.has_walls:
            beyond = (x < space.lower[:, None]) | (x > space.upper[:, None])
            is_barred |= beyond[~space.periodic].any(0)
        x = space.fold(np.where(is_barred, problem.a.start[:, None], x))
        s, rise = self.progress(x)
        if problem.b.absorbing:
            is_barred |= s >= 1
            x[:, is_barred] = problem.a.start[:, None]
        energy, slope = problem.potential.field(x)
        away = np.clip(s, np.where(levels > 0, -np.inf, 0), np.where(levels < 1, np.inf, 1))
        away = np.where(levels == FREE, 0.0, away - levels)
        energy = problem.beta * energy + hold / 2 * away**2
        energy[is_barred | ~np.isfinite(energy)] = np.inf
        return energy, problem.beta * slope + hold * away * rise, s


@dataclass(frozen=True)
class Sightings:
    """These are records of the scouts once they are cold. The last axis runs over the scouts."""

    levels: Array
    x: Array
    """The positions have the shape (times, d, scouts)."""
    energies: Array
    """The energies are in kT, with shape (times, scouts)."""
    forces: Array
    """This is the energy's squared gradient, weighted by the mobility. It has the same shape."""
    drains: Array
    """This marks each scout that was free, or that was in a state once it was cold."""


class _Scouts:
    def __init__(
        self, ground: Ground, x: Array, levels: Array, widths: Array, rng: np.random.Generator
    ) -> None:
        self._ground, self._levels, self._widths, self._rng = ground, levels, widths[:, None], rng
        self.x, self._lengths, self._hold = x, np.full(len(levels), 0.5), np.nan
        self.has_arrived = np.zeros(len(levels), bool)

    def move(self, heat: Array | float, hold: float, steps: int = _STEPS) -> None:
        rng, at = self._rng, self._ground.at
        if hold != self._hold:
            self._hold, (self.energy, self.slope, _) = hold, at(self.x, self._levels, hold)
        sizes = self._widths * self._lengths * rng.uniform(_SHORTEST, 1.0, len(self._levels))
        momentum = rng.normal(size=self.x.shape) * np.sqrt(heat)
        x, slope, before = self.x, self.slope, self.energy + (momentum**2).sum(0) / 2
        for step in range(steps):
            momentum -= sizes * slope * (1.0 if step else 0.5)
            x = x + sizes * momentum
            energy, slope, s = at(x, self._levels, hold)
        after = energy + ((momentum - sizes * slope / 2) ** 2).sum(0) / 2
        accepted = after - before < heat * rng.exponential(size=len(after))
        is_in_b = (s >= 1) & (accepted | self._ground.problem.b.absorbing)  # It refuses all steps.
        self.has_arrived |= (accepted & (s <= 0)) | is_in_b
        self.x, self.energy = np.where(accepted, x, self.x), np.where(accepted, energy, self.energy)
        self.slope = np.where(accepted, slope, self.slope)
        self._lengths = np.minimum(self._lengths * np.where(accepted, _LONGER, _SHORTER), 2.0)


def anneal(
    ground: Ground, starts: Array, levels: Array, heats: Array, widths: Array,
    rng: np.random.Generator,
) -> Sightings:  # fmt: skip
    """Each column of starts[d, n] is a scout, with its level and its factor on the temperature."""
    scouts, seen = _Scouts(ground, starts, levels, widths, rng), []
    for _ in range(_HOT):
        scouts.move(heats, 0.0, _HOT_STEPS)
    for done in np.linspace(0, 1, _COOLING):
        scouts.move(heats ** (1 - done), _HOLD ** min(0.5 + done, 1))
    scouts.has_arrived[:] = False
    for _ in range(_SETTLING + _MEASURED):
        scouts.move(1.0, _HOLD)
        forces = ground.problem.dynamics.mobility @ scouts.slope**2
        seen.append((scouts.x, scouts.energy, forces))
    scouts.has_arrived = np.isin(levels, (0, 1)) & scouts.has_arrived | (levels == FREE)
    for _ in range(_RELEASED):
        scouts.move(1.0, 0.0)
    for level in (0, 1):  # A state may be too small for any scout to hit.
        scouts.has_arrived[levels == level] |= not scouts.has_arrived[levels == level].any()
    x, energies, forces = map(np.array, zip(*seen[_SETTLING:], strict=True))
    return Sightings(levels, x, energies, forces, scouts.has_arrived)
