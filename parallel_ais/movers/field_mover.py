"""This mover serves a formula, a compiled function or a batched Python function.

Walkers take Hamiltonian Monte Carlo, which is exact at any step. Its masses are the true ones, so
a stride is a length in the metric of the mobility.

A window lifts only the floor of each level. An exit that starts steeply lies above that floor
however low its top is, and so does the ridge between two routes. A hot companion crosses those,
and trades places with its walker as in parallel tempering.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.potential import lowest_escape
from parallel_ais.assembly.checks.survey import Survey
from parallel_ais.compiler.field import LANES
from parallel_ais.compiler.wide_vectors import aligned_zeros
from parallel_ais.models.coordinate import BETWEEN, Coordinate
from parallel_ais.movers import field_kernels
from parallel_ais.movers.contract import (
    LEVEL,
    SHORTER,
    Bias,
    Moved,
    Outcome,
    Steps,
    Workload,
    position_of,
)
from parallel_ais.movers.integrator import Integrator
from parallel_ais.movers.jumps import NO_JUMPS, Jumps
from parallel_ais.movers.shots import END, STEPS, new_shots
from parallel_ais.movers.step_length import (
    FEWEST_STEPS_ALONG_PATH,
    halved,
    longest_time_step,
    steepest_committor,
    stiffness,
)
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.progress import has_formulas

_RADIANS = 0.8
"""A walker's step covers this many radians of the fastest vibration. About nine trajectories in ten
are then accepted."""
_TRAJECTORIES, _SHORTEST_TRAJECTORY = 3, 8
"""A walker runs up to `_TRAJECTORIES` between two swaps, so that each can cross its window once. It
runs fewer if they would have under `_SHORTEST_TRAJECTORY` steps each."""
_POINTS = 64
"""The stiffness is measured at up to this many walkers."""


def calls_python(problem: Problem) -> bool:
    """Say whether kernels must call Python. Each call is dear, so many walkers should share it."""
    return not (problem.potential.field.compiled and has_formulas(problem))


@np.errstate(all="ignore")
def safe_heat(problem: Problem, wanted: float) -> float:
    """Lower the wanted factor on the temperature until no walker could pass a rim that holds it."""
    if wanted > 1:
        survey = Survey(problem)
        if escape := lowest_escape(survey, wanted * survey.ceiling):
            return float(np.clip(escape.height / survey.ceiling, 1.0, wanted))
    return wanted


class FieldMover:
    def __init__(
        self, problem: Problem, workload: Workload, widths: Array, way: float,
        jumps: Jumps = NO_JUMPS,
    ) -> None:  # fmt: skip
        """The widths[d] are the thermal ones, and `way` is the distance from A to B."""
        self._jumps = jumps
        self._problem, self.workload, self._widths, self._way = problem, workload, widths, way
        assert not problem.space.has_rigid_bonds, "only the loop in phases keeps bonds rigid"
        self._potential, self._start = problem.potential.field, problem.a.start
        self._true_beta = problem.beta
        lanes = 2 * workload.block if calls_python(problem) else LANES
        self._room = field_kernels.room_to_fly(problem.dimension, lanes)

    def _stable_stride(self, x: Array) -> float:
        curvature = stiffness(self._problem, x, self._widths, np.random.default_rng(0))
        return min(_RADIANS / math.sqrt(curvature + 1e-300), self._way / FEWEST_STEPS_ALONG_PATH)

    def set_up(self, say: Callable[[str], None]) -> Steps:
        heat, warmth = self.workload.heat, self.workload.warmth
        safe = safe_heat(self._problem, max(heat, warmth))
        heat, warmth = min(heat, safe), min(warmth, safe)
        return Steps(self._stable_stride(self._start[:, None]), math.inf, heat, warmth)

    def suited_to(self, steps: Steps, walkers: Array, q_per_stride: float) -> Steps:
        """Shots take a step that errs by at most 2% on the barrier, and `pace` undoes that."""
        problem, rng = self._problem, np.random.default_rng(0)
        x = position_of(walkers[:: 1 + len(walkers) // _POINTS], problem.dimension).T
        steepness = min(
            q_per_stride / steps.stride, steepest_committor(problem, x, self._widths, rng)
        )
        longest = longest_time_step(problem, x, self._widths, self._way, steepness, rng)
        time_step = min(
            halved(problem, longest), problem.dynamics.time_step or math.inf, steps.time_step
        )
        stride = min(steps.stride, self._stable_stride(x))
        pace = Integrator(problem, time_step).pace(steepness)
        return replace(steps, stride=stride, time_step=time_step, pace=pace)

    def shorter(self, steps: Steps) -> Steps | None:
        if steps.stride < np.finfo(np.float32).eps * self._way:
            return None
        return replace(steps, stride=SHORTER * steps.stride, time_step=SHORTER * steps.time_step)

    def use(self, steps: Steps) -> None:
        self._problem = replace(self._problem, beta=self._true_beta / steps.warmth)
        self._sizes = steps.stride * self._problem.dynamics.root_mobility
        self._heat = max(steps.heat / steps.warmth, 1.0)
        self._integrator = Integrator(self._problem, steps.time_step)

    def seed(self, key: int) -> None:
        self._key = key

    def _next_stream(self) -> np.uint64:
        self._key += 1
        return np.uint64(self._key)

    def first_walkers(self, coordinate: Coordinate) -> Array:
        x = self._start[:, None]
        walker = np.concatenate([coordinate.progress(x.T), self._start, *self._potential(x)], None)
        return np.tile(walker, (self.workload.block, self.workload.copies))

    def advance(
        self, walkers: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Moved:
        heat, copies, count = self._heat, self.workload.copies, len(walkers)
        coldness = np.repeat([1, 1 / heat][:copies], count)
        apart = walkers.reshape(count, copies, -1).swapaxes(0, 1).reshape(copies * count, -1)
        moved = self._moved(apart, coldness, coordinate, bias, steps, ceiling, self._jumps)
        if copies == 1:
            return moved
        table, beta = (bias.edges, bias.values, bias.slopes), float(self._problem.beta)
        traded = field_kernels.trade(moved.walkers, self._next_stream(), beta, table, heat)
        return moved._replace(walkers=traded)

    def climb(self, walkers: Array, coordinate: Coordinate, bias: Bias, ceiling: float) -> Moved:
        """Move only the cold walkers. The steps have failed if most trajectories are refused."""
        cold, steps = np.hsplit(walkers, self.workload.copies)[0], self.workload.steps_per_hill
        moved = self._moved(cold, np.ones(len(cold)), coordinate, bias, steps, ceiling)
        moved.outcomes[Outcome.FAILED] = 2 * moved.outcomes[Outcome.REFUSED] > moved.outcomes.sum()
        return moved._replace(walkers=np.tile(moved.walkers, self.workload.copies))

    def _moved(
        self, walkers: Array, coldness: Array, coordinate: Coordinate, bias: Bias, steps: int,
        ceiling: float, jumps: Jumps = NO_JUMPS,
    ) -> Moved:  # fmt: skip
        """All walkers are returned, but the figures are those of the cold ones.

        Without forces, each trajectory is a single step of a random walk."""
        problem, (count, width), cold = self._problem, walkers.shape, slice(self.workload.block)
        trajectories = min(max(steps // _SHORTEST_TRAJECTORY, 1), _TRAJECTORIES)
        trajectories = trajectories if problem.potential.has_gradient else steps
        block = aligned_zeros((width + problem.dimension, count))
        block[:width] = walkers.T
        levels, squared_steps = np.empty((trajectories, count)), np.zeros(count)
        outcomes = np.zeros((count, len(Outcome)), np.int64)
        table, bounds = (bias.edges, bias.values, bias.slopes), problem.space.bounds
        target = self._potential.address, coordinate.form, float(problem.beta), table, coldness
        if jumps.exist:
            field_kernels.jump(block, self._next_stream(), *target, ceiling, bounds, jumps)
        field_kernels.advance(
            block, self._next_stream(), *target, ceiling, bounds, self._sizes,
            steps // trajectories, levels, squared_steps, outcomes,
        )  # fmt: skip
        self._potential.count(count * (trajectories * (steps // trajectories) + jumps.exist))
        self._potential.raise_failure()
        coordinate.raise_failure()
        figures = levels.T[cold], squared_steps[cold], outcomes[cold].sum(0)
        return Moved(block[:width].T.copy(), *figures)

    def launch(self, walkers: Array) -> Array:
        x = position_of(walkers, self._problem.dimension)
        velocities = np.random.default_rng(self._next_stream()).normal(size=x.shape)
        both_ways = np.stack([velocities, -velocities], axis=1).reshape(2 * len(x), -1)
        return new_shots(walkers[:, LEVEL], x, both_ways)

    def fly(
        self, shots: Array, coordinate: Coordinate, looks: int, edges: Array, frames: Array
    ) -> Array:
        problem, integrator = self._problem, self._integrator
        in_bins = np.zeros((len(shots), len(edges) - 1))
        rims = coordinate.exact.address, integrator.overshoot, problem.a.max_energy
        # Each shot is evaluated where it is taken up.
        points = np.sum(shots[:, END] == BETWEEN) - shots[:, STEPS].sum()
        drive = problem.potential.drive
        field_kernels.fly(
            shots, self._next_stream(), self._room, drive.address, coordinate.form,
            (*rims, problem.b.max_energy, coordinate.core), integrator.scheme, self._start,
            self.workload.steps_per_look, looks, edges, in_bins, frames, problem.dynamics.clock,
        )  # fmt: skip
        self._potential.count(self.workload.calls_per_step * int(points + shots[:, STEPS].sum()))
        drive.raise_failure()
        coordinate.raise_failure()
        return in_bins

    def why_it_fails(self) -> str:
        return (
            "Even very short steps are refused on the way from A to B. Check that the potential is "
            "continuous there and that its gradient is right, or set system.gradient = false."
        )
