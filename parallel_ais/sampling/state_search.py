"""This module finds a point in a state that is known only by its condition."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import Region, comparisons

_WALKERS, _STEPS, _COOLING_STEPS = 64, 4000, 600
"""The walkers are many, since a pull can lead into a dead end. They are pulled for up to `_STEPS`
steps and cooled for `_COOLING_STEPS`, which takes seconds even for a large formula."""
_PULLS = 1.0, 1e4
"""The pull rises slowly through this range, in kT over the whole way, so that walkers arrive by low
ground."""
_ENOUGH_ARRIVED = 0.5
"""The pull stops rising once this share has arrived, since a harder one would add worse places."""
_COLDEST = 1e-3
"""Cooling ends at this share of the temperature, so that arrivals end near their basin's bottom."""
_FIRST_STEP, _GROWTH, _SHRINKAGE = 1e-3, 1.1, 0.87
"""No length is known yet, so each walker's step starts at `_FIRST_STEP`. It grows after an accepted
move and shrinks after a refused one, so that about 60% are accepted."""
_LINEAR_OVER = 4
"""The distance to the region must not level off within this many times the margin at the start."""


def find_point_in(problem: Problem, region: Region, rng: np.random.Generator) -> Array | None:
    """Pull walkers from A's start into the region, and return their lowest x[d] in it, or None."""
    start, d = problem.a.start[:, None], problem.dimension
    margins = [abs(float(part.values(start)[0])) for part in comparisons(region)]
    distance = StateDistance(region, [_LINEAR_OVER * (m or 1.0) for m in margins], d).field
    whole_way = distance(start)[0][0]
    if not 0 < whole_way < np.inf:
        return None

    def look(x: Array) -> Array:
        """Return beta V and the share of the way left, each followed by its gradient. The shape is
        (2, 1 + d, n)."""
        left, towards = distance(x)
        energy, slope = (problem.beta * each for each in problem.potential.field(x))
        energy = np.where(np.isfinite(energy), energy, np.inf)
        return np.array([np.vstack([energy, slope]), np.vstack([left, towards]) / whole_way])

    x, sizes = np.repeat(start, _WALKERS, axis=1), np.full(_WALKERS, _FIRST_STEP)
    here, best, lowest = look(x), None, np.inf

    def move(cooling: float, pull: float) -> None:
        """Move every walker by one Metropolis-adjusted Langevin step."""
        nonlocal x, here, sizes, best, lowest
        step, noise = problem.dynamics.root_mobility[:, None] * sizes, rng.normal(size=x.shape)
        old = cooling * (here[0] + pull * here[1])
        kick = noise - step * old[1:] / 2
        there = look(trial := problem.space.fold(x + step * kick))
        new = cooling * (there[0] + pull * there[1])
        gain = old[0] - new[0] + (noise**2 - (kick - step * new[1:] / 2) ** 2).sum(0) / 2
        passed = np.log(rng.random(_WALKERS)) < gain
        x, here = np.where(passed, trial, x), np.where(passed, there, here)
        sizes = sizes * np.where(passed, _GROWTH, _SHRINKAGE)
        energies = np.where(here[1, 0] == 0, here[0, 0], np.inf)
        if energies.min() < lowest:
            best, lowest = x[:, energies.argmin()].copy(), energies.min()

    with np.errstate(all="ignore"):
        for pull in np.geomspace(*_PULLS, _STEPS):
            move(1.0, pull)
            if np.mean(here[1, 0] == 0) >= _ENOUGH_ARRIVED:
                break
        for cooling in np.geomspace(1, 1 / _COLDEST, _COOLING_STEPS):
            move(cooling, pull)
    return best
