"""This module takes steps of the true dynamics, for many trajectories side by side.

One scheme serves every friction: BAOAB (Leimkuhler and Matthews, 2013), with its step rescaled so
that free diffusion is exact (Sivak, Chodera and Crooks, 2014). At infinite friction it is the
overdamped scheme of Leimkuhler and Matthews. Its errors are of second order in the step's length.
Velocities are in units of the thermal one. Without forces, steps are Metropolis-adjusted instead.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import call_field, exp, helper
from parallel_ais.compiler.wide_vectors import aligned_zeros
from parallel_ais.movers.leapfrog import confine
from parallel_ais.movers.rigid_bonds import rattle, shake
from parallel_ais.movers.streams import substream, to_normal, uniform
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.space import Bonds, Bounds

_MILNE_LENGTH = 1.4604
"""Langevin motion seems to end this far behind an absorbing wall, in thermal speed / friction."""
_MILNE_LENGTHS = (0.0, 0.4, 0.533, 0.752, 1.283, 2.148, 20.0)
_FREE_OVERSHOOTS = (0.891, 0.492, 0.385, 0.299, 0.222, 0.158, 0.0)
"""At each of the `_MILNE_LENGTHS`, this scheme's wall seems farther still by the matching
overshoot. Both are in step lengths, and come from the flux through a free slab."""
_WALK_OVERSHOOT = 0.5826
"""A Gaussian random walk overshoots a wall by this many step lengths (Siegmund, 1979)."""
_JOLT = 20.0
"""A step whose work misses its change in energy by this many kT has become unstable."""
_JUMP = 0.5
"""A Metropolis-adjusted step that misses by this many kT has met a jump in V. A short step on
smooth ground misses by far less."""
_DIFFERENCE, _LARGEST_KICK = 1e-4, 4.0
"""A finite difference spans `_DIFFERENCE` steps. A slope whose kick would exceed `_LARGEST_KICK`
thermal velocities is dropped, so that a difference across a jump in V cannot freeze a shot."""

Lanes = tuple[Array, Array, Array, Array]
"""Lanes are positions[d, n], velocities[d, n], V[n] and its gradient[d, n] of n trajectories."""
Scheme = tuple[Array, float, float, bool, Bounds, Bonds]
"""A scheme holds the strides[d], decay, beta, whether there are forces, bounds and rigid bonds."""


@dataclass(frozen=True)
class Integrator:
    problem: Problem
    time_step: float

    @classmethod
    def of_length(cls, problem: Problem, length: float) -> "Integrator":
        overdamped = problem.beta * length**2 / 2
        if not problem.dynamics.inertial:
            return cls(problem, overdamped)
        longest = 2 * (overdamped + math.sqrt(2 * overdamped / problem.dynamics.friction))
        share = scipy.optimize.brentq(
            lambda part: cls(problem, part * longest).length / length - 1, 1e-3, 1
        )
        return cls(problem, share * longest)

    @property
    def decay(self) -> float:
        """Friction multiplies the velocity by this factor in one step."""
        return math.exp(-self.problem.dynamics.friction * self.time_step)

    @property
    def length(self) -> float:
        """At the thermal velocity, a step covers this length times the root of the mobility."""
        damping = math.tanh(self.problem.dynamics.friction * self.time_step / 2)
        return math.sqrt(2 * self.time_step * damping / self.problem.beta)

    def steps_to_cover(self, distance: float) -> float:
        """Return the steps that cover a distance in free flight or by diffusion, whichever is
        slower. The distance has the unit of `length`."""
        return max(distance / self.length, distance**2 * self.problem.beta / 2 / self.time_step)

    def pace(self, steepness: float) -> float:
        """Return how fast the scheme leaves a barrier, over how fast the true dynamics does
        (Kramers, 1940). The rate and the paths' speed are too low by this factor.

        The barrier is the parabola on which q has this slope, per unit of `length`."""
        problem, decay, curvature = self.problem, self.decay, 2 * math.pi * steepness**2
        if not problem.potential.has_gradient or curvature == 0:
            return 1.0
        half_trace = (1 + decay) * (1 + curvature * self.length**2 / 2) / 2
        per_step = math.log(half_trace + math.sqrt(half_trace**2 - decay))
        overdamped = curvature / problem.beta
        true = 2 * overdamped / (1 + math.sqrt(1 + 4 * overdamped / problem.dynamics.friction))
        return per_step / (true * self.time_step)

    @property
    def overshoot(self) -> float:
        """States are widened by this many step lengths, to make up for visits between two steps."""
        problem = self.problem
        if not problem.potential.has_gradient:
            return _WALK_OVERSHOOT
        milne = _MILNE_LENGTH / math.sqrt(problem.beta * problem.dynamics.friction) / self.length
        return float(np.interp(milne, _MILNE_LENGTHS, _FREE_OVERSHOOTS))

    @property
    def scheme(self) -> Scheme:
        problem, strides = self.problem, self.length * self.problem.dynamics.root_mobility
        beta, has_forces = float(problem.beta), problem.potential.has_gradient
        return strides, self.decay, beta, has_forces, problem.space.bounds, problem.space.rigid


def per_lane(count: int, *shapes: tuple[int, ...]) -> tuple[Array, ...]:
    """Return an array of zeros for each shape, with a last axis for `count` lanes."""
    return tuple(aligned_zeros((*shape, count)) for shape in shapes)


def room_to_advance(d: int, count: int) -> tuple[tuple[tuple[Array, ...], ...], tuple[Array, ...]]:
    """Return the three sets of lanes and the noises that `advance` needs in d dimensions."""
    lanes = tuple(per_lane(count, (d,), (d,), (), (d,)) for _ in range(3))
    noise = aligned_zeros((d + d % 2, count))
    return lanes, (noise, noise.ravel(), aligned_zeros((noise.size // 2,), np.uint64))


@helper
def evaluate(lanes: Lanes, scheme: Scheme, potential: int, spare: Lanes) -> bool:
    """Fill in V and its gradient. Return False if the field failed."""
    x, _, energy, slope = lanes
    if call_field(potential, x, energy, slope):
        return False
    if not scheme[3]:
        nudged, _, higher, unused = spare
        for axis in range(len(x)):
            for i in range(len(energy)):
                nudged[axis, i] = x[axis, i]
        for axis in range(len(x)):
            stride = scheme[0][axis]
            largest = _LARGEST_KICK / (scheme[2] * stride)
            for i in range(len(energy)):
                nudged[axis, i] += _DIFFERENCE * stride
            if call_field(potential, nudged, higher, unused):
                return False
            for i in range(len(energy)):
                rise = (higher[i] - energy[i]) / (_DIFFERENCE * stride)
                slope[axis, i] = rise if abs(rise) < largest else 0.0
                nudged[axis, i] = x[axis, i]
    return True


@helper
def _draw(keys: Array, ages: Array, flat: Array, bits: Array) -> None:
    """Fill `flat` with an even number of rows of normal noise, which have a column per lane. A
    lane's numbers depend on its key and its age alone."""
    count, half = len(keys), len(flat) // 2
    first, second, rows = flat[:half], flat[half:], len(flat) // count
    for row in range(rows // 2):
        own = bits[row * count :]
        for i in range(count):
            own[i] = substream(keys[i], ages[i] * rows + row)
    for i in range(half):  # This is one long loop, since a row is too short to vectorise well.
        first[i], second[i] = to_normal(bits[i])


@helper
def _drift_rigidly(now: Lanes, then: Lanes, scheme: Scheme, noise: Array, free: Array) -> None:
    """Take a step without its last kick, in the order of OpenMM's LangevinMiddleIntegrator."""
    strides, decay, beta, _, _, bonds = scheme
    (x, v, _, slope), (new_x, new_v, _, _) = now, then
    d, count = x.shape
    for axis in range(d):
        for i in range(count):
            new_v[axis, i] = v[axis, i] - 0.5 * beta * strides[axis] * slope[axis, i]
    rattle(new_v, x, strides, bonds)
    fresh = math.sqrt(1.0 - decay * decay)
    for axis in range(d):
        for i in range(count):
            before = new_v[axis, i]
            after = new_v[axis, i] = decay * before + fresh * noise[axis, i]
            new_x[axis, i] = free[axis, i] = x[axis, i] + 0.5 * strides[axis] * (before + after)
    shake(new_x, x, strides, bonds)
    for axis in range(d):
        for i in range(count):
            new_v[axis, i] += (new_x[axis, i] - free[axis, i]) / strides[axis]


@helper
def advance(
    now: Lanes, then: Lanes, keys: Array, ages: Array, scheme: Scheme, potential: int,
    spare: Lanes, noises: tuple[Array, Array, Array], miss: Array, mishaps: Array,
) -> bool:  # fmt: skip
    """Take one step from `now` into `then`, and return False if the potential failed.

    A step into an infinite energy bounces back, and so does an unstable one. `spare` keeps the
    position and V of such a step. The rows of mishaps[2, n] count the unstable steps, and those
    that met an infinite energy or a jump in V."""
    strides, decay, beta, has_forces, bounds, bonds = scheme
    (x, v, energy, slope), (new_x, new_v, new_energy, new_slope) = now, then
    d, count = x.shape
    noise, same_but_flat, bits = noises
    _draw(keys, ages, same_but_flat, bits)
    fresh = math.sqrt(1.0 - decay * decay)
    if len(bonds[1]):
        _drift_rigidly(now, then, scheme, noise, spare[0])
    for axis in range(0 if len(bonds[1]) else d):
        half, push = 0.5 * strides[axis], 0.5 * beta * strides[axis]
        if has_forces:
            # A loop that writes two arrays needs too many tests of overlap to be vectorised.
            for i in range(count):
                new_x[axis, i] = v[axis, i] - push * slope[axis, i]
            for i in range(count):
                new_v[axis, i] = decay * new_x[axis, i] + fresh * noise[axis, i]
            for i in range(count):
                new_x[axis, i] = x[axis, i] + half * (new_x[axis, i] + new_v[axis, i])
        else:
            for i in range(count):
                new_v[axis, i] = noise[axis, i] - push * slope[axis, i]
                new_x[axis, i] = x[axis, i] + 2 * half * new_v[axis, i]
    confine(new_x, new_v, bounds)
    if not evaluate(then, scheme, potential, spare):
        return False
    for i in range(count):
        miss[i] = beta * (new_energy[i] - energy[i])
    for axis in range(d):
        push = 0.5 * beta * strides[axis]
        if len(bonds[1]):
            for i in range(count):
                moved = new_x[axis, i] - x[axis, i]
                miss[i] -= 0.5 * beta * moved * (slope[axis, i] + new_slope[axis, i])
                new_v[axis, i] -= push * new_slope[axis, i]
        elif has_forces:
            for i in range(count):
                mean_velocity = 0.5 * (v[axis, i] - push * slope[axis, i] + new_v[axis, i])
                miss[i] -= push * mean_velocity * (slope[axis, i] + new_slope[axis, i])
                new_v[axis, i] -= push * new_slope[axis, i]
        else:
            for i in range(count):
                arriving = new_v[axis, i] - push * new_slope[axis, i]
                miss[i] += 0.5 * (arriving**2 - noise[axis, i] ** 2)
    sound = 0
    for i in range(count):
        sound += abs(miss[i]) < _JOLT
    for i in range(0 if has_forces and sound == count else count):  # This cannot be vectorised.
        passed = abs(miss[i]) < _JOLT
        if not has_forces:
            test = uniform(keys[i], (ages[i] + 1) * len(noise) - 1)
            passed = abs(new_energy[i]) < math.inf and test < exp(-miss[i])
            mishaps[1, i] += _JUMP < abs(miss[i]) < math.inf
        if not passed:
            finite = abs(new_energy[i]) < math.inf
            mishaps[0, i] += has_forces and finite
            mishaps[1, i] += not finite
            spare[2][i], new_energy[i] = new_energy[i], energy[i]
            for axis in range(d):
                spare[0][axis, i] = new_x[axis, i]
                new_x[axis, i], new_slope[axis, i] = x[axis, i], slope[axis, i]
                new_v[axis, i] = -v[axis, i]
    return True
