"""Check a problem before any long work. Checks sample it, so they find faults but prove nothing."""

import functools

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks import potential
from parallel_ais.assembly.checks.free_motion import check_free_motion
from parallel_ais.assembly.checks.liquid import check_sites
from parallel_ais.assembly.checks.mobility import check_mobility
from parallel_ais.assembly.checks.molecule import check_molecule
from parallel_ais.assembly.checks.survey import Survey
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import AllOf, Below, Region, comparisons, contains

_SEARCH_STEPS, _ON_SUCCESS, _ON_FAILURE = 60, 1.5, 0.85
"""A search's step changes by these factors, which balance when about one in four succeeds."""
_UNDEFINED = 1e9
"""A point where a condition is NaN has this cost, which is worse than any other within reach."""
_MARGIN_JUMP, _FEATURE_JUMP, _FEATURE_SEAM = 0.01, 0.02, 0.01
"""A margin may jump by the first share of its range, a feature by the second, and a feature at a
seam by the third. An angle that wraps jumps by all of it, and rounding by far less."""
_LEAST_SPREAD, _SAME_VALUE = 1e-6, 1e-9
"""A feature's spread is at least the first share of its size, and its values are the same within
the second share of that spread. Smaller differences are rounding."""


def check_problem(problem: Problem) -> Survey:
    """Raise an InputError for the first thing that would make a run fail or mislead."""
    with np.errstate(all="ignore"):
        check_starts_of(problem)
        survey = Survey(problem)
        if isinstance(problem, Molecule):  # Its potential and features are not the user's code.
            check_molecule(survey, problem)
            return survey
        check_free_motion(problem)
        check_sites(problem)
        _check_overlap(survey)
        potential.check_periods(survey)
        potential.check_confinement(survey)
        if problem.potential.has_gradient:
            potential.check_gradient(survey)
            potential.check_continuity(survey)
        check_mobility(survey)
        _check_conditions(survey)
        _check_features(survey)
    return survey


def check_starts_of(problem: Problem) -> None:
    for name, own, other in (("A", problem.a, problem.b), ("B", problem.b, problem.a)):
        x = own.start[:, None]
        if not contains(own.region, x)[0]:
            swapped = " It is in the other state." if contains(other.region, x)[0] else ""
            raise InputError(
                f"states.{name}.start is outside state {name}.{swapped} Move it inside, or change "
                "the condition."
            )
        if contains(other.region, x)[0]:
            raise InputError(f"The states overlap: states.{name}.start is in both. Separate them.")
        if own.absorbing:
            continue
        for what, value in zip(("energy", "gradient"), problem.potential.field(x), strict=True):
            if not np.isfinite(value).all():
                raise InputError(
                    f"The {what} is not finite at states.{name}.start. Look for a division by "
                    "zero, particles that coincide, the log or root of a negative number, or a "
                    "place where a table has no value."
                )
        if not (energy := problem.potential.field(x)[0][0]) < own.max_energy:
            raise InputError(
                f"states.{name}.max_energy ({own.max_energy:g}) is not above the potential at its "
                f"start ({energy:g}), so nothing could arrive. Raise it."
            )
    if problem.path is not None:
        energies = problem.potential.field(problem.space.fold(problem.path))[0]
        for point in np.flatnonzero(~np.isfinite(energies)):
            raise InputError(f"The energy is not finite at point {point + 1} of system.path.")


def _excess(comparison: Below, x: Array) -> Array:
    return comparison.values(x).clip(0)


def _outside(region: Region, x: Array, spreads: dict[int, float]) -> Array:
    """Return how far each point is outside the region, in margins' spreads (negative inside)."""
    if isinstance(region, Below):
        return region.values(x) / spreads[id(region)]
    parts = [_outside(part, x, spreads) for part in region.parts]
    return np.max(parts, axis=0) if isinstance(region, AllOf) else np.min(parts, axis=0)


def _check_overlap(survey: Survey) -> None:
    """Descend at random towards both states at once, among the energies that a run can reach."""
    both = AllOf((survey.problem.a.region, survey.problem.b.region))
    x = np.hstack([survey.points, survey.line[:, ::2]])
    spreads = {id(part): float(np.nanstd(part.values(x))) or 1.0 for part in comparisons(both)}

    def cost(points: Array) -> Array:
        reachable = survey.energy(points) < survey.ceiling
        return np.where(
            reachable, np.nan_to_num(_outside(both, points, spreads), nan=_UNDEFINED), np.inf
        )

    costs, size = cost(x), np.ones(x.shape[1])
    for _ in range(_SEARCH_STEPS):
        if costs.min() <= 0:
            raise InputError(
                f"The states overlap: {survey.describe(x[:, costs.argmin()])} is in both. "
                "Leave a gap between them."
            )
        trial = survey.scatter(x, size)
        trial_costs = cost(trial)
        better = trial_costs < costs
        x, costs = np.where(better, trial, x), np.where(better, trial_costs, costs)
        size *= np.where(better, _ON_SUCCESS, _ON_FAILURE)


def _check_conditions(survey: Survey) -> None:
    """A margin that jumps outside its state would put a jump in q, which the flux cannot see."""
    for name, state in (("A", survey.problem.a), ("B", survey.problem.b)):
        for part in comparisons(state.region):
            values = part.values(survey.points)
            if not np.isfinite(values).all():
                place = survey.points[:, np.argmin(np.isfinite(values))]
                raise InputError(
                    f"states.{name}.condition is undefined at {survey.describe(place)}."
                )
            size, place = survey.largest_jump(functools.partial(_excess, part))
            if size > _MARGIN_JUMP * np.abs(values).max():
                raise InputError(
                    f"A side of states.{name}.condition jumps at {survey.describe(place)}. Both "
                    "must be continuous; for an angle write abs(wrap(angle - centre)) < width."
                )


def _check_features(survey: Survey) -> None:
    problem, names = survey.problem, survey.problem.features.names
    values = problem.features.values(survey.points).T
    for point, index in np.argwhere(~np.isfinite(values)):
        place = survey.points[:, point]
        raise InputError(f"The feature {names[index]} is not finite at {survey.describe(place)}.")
    spread = np.maximum(np.ptp(values, axis=0), _LEAST_SPREAD * np.abs(values).max(axis=0)) + 1e-300
    if (
        np.abs(np.diff(problem.features.values(survey.starts).T, axis=0)) < _SAME_VALUE * spread
    ).all():
        raise InputError("The features are the same at both starts. Add one that tells A from B.")
    for axis in np.flatnonzero(problem.space.periodic)[: potential.MOST_AXES]:
        first, second = (
            problem.features.values(x).T
            for x in potential.across_seam(survey, axis, potential.AT_SEAM)
        )
        for index in np.flatnonzero((np.abs(first - second) > _FEATURE_SEAM * spread).any(axis=0)):
            raise InputError(
                f"The feature {names[index]} is not periodic in {problem.coordinates[axis]}. "
                "Use a cosine and a sine."
            )
    mixture = survey.rng.uniform(0.5, 1, len(spread)) / spread
    size, place = survey.largest_jump(lambda x: problem.features.values(x).T @ mixture)
    if size > _FEATURE_JUMP:
        raise InputError(
            f"A feature jumps at {survey.describe(place)}. Features must be continuous: give an "
            "angle as its cosine and sine."
        )
