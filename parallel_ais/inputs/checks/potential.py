"""Whether a potential's gradient is right, and whether it is continuous, periodic and confining."""

from typing import NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.torch_backend import as_rows
from parallel_ais.errors import InputError
from parallel_ais.inputs.checks.survey import Survey
from parallel_ais.problems.states import comparisons

_MOST_AXES = 64
_GRADIENT_TOLERANCE = 2e-3
_LARGEST_JUMP = 0.02
_EVAPORATION_BARRIER = 20.0


def check_gradient(survey: Survey) -> None:
    """Several difference steps are tried, so that neither rounding nor a kink gives an alarm."""
    problem, space, d = survey.problem, survey.problem.space, survey.problem.dimension
    x = survey.points[:, :: 1 + survey.points.shape[1] // 32]
    slopes, rounding = problem.beta * problem.potential.field(x)[1], survey.rounding()
    directions = np.eye(d) if d <= _MOST_AXES else survey.rng.normal(size=(8, d)) / np.sqrt(d)
    for axis, unit in enumerate(directions):
        direction = unit * survey.widths
        claimed, wrong = direction @ slopes, np.ones(x.shape[1], dtype=bool)
        tested, shown = np.zeros_like(wrong), claimed
        for step in (1e-3, 1e-2, 1e-5):
            ends = np.stack([x + sign * step * direction[:, None] for sign in (1, -1)])
            inside = (ends >= space.lower[:, None]) & (ends <= space.upper[:, None])
            up, down = (survey.energy(space.fold(end)) for end in ends)
            measured = (up - down) / (2 * step)
            usable = inside.all(axis=(0, 1)) & np.isfinite(measured)
            allowed = _GRADIENT_TOLERANCE * (np.abs(measured) + 0.05)
            if step < 1e-2:  # Too fine a step would excuse any error as rounding.
                usable &= rounding / step < allowed
            wrong &= ~(usable & (np.abs(measured - claimed) <= allowed + rounding / step))
            shown = np.where(usable & ~tested, measured, shown)
            tested |= usable
            if tested.all() and not wrong.any():
                break
        if (wrong & tested).sum() >= 2:
            at = int(np.argmax(wrong & tested))
            name = problem.coordinates[axis] if d <= _MOST_AXES else "a random direction"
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
    """The points moved to a fraction of the period past its lower end, and one period on."""
    space, first, second = survey.problem.space, survey.points.copy(), survey.points.copy()
    past = fraction * (space.upper[axis] - space.lower[axis])
    first[axis], second[axis] = space.lower[axis] + past, space.upper[axis] + past
    return first, second


def check_periods(survey: Survey) -> None:
    for axis in np.flatnonzero(survey.problem.space.periodic)[:_MOST_AXES]:
        # Also past the seam, where an even function with the wrong period first differs.
        for fraction in (1e-9, 0.03):
            first, second = map(survey.energy, across_seam(survey, axis, fraction))
            gap = np.where(np.isfinite(first - second), np.abs(first - second), 0)
            if (gap > _LARGEST_JUMP + survey.rounding() + 1e-4 * np.abs(first)).any():
                name = survey.problem.coordinates[axis]
                raise InputError(
                    f"The potential does not have the period of system.periodic.{name}: one period "
                    f"on, it differs by {gap.max():.3g} kT. Check the range (sin and cos take "
                    f"radians), or write the potential with wrap({name}, period)."
                )


def _translations(dimension: int) -> list[Array]:
    """Shifts of all particles along one axis, for each way that coordinates may be ordered."""
    index, shifts = np.arange(dimension), []
    for space in (1, 2, 3):
        if dimension % space == 0 and dimension >= 2 * space:
            for axis in range(space):
                shifts += [index % space == axis, index // (dimension // space) == axis]
    return [shift / np.sqrt(shift.sum()) for shift in shifts]


def _is_symmetry(survey: Survey, shift: Array) -> bool:
    problem, x = survey.problem, survey.points
    moved = x + 3 * survey.distance * shift[:, None]
    if not np.abs(survey.energy(moved) - survey.energy(x)).max() < 1e-3 + 100 * survey.rounding():
        return False
    for comparison in (*comparisons(problem.a.region), *comparisons(problem.b.region)):
        before, after = (comparison.margins(as_rows(at)).detach().numpy() for at in (x, moved))
        if not np.abs(after - before).max() <= 1e-4 * np.abs(before).max():
            return False
    return True


def _escape_directions(survey: Survey) -> tuple[Array, bool]:
    """Unit columns that lead to infinity, and whether the system is a free cluster."""
    space, d = survey.problem.space, survey.problem.dimension
    shifts = _translations(d)
    free = [shift for shift in shifts if _is_symmetry(survey, shift)]
    axes = np.eye(d)[:, survey.rng.permutation(d)[: 4 * _MOST_AXES]]
    oblique = survey.widths[:, None] * survey.rng.normal(size=(d, 16))
    rays = np.column_stack([axes, oblique, np.diff(survey.starts), *shifts])
    rays = np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)
    rays[np.isfinite(np.where(rays > 0, space.upper[:, None], space.lower[:, None]))] = 0
    rays[space.repeats > 0] = 0  # a box confines
    if free:
        basis = np.column_stack(free)
        rays -= basis @ np.linalg.lstsq(basis, rays, rcond=None)[0]
    lengths = np.linalg.norm(rays, axis=0)
    return rays[:, lengths > 1e-6] / lengths[lengths > 1e-6], bool(free)


class Escape(NamedTuple):
    """A straight way to infinity, and the highest energy on it."""

    height: float
    start: Array
    direction: Array


def lowest_escape(survey: Survey, wall: float) -> Escape | None:
    """Of those that stay below the wall."""
    return _lowest_along(survey, _escape_directions(survey)[0], wall)


def _lowest_along(survey: Survey, directions: Array, wall: float) -> Escape | None:
    escapes = []
    for start in survey.starts.T:
        rays, radius = directions, float(survey.widths.min())
        heights = np.full(rays.shape[1], -np.inf)
        while rays.shape[1]:
            with np.errstate(all="ignore"):
                energy = survey.energy(survey.problem.space.fold(start[:, None] + radius * rays))
            heights, still_open = np.maximum(heights, energy), energy < wall
            gone = still_open & ((radius > 1e6 * survey.distance) | (energy < -1e6))
            escapes += [Escape(float(heights[i]), start, rays[:, i]) for i in np.flatnonzero(gone)]
            going = still_open & ~gone
            rays, heights, radius = rays[:, going], heights[going], 1.3 * radius
    return min(escapes, key=lambda escape: escape.height, default=None)


def check_confinement(survey: Survey) -> None:
    """Refuse a straight way to infinity that is no harder than the transition itself."""
    # Between two shapes of a cluster the straight line runs through collisions, and says nothing.
    directions, is_cluster = _escape_directions(survey)
    wall = _EVAPORATION_BARRIER if is_cluster else survey.ceiling
    if escape := _lowest_along(survey, directions, wall):
        raise InputError(
            f"The potential does not confine: from {survey.describe(escape.start)} in the "
            f"direction {survey.describe(escape.direction.round(2) + 0.0)} "
            f"it never rises {wall:.0f} kT above the starts, so there is no equilibrium. "
            "Add a confining term, system.bounds or system.periodic."
        )
