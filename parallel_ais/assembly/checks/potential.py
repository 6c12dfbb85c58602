"""Check a potential's gradient, and that the potential is continuous, periodic and confining."""

from typing import NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.survey import Survey
from parallel_ais.errors import InputError
from parallel_ais.problems.states import comparisons

MOST_AXES, _RANDOM_AXES, _GRADIENT_POINTS = 64, 8, 32
"""Up to MOST_AXES are checked one by one, since each axis and point costs evaluations. Beyond that,
a few random directions serve, since one wrong axis shows in any of them."""
_STEPS = _USUAL_STEP, _COARSE_STEP, _FINE_STEP = 1e-3, 1e-2, 1e-5
"""Finite differences take these steps, in thermal widths. The coarse one is for single precision,
and the fine one for a kink nearby."""
_GRADIENT_TOLERANCE, _LEAST_SLOPE = 2e-3, 0.05
"""The tolerance is relative, and above the error of the finite differences. The least slope, in kT
per thermal width, keeps it positive where the slope is 0."""
_FEWEST_MISMATCHES = 2
"""A gradient is refused only if so many points disagree, since a single one may sit on a kink."""
_LARGEST_JUMP = 0.02
"""A jump of the potential by so many kT alters a probability by about a default run's error bar."""
AT_SEAM, _PAST_SEAM = 1e-9, 0.03
"""Values one period apart are compared at these shares of a period past the seam. An even function
with the wrong period differs only at the second."""
_PERIOD_ROUNDING = 1e-4
"""A period on, the energy may differ by this share, since 2 pi may be typed as 6.2832."""
_SYMMETRY_SHIFT, _SYMMETRY_ENERGY, _SYMMETRY_MARGIN, _SHIFTED_ROUNDING = 3, 1e-3, 1e-4, 100
"""A shift by 3 distances between the starts shows any trap. Under a symmetry only the rounding
differs: the energy by 1e-3 kT plus 100 times its usual rounding, which grows with the coordinates,
and a margin by 1e-4 of its size."""
_RAY_AXES, _OBLIQUE_RAYS, _LEAST_RAY = 256, 16, 1e-6
"""So many rays follow axes, where most ways out lie, and so many are oblique. What is left of a ray
below the least length is rounding."""
_RAY_GROWTH, _FAR_AWAY, _BOTTOMLESS = 1.3, 1e6, -1e6
"""A ray grows by the first factor, which leaps no wall. It has escaped once it is longer than the
second, in distances between the starts, or its energy is below the third, in kT."""
EVAPORATION_BARRIER = 20.0
"""Over a barrier of fewer kT than this, some walker of a run gets away."""


def check_gradient(survey: Survey) -> None:
    """Several difference steps are tried, so that neither rounding nor a kink gives an alarm."""
    problem, space, d = survey.problem, survey.problem.space, survey.problem.dimension
    x = survey.points[:, :: 1 + survey.points.shape[1] // _GRADIENT_POINTS]
    slopes, rounding = problem.beta * problem.potential.field(x)[1], survey.rounding()
    directions = (
        np.eye(d) if d <= MOST_AXES else survey.rng.normal(size=(_RANDOM_AXES, d)) / np.sqrt(d)
    )
    for axis, unit in enumerate(directions):
        direction = unit * survey.widths
        claimed, wrong = direction @ slopes, np.ones(x.shape[1], dtype=bool)
        tested, shown = np.zeros_like(wrong), claimed
        for step in _STEPS:
            ends = np.stack([x + sign * step * direction[:, None] for sign in (1, -1)])
            inside = (ends >= space.lower[:, None]) & (ends <= space.upper[:, None])
            up, down = (survey.energy(space.fold(end)) for end in ends)
            measured = (up - down) / (2 * step)
            usable = inside.all(axis=(0, 1)) & np.isfinite(measured)
            allowed = _GRADIENT_TOLERANCE * (np.abs(measured) + _LEAST_SLOPE)
            if step < _COARSE_STEP:  # Too fine a step would excuse any error as rounding.
                usable &= rounding / step < allowed
            wrong &= ~(usable & (np.abs(measured - claimed) <= allowed + rounding / step))
            shown = np.where(usable & ~tested, measured, shown)
            tested |= usable
            if tested.all() and not wrong.any():
                break
        if (wrong & tested).sum() >= _FEWEST_MISMATCHES:
            at = int(np.argmax(wrong & tested))
            name = problem.coordinates[axis] if d <= MOST_AXES else "a random direction"
            unit_slope = problem.beta * np.linalg.norm(direction)
            raise InputError(
                f"The gradient does not match the potential. At {survey.describe(x[:, at])}, the "
                f"derivative along {name} is given as {claimed[at] / unit_slope:.6g}, but finite "
                f"differences give {shown[at] / unit_slope:.6g}. It must be +dV/dx, not the force."
            )


def check_continuity(survey: Survey) -> None:
    size, place = survey.largest_jump(survey.energy)
    if size > _LARGEST_JUMP + survey.rounding():
        raise InputError(
            f"The potential jumps by {size:.3g} kT at {survey.describe(place)}, which its gradient "
            "cannot show. Make it continuous (wrap and atan2 jump, and so does a cutoff without a "
            "shift), or set system.gradient = false."
        )


def across_seam(survey: Survey, axis: int, fraction: float = 0.0) -> tuple[Array, Array]:
    """Move the survey's points to `fraction` of a period past the lower end, and one period on."""
    space, first, second = survey.problem.space, survey.points.copy(), survey.points.copy()
    past = fraction * (space.upper[axis] - space.lower[axis])
    first[axis], second[axis] = space.lower[axis] + past, space.upper[axis] + past
    return first, second


def check_periods(survey: Survey) -> None:
    for axis in np.flatnonzero(survey.problem.space.periodic)[:MOST_AXES]:
        for fraction in (AT_SEAM, _PAST_SEAM):
            first, second = map(survey.energy, across_seam(survey, axis, fraction))
            gap = np.where(np.isfinite(first - second), np.abs(first - second), 0)
            if (gap > _LARGEST_JUMP + survey.rounding() + _PERIOD_ROUNDING * np.abs(first)).any():
                name = survey.problem.coordinates[axis]
                raise InputError(
                    f"The potential does not have the period of system.periodic.{name}: one period "
                    f"on, it differs by {gap.max():.3g} kT. Check the range (sin and cos take "
                    f"radians), or write the potential with wrap({name}, period)."
                )


def _translations(dimension: int) -> list[Array]:
    """List unit shifts of all particles along one axis, for each way to order the coordinates."""
    index, shifts = np.arange(dimension), []
    for space in (1, 2, 3):
        if dimension % space == 0 and dimension >= 2 * space:
            for axis in range(space):
                shifts += [index % space == axis, index // (dimension // space) == axis]
    return [shift / np.sqrt(shift.sum()) for shift in shifts]


def _is_symmetry(survey: Survey, shift: Array) -> bool:
    problem, x = survey.problem, survey.points
    moved = x + _SYMMETRY_SHIFT * survey.distance * shift[:, None]
    allowed = _SYMMETRY_ENERGY + _SHIFTED_ROUNDING * survey.rounding()
    if not np.abs(survey.energy(moved) - survey.energy(x)).max() < allowed:
        return False
    for comparison in (*comparisons(problem.a.region), *comparisons(problem.b.region)):
        before, after = (comparison.values(at) for at in (x, moved))
        if not np.abs(after - before).max() <= _SYMMETRY_MARGIN * np.abs(before).max():
            return False
    return True


def _escape_directions(survey: Survey) -> tuple[Array, bool]:
    """Return unit rays to infinity, of shape (d, rays), and whether this is a free cluster."""
    space, d = survey.problem.space, survey.problem.dimension
    shifts = _translations(d)
    free = [shift for shift in shifts if _is_symmetry(survey, shift)]
    axes = np.eye(d)[:, survey.rng.permutation(d)[:_RAY_AXES]]
    oblique = survey.widths[:, None] * survey.rng.normal(size=(d, _OBLIQUE_RAYS))
    rays = np.column_stack([axes, oblique, np.diff(survey.starts), *shifts])
    rays = np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)
    rays[np.isfinite(np.where(rays > 0, space.upper[:, None], space.lower[:, None]))] = 0
    rays[space.repeats > 0] = 0  # A box confines.
    if free:
        basis = np.column_stack(free)
        rays -= basis @ np.linalg.lstsq(basis, rays, rcond=None)[0]
    lengths = np.linalg.norm(rays, axis=0)
    return rays[:, lengths > _LEAST_RAY] / lengths[lengths > _LEAST_RAY], bool(free)


class Escape(NamedTuple):
    """This is a straight way to infinity. Its height is the highest energy on it, in kT."""

    height: float
    start: Array
    direction: Array


def lowest_escape(survey: Survey, wall: float) -> Escape | None:
    """Return the lowest straight way to infinity that stays below `wall`, in kT, or else None."""
    return lowest_along(survey, _escape_directions(survey)[0], wall)


def lowest_along(survey: Survey, directions: Array, wall: float) -> Escape | None:
    escapes = []
    for start in survey.floors.T:
        rays, radius = directions, float(survey.widths.min())
        heights = np.full(rays.shape[1], -np.inf)
        while rays.shape[1]:
            with np.errstate(all="ignore"):
                energy = survey.energy(
                    x := survey.problem.space.fold(start[:, None] + radius * rays)
                )
                still_open = (energy < wall) & ~survey.is_absorbed(x)
            heights = np.maximum(heights, energy)
            gone = still_open & ((radius > _FAR_AWAY * survey.distance) | (energy < _BOTTOMLESS))
            escapes += [Escape(float(heights[i]), start, rays[:, i]) for i in np.flatnonzero(gone)]
            going = still_open & ~gone
            rays, heights, radius = rays[:, going], heights[going], _RAY_GROWTH * radius
    return min(escapes, key=lambda escape: escape.height, default=None)


def check_confinement(survey: Survey) -> None:
    """Refuse a straight way to infinity that is no harder than the transition itself."""
    # Between two shapes of a cluster the straight line runs through collisions, and says nothing.
    directions, is_cluster = _escape_directions(survey)
    wall = EVAPORATION_BARRIER if is_cluster else survey.ceiling
    if escape := lowest_along(survey, directions, wall):
        raise InputError(
            f"The potential does not confine: from {survey.describe(escape.start)} in the "
            f"direction {survey.describe(escape.direction.round(2) + 0.0)} "
            f"it never rises {wall:.0f} kT above the starts, so there is no equilibrium. "
            "Add a confining term, system.bounds or system.periodic. If that way leads into B, "
            "set states.B.absorbing = true."
        )
