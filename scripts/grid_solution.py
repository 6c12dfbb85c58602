"""The committor and the rates of a 1-D or 2-D problem by finite volumes, without any sampling.

    python scripts/grid_solution.py muller-brown --box -1.8 1.3 -0.5 2.3

The box's sides reflect, so those that are not the problem's own must lie at high energy.
"""

import argparse
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import spsolve

from parallel_ais.arrays import Array
from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains

OnPoints = Callable[[Array], Array]
"""A function of x[d, n]."""
HIGHEST_ENERGY = 300.0


@dataclass(frozen=True)
class GridSolution:
    rates: dict[str, float]
    q: OnPoints
    """Interpolates at points of shape (n, d)."""


def _fraction_outside(inside: OnPoints, origin: Array, step: Array) -> Array:
    """How far along each step the state begins. This makes a curved rim second-order accurate."""
    low, high = np.zeros(origin.shape[1]), np.ones(origin.shape[1])
    for _ in range(20):
        middle = (low + high) / 2
        low, high = np.where(inside(origin + middle * step), (low, middle), (middle, high))
    return high


def solve(
    energy: OnPoints,
    in_a: OnPoints,
    in_b: OnPoints,
    beta: float,
    box: Sequence[Sequence[float]],
    periodic: Sequence[bool] = (False, False),
    mobility: Sequence[float] = (1.0, 1.0),
    cells: int | None = None,
) -> GridSolution:
    """The grid as a network of conductances exp(-beta V), with A at voltage 0 and B at 1."""
    d = len(box)
    cells = cells or (20_000 if d == 1 else 400)
    spacing = np.array([(high - low) / cells for low, high in box])
    axes = [low + (np.arange(cells) + 0.5) * h for (low, _), h in zip(box, spacing, strict=True)]
    x = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(d, -1)
    lowest, a, b = np.nanmin(energy(x)), in_a(x), in_b(x)
    if not (a.any() and b.any()):
        raise InputError("A state holds no cell. Widen --box, or raise --cells.")

    def weight(points: Array) -> Array:
        return np.exp(-np.fmin(beta * (energy(points) - lowest), HIGHEST_ENERGY))

    index, free = np.arange(cells**d).reshape((cells,) * d), ~(a | b)
    edges = []
    for axis in range(d):
        first, second = index, np.roll(index, -1, axis)
        if not periodic[axis]:
            first, second = (np.delete(end, -1, axis) for end in (first, second))
        first, second = first.ravel(), second.ravel()
        step = (spacing * np.eye(d)[axis])[:, None]
        conductance = mobility[axis] * weight(x[:, first] + step / 2) / spacing[axis] ** 2
        for outer, inner, towards in ((first, second, step), (second, first, -step)):
            cut = free[outer] & ~free[inner]
            origin = x[:, outer[cut]]
            conductance[cut] /= _fraction_outside(lambda p: in_a(p) | in_b(p), origin, towards)
        edges.append((first, second, conductance))
    first, second, conductance = map(np.concatenate, zip(*edges, strict=True))
    links = sparse.csr_array((conductance, (first, second)), shape=(cells**d,) * 2)
    links = links + links.T
    hops = (sparse.diags_array(1 / links.sum(axis=1)) @ links)[free]
    system = sparse.eye_array(free.sum()) - hops[:, free]
    # Both q and 1 - q are solved for, since each is needed where it is tiny.
    q, rest = b.astype(float), a.astype(float)
    q[free], rest[free] = spsolve(system.tocsc(), hops @ np.column_stack([q, rest])).T
    density = weight(x)
    flux = conductance @ (q[first] - q[second]) ** 2 / beta
    rates = {
        "reactive_flux": float(flux / density.sum()),
        "k_ab": float(flux / (density @ rest)),
        "k_ba": float(flux / (density @ q)),
    }
    values = q.reshape(index.shape)
    return GridSolution(
        rates, RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)
    )


def solve_problem(
    problem: Problem, box: Sequence[Sequence[float]] | None = None, cells: int | None = None
) -> GridSolution:
    space = problem.space
    if problem.dimension > 2:
        raise InputError("A grid solution needs a problem in one or two dimensions.")
    ends = np.column_stack([space.lower, space.upper])
    if box is not None:
        if np.size(box) != ends.size:
            raise InputError("--box takes a lower and an upper end for each coordinate.")
        inner = np.clip(np.reshape(box, ends.shape), ends[:, :1], ends[:, 1:])
        ends = np.where(space.periodic[:, None], ends, inner)
    if not np.isfinite(ends).all():
        raise InputError("The problem is unbounded. Give --box.")
    return solve(
        lambda x: problem.potential.field(space.fold(x))[0],
        lambda x: contains(problem.a.region, space.fold(x)),
        lambda x: contains(problem.b.region, space.fold(x)),
        problem.beta,
        ends.tolist(),
        space.periodic.tolist(),
        problem.dynamics.mobility.tolist(),
        cells,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", help="a built-in's name or a problem file")
    parser.add_argument("--box", type=float, nargs="+", help="lower and upper end per coordinate")
    parser.add_argument("--cells", type=int, help="per coordinate")
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = parser.parse_args()
    try:
        problem = build_problem(read_definition(arguments.problem, arguments.set))
        print(json.dumps(solve_problem(problem, arguments.box, arguments.cells).rates, indent=2))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
