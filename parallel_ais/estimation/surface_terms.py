"""This module finds where the flux's bias is more than the volume integral of the residual.

That formula integrates by parts. A kink of q, or a slope of q at a wall, adds a surface term,
which no sample meets. Each is measured here on the samples in a thin slab around it.
"""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import Field
from parallel_ais.models.committor import Committor
from parallel_ais.problems.problem import Problem

_SLAB = 0.03
"""A slab is so many thermal widths thick. It holds many samples, and a smooth gradient is all but
straight in it."""
_MOST_NUMBERS = 2**19
"""About so many of the samples' coordinates are used, since each axis costs four evaluations."""
_NEGLIGIBLE = 0.02
"""A surface term below this share of the flux is ignored. Times the error of q on the surface, it
stays below the bias's own error bar."""


def _kinks(field: Field, x: Array, steps: Array, mobility: Array, is_distance: bool) -> Array:
    """Return the gradient's jumps over the slab's width, at each point of x[d, n]. Two second
    differences agree where the field is smooth, and their gap integrates to the jump at a kink."""
    found, moved = np.zeros(x.shape[1]), x.copy()
    for axis in np.flatnonzero(field(x)[1].any(axis=1)):
        gap, outside = np.zeros_like(found), np.ones(len(found), dtype=bool)
        for shift, factor in ((1.0, 0.5), (-1.0, -0.5), (0.5, -1.0), (-0.5, 1.0)):
            moved[axis] = x[axis] + shift * steps[axis]
            value, slope = field(moved)
            gap += factor * slope[axis] / steps[axis]
            if is_distance:  # On a state's rim q is exact, so that kink adds nothing.
                outside &= value > 0
        moved[axis] = x[axis]
        found += mobility[axis] * np.abs(gap) * outside
    return found


def surface_that_matters(
    problem: Problem, committor: Committor, widths: Array, x: Array, weight: Array
) -> str | None:
    """Describe a surface whose term matters, if the weighted samples x[d, n] show one."""
    stride = 1 + x.size // _MOST_NUMBERS
    x, weight = np.ascontiguousarray(x[:, ::stride]), weight[::stride]
    at, mobility, steps = committor.values(x), problem.dynamics.mobility, _SLAB * widths
    weight = weight / (weight @ (mobility @ at.gradient**2))
    on_logit, space = weight * at.q * at.one_minus_q, problem.space

    to_wall = np.minimum(x - space.lower[:, None], space.upper[:, None] - x)
    in_slab = (to_wall < steps[:, None]) & ~space.periodic[:, None]
    if not weight @ ((mobility / steps) @ (np.abs(at.gradient) * in_slab)) < _NEGLIGIBLE:
        return "the transition touches a wall of system.bounds"
    for name, distance in (("A", committor.distance_a), ("B", committor.distance_b)):
        if not distance.smooth:
            value = distance.field(x)[0]
            on_distance = np.divide(on_logit, value, out=np.zeros_like(value), where=value > 0)
            if not on_distance @ _kinks(distance.field, x, steps, mobility, True) < _NEGLIGIBLE:
                return f"states.{name}.condition has a kink where the transition passes"
    if not committor.model.smooth:
        if not on_logit @ _kinks(committor.model.field, x, steps, mobility, False) < _NEGLIGIBLE:
            return "the network or a feature has kinks where the transition passes"
    return None
