"""The windows' coordinate deep inside a state: z up to the state's start, and a fixed rise beyond.

No sample trains z where walkers have not been yet. If they diffuse slowly into a wide state, as a
pair does that parts in water, z may fall again out there, and windows on it would trap them.
"""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.expression import Expr, where
from parallel_ais.compiler.field import Field, PythonField
from parallel_ais.compiler.kernels import helper, kernel
from parallel_ais.compiler.terms import Term, compile_sum
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import Region, comparisons, complement

_WAYS = 2.0
"""Depth levels off over so many times the way from one start to the other."""
_RISE = 6.0
"""In z, over all depths: room for two or three windows."""
_BLEND = 0.1
"""The depth over which z gives way, so that the windows' force stays continuous."""


def can_continue(problem: Problem) -> bool:
    parts = [*comparisons(problem.a.region), *comparisons(problem.b.region)]
    return all(isinstance(part.margin, Expr) for part in parts)


def _depth_beyond_start(region: Region, starts: Array, own: int, least_lengths: Array) -> Expr:
    ways = [abs(np.diff(part.values(starts))[0]) for part in comparisons(region)]
    lengths = np.maximum(_WAYS * np.array(ways), least_lengths)
    depth = StateDistance(complement(region), lengths.tolist(), len(starts))
    beyond = depth.expression() - float(depth.values(starts)[own])
    return where(beyond, 0.0, beyond, 0.0)


class Continuation(PythonField):
    def __init__(self, problem: Problem, z: Field, lengths_a: Array, lengths_b: Array) -> None:
        d, self.z = problem.dimension, z
        self.starts = np.column_stack([problem.a.start, problem.b.start])
        in_a = _depth_beyond_start(problem.a.region, self.starts, 0, lengths_a)
        in_b = _depth_beyond_start(problem.b.region, self.starts, 1, lengths_b)
        self.depth = compile_sum([Term.single(in_b - in_a, d)], d)
        """Beyond the start: negative in A, positive in B, and 0 everywhere else."""
        super().__init__(self._values, d)

    def _values(self, x: Array) -> tuple[Array, Array]:
        points = np.hstack([x, self.starts])
        z, slope, depth, outward = map(np.ascontiguousarray, (*self.z(points), *self.depth(points)))
        _continue_all(z, slope, depth, outward)
        return z[:-2], slope[:, :-2]

    def share_left_to_z(self, x: Array) -> Array:
        return 1 - np.minimum(np.abs(self.depth(x)[0]) / _BLEND, 1.0)


@helper
def continue_at(i: int, z: Array, slope: Array, depth: Array, outward: Array) -> None:
    """Rewrites z and its slope at point i. The last two points must be the starts of A and B."""
    if depth[i] == 0:
        return
    t = min(abs(depth[i]) / _BLEND, 1.0)
    blend, blend_slope = t * t * (3 - 2 * t), 6 * t * (1 - t) / _BLEND * np.sign(depth[i])
    gap = z[-1 if depth[i] > 0 else -2] + _RISE * depth[i] - z[i]
    z[i] += blend * gap
    for axis in range(len(slope)):
        own = (1 - blend) * slope[axis, i]
        slope[axis, i] = own + (blend * _RISE + blend_slope * gap) * outward[axis, i]


@kernel
def _continue_all(z: Array, slope: Array, depth: Array, outward: Array) -> None:
    for i in range(len(z) - 2):
        continue_at(i, z, slope, depth, outward)
