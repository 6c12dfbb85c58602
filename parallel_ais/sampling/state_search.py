"""Finding a point in a state that is known only by its condition."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import Region, comparisons

_WALKERS, _STEPS, _COOLING_STEPS = 64, 4000, 600
"""Many, since a pull can lead into a dead end. Even for a large formula this takes seconds."""
_PULLS = 1.0, 1e4
"""In kT over the whole way. It rises slowly, so that walkers arrive by low ground."""
_ENOUGH_ARRIVED = 0.5
"""Of the walkers. Pulling harder would only add worse places."""
_COLDEST = 1e-3
"""Of the temperature. Those that have arrived end near the bottom of their basin."""
_FIRST_STEP, _GROWTH, _SHRINKAGE = 1e-3, 1.1, 0.87
"""No length is known yet, so each walker adapts its own, to accept about 60% of its moves."""
_LINEAR_OVER = 4
"""Times the margin at the start. The distance must not level off before there."""


def find_point_in(problem: Problem, region: Region, rng: np.random.Generator) -> Array | None:
    """The lowest that walkers from A's start reach as they are pulled towards the region."""
    start, d = problem.a.start[:, None], problem.dimension
    margins = [abs(float(part.values(start)[0])) for part in comparisons(region)]
    distance = StateDistance(region, [_LINEAR_OVER * (m or 1.0) for m in margins], d).field
    whole_way = distance(start)[0][0]
    if not 0 < whole_way < np.inf:
        return None

    def look(x: Array) -> Array:
        """Rows: beta V and the distance left, each followed by its gradient."""
        left, towards = distance(x)
        energy, slope = (problem.beta * each for each in problem.potential.field(x))
        energy = np.where(np.isfinite(energy), energy, np.inf)
        return np.array([np.vstack([energy, slope]), np.vstack([left, towards]) / whole_way])

    x, sizes = np.repeat(start, _WALKERS, axis=1), np.full(_WALKERS, _FIRST_STEP)
    here, best, lowest = look(x), None, np.inf

    def move(cooling: float, pull: float) -> None:
        """One Metropolis-adjusted Langevin step of every walker."""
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
