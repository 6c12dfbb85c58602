"""Measured in thermal widths and in kT, a problem loses its units and offsets."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.problem import Problem

_THERMAL_RISE = 0.5
"""A harmonic well has risen by this many kT at one standard deviation."""
_WIDEST_IN_GAPS, _WIDEST_IN_BOXES = 30, 0.25
"""Where the energy is flat, a width is at most so many distances between the starts, and this share
of the box. That is far beyond the states, but short of wrapping round a circle."""
_DOUBLINGS, _BISECTIONS = 24, 6
"""The doublings span seven decades below that bound, and the bisections end within about 1%."""
_SLOPE_STEP, _HESSIAN_STEP = 1e-4, 1e-2
"""Differences for the slope and for the Hessian span this many thermal widths. The second is
longer, since it may take differences of differences."""
_FREE_MOTION = 1e-5
"""A motion below this share of the largest curvature is a shift or rotation, and sets no scale."""
_STEEPEST = 1e100
"""Slopes are clipped to this value, whose square is still finite."""


def reduced_energy(problem: Problem, x: Array) -> Array:
    """Return beta V at x[d, ...], with infinity where it is undefined."""
    energy = problem.potential.field(problem.space.fold(x.reshape(len(x), -1)))[0]
    return np.where(np.isfinite(energy), problem.beta * energy, np.inf).reshape(x.shape[1:])


def reduced_slopes(problem: Problem, x: Array, widths: Array) -> Array:
    """Return the gradient[d, n] of beta V at x[d, n], per thermal width."""
    if problem.potential.has_gradient:
        slope = problem.potential.field(problem.space.fold(x))[1] * (problem.beta * widths[:, None])
    else:
        shifts = np.diag(_SLOPE_STEP * widths)[:, :, None]
        ends = [[reduced_energy(problem, x + s * shift) for shift in shifts] for s in (1, -1)]
        slope = (np.array(ends[0]) - np.array(ends[1])) / (2 * _SLOPE_STEP)
    slope[np.isnan(slope)] = 0.0
    return np.clip(slope, -_STEEPEST, _STEEPEST, out=slope)


def thermal_widths(problem: Problem) -> Array:
    """Find by bisection how far from the starts the energy rises by kT/2, along each coordinate."""
    d, gap = problem.dimension, problem.b.start - problem.a.start
    root_mobility = problem.dynamics.root_mobility
    reach = _WIDEST_IN_GAPS * root_mobility * np.linalg.norm(gap / root_mobility)
    reach = np.minimum(reach, (problem.space.upper - problem.space.lower) * _WIDEST_IN_BOXES)
    widths = []
    for start in (state.start[:, None] for state in problem.basins):
        base = reduced_energy(problem, start)

        def risen(distance: Array, start: Array = start, base: Array = base) -> Array:
            sides = [reduced_energy(problem, start + s * np.diag(distance)) for s in (1, -1)]
            return (sides[0] + sides[1]) / 2 - base > _THERMAL_RISE

        # Searching outwards first finds the nearest wall, and not one beyond the next basin.
        far = reach * 2.0**-_DOUBLINGS
        for _ in range(_DOUBLINGS):
            far = np.where(risen(far), far, 2 * far)
        near = far / 2
        for _ in range(_BISECTIONS):
            middle = np.sqrt(near * far)
            near, far = np.where(risen(middle), (near, middle), (middle, far))
        widths.append(far)
    return np.sqrt(widths[0] * widths[-1]).reshape(d)


def stiffness_ratio(problem: Problem, widths: Array) -> float:
    """Return the highest frequency at A's start over the lowest, with lengths in thermal widths."""
    shifts, start = np.diag(_HESSIAN_STEP * widths), problem.a.start[:, None]
    ahead, behind = (reduced_slopes(problem, x, widths) for x in (start + shifts, start - shifts))
    hessian = ahead - behind
    curvatures = np.abs(np.linalg.eigvalsh(hessian + hessian.T))
    bound = curvatures[curvatures > _FREE_MOTION * curvatures.max()]
    return float(np.sqrt(bound.max() / bound.min())) if len(bound) else 1.0
