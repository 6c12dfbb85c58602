"""A basin that has trapped shots is turned into the condition of a further state."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.clusters import clusters
from parallel_ais.problems.hops import elements_of
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains

_INSIDE = 0.4
"""The state holds this share of the basin's samples. Its rim is then far from the passes."""
_POINTS_PER_COORDINATE, _DRAWS = 20, 200
"""A covariance needs so many points per coordinate, and so many draws test the ellipsoid."""
_MISFIT, _MISFIT_PER_COORDINATE = 1.0, 0.1
"""The median energy of the ellipsoid's Gaussian may exceed that of the samples by the first number
of kT, plus the second for each coordinate."""


def basin_as_a_state(problem: Problem, x: Array) -> dict[str, str | list[float]] | None:
    """Return an ellipsoid around the largest cluster of x[n, d], with its centre as the start.

    Return None where that would not do: for atoms, whose basins come in many symmetric copies;
    where states have a max_energy; and for a basin that is so bent that the ellipsoid would hold
    more than the basin."""
    if elements_of(problem) or problem.a.max_energy < np.inf:
        return None
    space, d = problem.space, problem.dimension
    labels = clusters(space.displacement(x[-1], x), np.ones(len(x)), np.ones(len(x)))[0]
    x = x[labels == np.bincount(labels).argmax()]
    if len(x) < _POINTS_PER_COORDINATE * d:
        return None
    centre = space.fold((x[0] + space.displacement(x[0], x).mean(0))[:, None])[:, 0]
    gaps = space.displacement(centre, x)
    root = np.linalg.cholesky(gaps.T @ gaps / len(x))
    drawn = space.fold(centre[:, None] + root @ np.random.default_rng(0).normal(size=(d, _DRAWS)))
    energies = (problem.beta * problem.potential.field(at)[0] for at in (drawn, x[:_DRAWS].T))
    misfit = np.median(next(energies)) - np.median(next(energies))
    meets_a_state = any(contains(state.region, drawn).any() for state in (problem.a, problem.b))
    if meets_a_state or not misfit < _MISFIT + _MISFIT_PER_COORDINATE * d:
        return None
    whitening = np.linalg.inv(root)
    radius = np.quantile(np.sum((gaps @ whitening.T) ** 2, axis=1), _INSIDE)
    return {"condition": _ellipsoid(problem, centre, whitening, radius), "start": centre.tolist()}


def _ellipsoid(problem: Problem, centre: Array, whitening: Array, radius: float) -> str:
    """Along a periodic coordinate a sine stands for the gap, and a further term keeps out the
    opposite side of the ring, where the sine is 0 again."""
    gaps, squares = [], []
    for axis, (name, period) in enumerate(
        zip(problem.coordinates, problem.space.periods, strict=True)
    ):
        gaps.append(f"({name} - ({centre[axis]:.8g}))")
        if period:
            angle, length = f"2*pi/{period:.17g}*{gaps[-1]}", period / (2 * np.pi)
            gaps[-1] = f"{length:.8g}*sin({angle})"
            squares.append(f"({length * whitening[axis, axis]:.6g}*(1 - cos({angle})))^2")
    for axis, row in enumerate(whitening):
        terms = (
            f"({factor:.6g})*{gap}" for factor, gap in zip(row[: axis + 1], gaps, strict=False)
        )
        squares.append(f"({' + '.join(terms)})^2")
    return f"{' + '.join(squares)} < {radius:.6g}"
