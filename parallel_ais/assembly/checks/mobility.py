"""Check that a mobility that depends on the position is positive, continuous and periodic."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.potential import AT_SEAM, MOST_AXES, across_seam
from parallel_ais.assembly.checks.survey import Survey
from parallel_ais.errors import InputError

_LARGEST_JUMP = 0.02
"""A jump of the mobility by this share changes a rate by less than a default run's error bar."""
_WALKERS, _STEPS = 64, 60
"""So many walkers take so many random steps at reachable energies, which fills the basins."""


def _is_reachable(survey: Survey, x: Array) -> Array:
    return (survey.energy(x) < survey.ceiling) & ~survey.is_absorbed(x)


def _reachable_points(survey: Survey) -> Array:
    x = survey.points[:, survey.rng.integers(survey.points.shape[1], size=_WALKERS)]
    line = survey.problem.space.fold(survey.line)
    visited = [survey.points, line[:, _is_reachable(survey, line)]]
    for _ in range(_STEPS):
        trial = survey.scatter(x, 1.0)
        visited.append(x := np.where(_is_reachable(survey, trial), trial, x))
    return np.hstack(visited)


def check_mobility(survey: Survey) -> None:
    problem = survey.problem
    if problem.dynamics.slowness is None:
        return

    def logarithm(x: Array) -> Array:
        return np.log(problem.dynamics.factor(x))

    points = _reachable_points(survey)
    if (is_wrong := ~np.isfinite(logarithm(points))).any():
        place = points[:, is_wrong][:, survey.energy(points[:, is_wrong]).argmin()]
        raise InputError(
            f"system.mobility is not positive and finite at {survey.describe(place)}, which the "
            "system can reach. Give it a floor, as in max(D, 0.01), or set system.bounds. A table "
            "is infinite outside its grid: extend it, or write table('file', clip(x, low, high))."
        )
    size, place = survey.largest_jump(logarithm)
    if size > _LARGEST_JUMP:
        raise InputError(
            f"system.mobility jumps by a factor of {np.exp(size):.3g} at {survey.describe(place)}. "
            "Make it continuous, as with tanh in place of step."
        )
    for axis in np.flatnonzero(problem.space.periodic)[:MOST_AXES]:
        first, second = map(logarithm, across_seam(survey, axis, AT_SEAM))
        if (np.abs(first - second) > _LARGEST_JUMP).any():
            name = problem.coordinates[axis]
            raise InputError(
                f"system.mobility does not have the period of system.periodic.{name}. Write it "
                f"with cos({name}) and sin({name}), or with wrap({name}, period)."
            )
