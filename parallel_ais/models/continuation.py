"""The windows' coordinate where an engine integrates: z between the states, a fixed rise in them.

The loss ignores z inside a state, and the few, slow walkers of an engine cannot hold it there. If
z falls again, windows that belong on the barrier's flank fill with walkers from the state.
"""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.field import LANES, Field, PythonField
from parallel_ais.compiler.graphs.expression import Expr
from parallel_ais.compiler.kernels import helper, kernel
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import comparisons, complement, contains

LANDMARKS = LANES - 1
"""One call of the network then serves them and a walker."""
_NEAR_RISE, _NEAR_LENGTHS = 1.5, 6.0
"""In z, over so many lengths of the state's distance. Windows lift walkers to the rim by it."""
_FAR_RISE, _FAR_WAYS = 3.0, 2.0
"""Over so many times the way from A to B: a window or two for a state that is wide open."""
_BLEND = 0.25
"""The rise over which z gives way, so that the windows' force stays continuous."""


def landmarks_on(problem: Problem, paths: Array) -> Array | None:
    """Points spread over paths[d, n] between the states, if those are given by formulas."""
    parts = [*comparisons(problem.a.region), *comparisons(problem.b.region)]
    between = np.flatnonzero(
        ~contains(problem.a.region, paths) & ~contains(problem.b.region, paths)
    )
    if not (len(between) and all(isinstance(part.margin, Expr) for part in parts)):
        return None
    return paths[:, between[np.linspace(0, len(between) - 1, LANDMARKS).astype(int)]]


def _rise(distance: StateDistance, landmarks: Array) -> Expr:
    near = _NEAR_LENGTHS * np.array(distance.lengths)
    ways = np.array([np.ptp(part.values(landmarks)) for part in comparisons(distance.region)])
    near_depth, far_depth = (
        StateDistance(complement(distance.region), lengths.tolist(), len(landmarks)).expression()
        for lengths in (near, np.maximum(_FAR_WAYS * ways, near))
    )
    return _NEAR_RISE * near_depth + _FAR_RISE * far_depth


class Continuation(PythonField):
    """In A it falls from the least z at the landmarks, and in B it rises from the greatest."""

    def __init__(self, z: Field, a: StateDistance, b: StateDistance, landmarks: Array) -> None:
        d, self.z, self.landmarks = len(landmarks), z, landmarks
        self.rise = compile_sum([Term.single(_rise(b, landmarks) - _rise(a, landmarks), d)], d)
        super().__init__(self._values, d)

    def _values(self, x: Array) -> tuple[Array, Array]:
        points = np.hstack([x, self.landmarks])
        z, slope, rise, inward = map(np.ascontiguousarray, (*self.z(points), *self.rise(points)))
        _continue_all(z, slope, rise, inward)
        return z[:-LANDMARKS], slope[:, :-LANDMARKS]

    def levels(self) -> Array:
        """From which it falls in A, and rises in B."""
        return np.quantile(self.z(self.landmarks)[0], [0, 1])

    def share_left_to_z(self, x: Array) -> Array:
        return 1 - np.minimum(np.abs(self.rise(x)[0]) / _BLEND, 1.0)


@helper
def continue_at(i: int, z: Array, slope: Array, rise: Array, inward: Array) -> None:
    """Rewrites z and its slope at point i. The last points must be the landmarks."""
    if rise[i] == 0:
        return
    side, t = np.sign(rise[i]), min(abs(rise[i]) / _BLEND, 1.0)
    level = z[-LANDMARKS:].max() if side > 0 else z[-LANDMARKS:].min()
    blend, blend_slope = t * t * (3 - 2 * t), side * 6 * t * (1 - t) / _BLEND
    gap = level + rise[i] - z[i]
    z[i] += blend * gap
    for axis in range(len(slope)):
        own = (1 - blend) * slope[axis, i]
        slope[axis, i] = own + (blend + blend_slope * gap) * inward[axis, i]


@kernel
def _continue_all(z: Array, slope: Array, rise: Array, inward: Array) -> None:
    for i in range(len(z) - LANDMARKS):
        continue_at(i, z, slope, rise, inward)
