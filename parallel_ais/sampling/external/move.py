"""The windows' move with an engine: its own dynamics, pushed at every step by the window's force.

That is umbrella sampling at the engine's time step, so the samples have the very ensemble of the
user's dynamics. A stretch is refused by as much as the pushes' work misses the change in the
window's weight, which matters only where the network is too sharp for the time step.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import LANES
from parallel_ais.compiler.kernels import call_field, kernel
from parallel_ais.models.continuation import Continuation, continue_at
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.walkers import ACCEPTED, NON_FINITE, PROPOSED, Target, Walkers
from parallel_ais.sampling.windows import exact_log_window_slope, log_window, shape_of

_STEPS_PER_WIDTH = 2
"""An atom flies about as far as it vibrates in so many steps."""
_DAMPING_PER_STEP = 0.008
"""4/ps at 2 fs. Equilibrium does not depend on it, and molecules rearrange about fastest there."""


def widths_of(problem: Problem) -> Array:
    dynamics = problem.dynamics
    assert dynamics.time_step is not None
    thermal_speed = np.sqrt(dynamics.mobility * dynamics.friction / problem.beta)
    return _STEPS_PER_WIDTH * dynamics.time_step * thermal_speed


@dataclass(frozen=True)
class PushedDynamics:
    problem: Molecule
    steps: int
    best_acceptance: float = 1.0
    needs_gradient: ClassVar[bool] = False

    def __call__(self, walkers: Walkers, target: Target, step_sizes: Array, round_: int) -> None:
        assert self.problem.external is not None
        engine = self.problem.external.engine
        for index, window in enumerate(walkers.window.tolist()):
            rng = np.random.default_rng([int(walkers.move_keys[index]), round_])
            engine.seed(int(rng.integers(2**62)))
            x, whole = walkers.positions[index], walkers.whole[index]
            for lane, test in enumerate(rng.uniform(size=(walkers.size,))):
                engine.load(whole[:, lane])
                end, miss = self._stretch(target, window, x[:, lane].copy())
                # A force that fails on the last step spoils the velocities, but not the positions.
                if not np.isfinite(state := engine.save()).all():
                    miss = math.nan
                if passed := math.log1p(-test) < miss:
                    x[:, lane] = end
                else:
                    engine.load(whole[:, lane])
                    engine.reverse()
                    state = engine.save()
                if np.isfinite(state).all():
                    whole[:, lane] = state
                walkers.counters[index, [ACCEPTED, NON_FINITE, PROPOSED]] += (
                    passed, not math.isfinite(miss), 1
                )  # fmt: skip
        walkers.evaluate_collective_variable(target)

    def _stretch(self, target: Target, window: int, x: Array) -> tuple[Array, float]:
        """Its end, and the change in log W that the pushes leave unexplained.

        Half pushes at both ends leave velocities that owe nothing to this window."""
        external, time_step = self.problem.external, self.problem.dynamics.time_step
        assert external is not None and time_step is not None
        engine, watch, atoms = external.engine, external.watch, self.problem.indices
        z, friction = target.collective_variable, _DAMPING_PER_STEP / time_step
        lanes, d, rise = LANES if z.compiled else 1, len(x), 0
        points = np.tile(x[:, None], lanes)
        if isinstance(z, Continuation):  # its parts are compiled, and it is not
            points = np.ascontiguousarray(np.column_stack([x, z.landmarks]))
            lanes, rise, z = LANES, z.rise.address, z.z
        momenta, before, sums = np.zeros((d // 3, 3)), np.zeros((2, d)), np.zeros(2)
        room = points, np.zeros((2, lanes)), np.zeros((2, d, lanes)), before, sums
        address, table, impulse = z.address, target.windows, time_step / target.beta
        for step in range(self.steps + 1):
            if step:
                engine.advance(1, friction)
                x = watch(engine.frame())
            share = impulse if 0 < step < self.steps else impulse / 2
            if not _pull(x, address, rise, table, window, step == 0, share, momenta, *room):
                z.raise_failure()
                return x, math.nan
            engine.push(atoms, momenta)
        return x, float(sums[1])


@kernel
def _pull(
    x: Array, network: int, rise: int, table: Array, window: int, first: bool, impulse: float,
    momenta: Array, points: Array, values: Array, slopes: Array, before: Array, sums: Array,
) -> bool:  # fmt: skip
    """Fill in the momenta. `before` keeps x and the force, and `sums` log W and the miss so far.
    False if anything is not finite."""
    for axis in range(len(x)):
        if not abs(x[axis]) < math.inf:
            return False
        points[axis, 0] = x[axis]
    z, slope = values[0], slopes[0]
    if call_field(network, points, z, slope):
        return False
    if rise:
        call_field(rise, points, values[1], slopes[1])
        continue_at(0, z, slope, values[1], slopes[1])
    shape, work = shape_of(table, window), 0.0
    weight, pull = log_window(shape, z[0]), exact_log_window_slope(shape, z[0])
    for axis in range(len(x)):
        force = pull * slope[axis, 0]
        work += 0.5 * (force + before[1, axis]) * (x[axis] - before[0, axis])
        before[0, axis], before[1, axis] = x[axis], force
        momenta[axis // 3, axis % 3] = impulse * force
    sums[0], sums[1] = weight, 0.0 if first else sums[1] + weight - sums[0] - work
    return abs(weight + work) < math.inf
