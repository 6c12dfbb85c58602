"""The states' own function says how far a configuration has come on the way from A to B.

It is 0 on the rim of A and 1 on the rim of B, and runs on to about -1 and 2 inside them. So each of
its levels in between separates the states, and every transition must pass it. It knows nothing but
the two conditions, and so treats alike all the exits that they treat alike.

Stored networks have it as an input, so its form is part of the stored format.
"""

import functools
from collections.abc import Iterator

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.lazy_torch import Tensor, torch
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.backends.torch_backend import BatchFunction, torch_field
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import (
    ONE,
    Expr,
    absolute,
    in_order,
    node,
    substituted,
    total,
    variable,
    where,
)
from parallel_ais.errors import InputError
from parallel_ais.problems.language.displacement import smoothed
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.rims import across_the_rim, near_point_in
from parallel_ais.problems.seams import on_both_sides, seams_of
from parallel_ais.problems.states import AllOf, Below, Region, comparisons

PROGRESS_RANGE = -1.0, 2.0
_NODES = 16
"""A comparison's range is measured at so many points on each ray."""
_MOST_NODES = 20_000
"""A margin gets further images only while its graph has fewer nodes, since each time triples it."""
_LARGEST_JUMP = 0.01


def _comparisons(problem: Problem) -> list[Below]:
    return [*comparisons(problem.a.region), *comparisons(problem.b.region)]


def has_formulas(problem: Problem) -> bool:
    """Say whether both conditions are formulas, and not Python functions."""
    return all(isinstance(each.margin, Expr) for each in _comparisons(problem))


@np.errstate(all="ignore")
def margin_sizes(problem: Problem) -> Array:
    """Return the unit of each comparison in A and then in B, so that angles and lengths can mix.

    It is the comparison's range on rays from A's start that are as long as the way to B. Where a
    condition has several comparisons, each has a ray to its own rim. B's start plays no part, since
    it lies beyond only one of the exits."""
    start, metric = problem.a.start, problem.dynamics.root_mobility
    several = (s.region for s in (problem.a, problem.b) if not isinstance(s.region, Below))
    ends = [near_point_in(problem.b.region, start, metric)]
    ends += [across_the_rim(c, start, metric) for region in several for c in comparisons(region)]
    rays = np.array(ends) - start
    lengths = np.linalg.norm(rays / metric, axis=1, keepdims=True)
    rays = np.nan_to_num(rays * lengths[0] / lengths)
    points = start[:, None] + np.hstack([np.outer(ray, np.linspace(0, 1, _NODES)) for ray in rays])
    values = (each.values(points) for each in _comparisons(problem))
    return np.array([np.ptp(row[np.isfinite(row)]) or 1.0 for row in values])


def _least(first: Expr, second: Expr) -> Expr:
    return where(first, second, second, first)


def _greatest(first: Expr, second: Expr) -> Expr:
    return where(first, second, first, second)


def _margin(region: Region, sizes: Iterator[float]) -> Expr:
    """Return the region's margin, which is negative inside, with each comparison in its unit."""
    if isinstance(region, Below):
        assert isinstance(region.margin, Expr)
        return region.margin / next(sizes)
    parts = [_margin(part, sizes) for part in region.parts]
    if not isinstance(region, AllOf):
        return functools.reduce(_least, parts)
    outside = node("sqrt", total(where(part, 0.0, part * part, 0.0) for part in parts))
    return outside + _least(functools.reduce(_greatest, parts), total(()))


def _periodic(margin: Expr, problem: Problem) -> Expr:
    """A range of an angle is as near as the nearest of its images, a turn apart."""
    start, space = problem.a.start, problem.space
    rings = [
        (variable(axis), ONE * space.lower[axis], ONE * space.upper[axis])
        for axis in np.flatnonzero(space.periodic).tolist()
    ]
    seams = [*seams_of(margin), *rings]
    while seams and len(in_order([margin])) < _MOST_NODES:
        before, after = on_both_sides(margin, seams, start[:, None])[:, :, 0]
        if (is_whole := np.isclose(before, after)).all():
            break
        (angle, low, high), *seams = seams[int(is_whole.argmin()) :]
        images = (substituted(margin, angle, angle + way * (high - low)) for way in (1, -1))
        margin = functools.reduce(_least, images, margin)
    return margin


def progress_of(problem: Problem, sizes: Array, is_smooth: bool = True) -> Expr:
    """Both conditions must be formulas. Only the form that is not smooth has their exact rims."""
    units = iter(sizes.tolist())
    a, b = (_margin(state.region, units) for state in (problem.a, problem.b))
    if is_smooth:
        a, b = (_periodic(smoothed(m, problem.displacements), problem) for m in (a, b))
    return (a - where(b, 0.0, 0.0, 2 * b)) / (absolute(a) + absolute(b))


@functools.lru_cache(maxsize=4)
def _compiled(expression: Expr, dimension: int) -> Field:
    return compile_sum([Term.single(expression, dimension)], dimension)


def _in_torch(region: Region, sizes: Iterator[float]) -> BatchFunction:
    if not isinstance(region, Below):  # a Python function is always a whole condition
        return Below(_margin(region, sizes)).margins
    size = next(sizes)
    return lambda x: region.margins(x) / size


def progress_field(problem: Problem, sizes: Array, is_smooth: bool) -> Field:
    """Return the states' own function as a field for kernels, for any conditions."""
    if has_formulas(problem):
        return _compiled(progress_of(problem, sizes, is_smooth), problem.dimension)
    units = iter(sizes.tolist())
    margins = [_in_torch(state.region, units) for state in (problem.a, problem.b)]

    def in_torch(x: Tensor) -> Tensor:
        a, b = (margin(x) for margin in margins)
        return (a + 2 * torch.relu(-b)) / (a.abs() + b.abs())

    return torch_field(in_torch, problem.dimension)


def refuse_a_jump_at_a_seam(problem: Problem, sizes: Array, points: Array) -> None:
    """A way across such a seam would skip the levels where shots start, and so would not count."""
    space = problem.space
    for axis in np.flatnonzero(space.periodic):
        s, low, high = progress_field(problem, sizes, True), points.copy(), points.copy()
        low[axis], high[axis] = space.lower[axis], space.upper[axis]
        if np.abs(s(low)[0] - s(high)[0]).max() > _LARGEST_JUMP:
            name = problem.coordinates[axis]
            raise InputError(
                f"With an absorbing B, both conditions must have the period of system.periodic."
                f"{name}. Write them with cos({name} - centre), or with wrap({name} - centre)."
            )


def _margins(region: Region, sizes: Iterator[float], x: Array) -> Array:
    if isinstance(region, Below):
        return region.values(x) / next(sizes)
    parts = np.array([_margins(part, sizes, x) for part in region.parts])
    return np.asarray(parts.max(0) if isinstance(region, AllOf) else parts.min(0))


def nearest_alternative(problem: Problem, sizes: Array, x: Array) -> Array:
    """Return the alternative of B that each column of x[d, n] is in or nearest to, by number.

    A shot may count as arrived a part of a step before the rim."""
    if len(problem.b.alternatives) == 1 or not x.size:
        return np.zeros(x.shape[1], int)
    units = iter(sizes[len(list(comparisons(problem.a.region))) :].tolist())
    return np.argmin([_margins(part, units, x) for part in problem.b.alternatives], axis=0)
