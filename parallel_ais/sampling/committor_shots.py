"""These shots are unbiased trajectories that end in A or in B.

Steps are Euler-Maruyama with a Metropolis test. That leaves the equilibrium exact at any time step,
needs no force where there is none, and turns walls into rejections. A rejection only delays a
trajectory, which the committor does not notice.
"""

from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import LANES, Field
from parallel_ais.compiler.kernels import call_field, exp, helper, kernel
from parallel_ais.movers.streams import fill_normal, substream, uniform
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.space import Bounds

ENDED_IN_A, ENDED_IN_B, TIMED_OUT = range(3)
_LEAST_ACCEPTANCE = 0.7
"""Steps grow only while this share is accepted. Below it, rejections slow the motions that matter
as well as the stiff ones."""
_FEWEST_STEPS_ALONG_PATH = 100
"""The way from A to B takes at least this many steps. A step overshoots a state's rim by about its
length, which then moves q by under 1%."""


def default_time_step(problem: Problem, widths: Array, path_length: float, share: float) -> float:
    """Return a time step whose steps span this share of the narrowest thermal width, or less if
    they would not be short beside the distance between the states."""
    narrowest = np.min(widths / problem.dynamics.root_mobility)
    length = min(share * narrowest, path_length / _FEWEST_STEPS_ALONG_PATH)
    return float(problem.beta * length**2 / 2)


@dataclass(frozen=True)
class Shooter:
    problem: Problem
    distances: tuple[Field, Field]
    """These are the distances to A and to B, each of which is zero inside its state."""
    time_step: float
    max_steps: int

    def __call__(self, starts: Array, key: np.uint64) -> Array:
        """Fire one shot from each row of starts[n, d], and return how each ended."""
        return self._fire(starts, key)[0]

    def acceptance(self, starts: Array, key: np.uint64) -> float:
        """Return the share of the first steps from starts[n, d] that pass the Metropolis test."""
        return replace(self, max_steps=1)._fire(starts, key)[1]

    def lengthened(self, starts: Array, key: np.uint64) -> "Shooter":
        """Double the time step for as long as enough steps are accepted. This suits molecules,
        whose narrowest widths are those of bonds, on which q hardly depends."""
        longer = replace(self, time_step=2 * self.time_step)
        if longer.acceptance(starts, key) > _LEAST_ACCEPTANCE:
            return longer.lengthened(starts, key)
        return self

    def _fire(self, starts: Array, key: np.uint64) -> tuple[Array, float]:
        problem, space = self.problem, self.problem.space
        fields = (problem.potential.drive, *self.distances)
        lanes = LANES if all(field.compiled for field in fields) else 256
        outcomes = np.full(len(starts), TIMED_OUT)
        noise = np.sqrt(2 * problem.dynamics.mobility * self.time_step / problem.beta)
        acceptance = _shoot(
            np.ascontiguousarray(starts), outcomes, key, lanes, self.max_steps,
            tuple(field.address for field in fields), problem.beta, noise,
            space.bounds,
        )  # fmt: skip
        for field in fields:
            field.raise_failure()
        return outcomes, acceptance


@helper
def _place(trial: Array, gain: Array, bounds: Bounds) -> None:
    """Wrap periodic coordinates, and rule out proposals beyond a wall."""
    lower, upper, periodic = bounds
    for axis in range(len(lower)):
        low, high = lower[axis], upper[axis]
        if low > -np.inf or high < np.inf:
            for i in range(len(gain)):
                if periodic[axis]:
                    trial[axis, i] = low + (trial[axis, i] - low) % (high - low)
                elif not low <= trial[axis, i] <= high:
                    trial[axis, i], gain[i] = min(max(trial[axis, i], low), high), -np.inf


@kernel
def _shoot(
    starts: Array, outcomes: Array, key: np.uint64, lanes: int, max_steps: int,
    addresses: tuple[int, ...], beta: float, noise: Array, bounds: Bounds,
) -> float:  # fmt: skip
    """Fill in outcomes[n], and return the share of the steps that were accepted.

    A lane whose shot has ended takes the next start, as a proposal that is always accepted and is
    not counted in that share."""
    d = starts.shape[1]
    x, slope, kick = np.zeros((d, lanes)), np.zeros((d, lanes)), np.empty((d, lanes))
    trial, new_slope = np.empty((d, lanes)), np.empty((d, lanes))
    energy, new_energy, gain = np.zeros(lanes), np.empty(lanes), np.empty(lanes)
    to_a, to_b = np.empty(lanes), np.empty(lanes)
    shot, age = np.full(lanes, -1), np.zeros(lanes, np.int64)
    for i in range(lanes):
        for axis in range(d):
            x[axis, i] = starts[0, axis]
    started = ended = step = 0
    proposed = accepted = 0.0
    while ended < len(starts):
        stream = substream(key, step)
        step += 1
        fill_normal(substream(stream, 0), kick)
        gain[:] = 0.0
        for axis in range(d):
            size = noise[axis]
            for i in range(lanes):
                gain[i] += 0.5 * kick[axis, i] ** 2
                kick[axis, i] -= 0.5 * size * beta * slope[axis, i]
                trial[axis, i] = x[axis, i] + size * kick[axis, i]
        _place(trial, gain, bounds)
        for i in range(lanes):
            if shot[i] < 0 and started < len(starts):
                shot[i], age[i] = started, 0
                for axis in range(d):
                    trial[axis, i] = starts[started, axis]
                started += 1
        if call_field(addresses[0], trial, new_energy, new_slope):
            return 0.0
        for axis in range(d):
            for i in range(lanes):
                gain[i] -= (
                    0.5 * (kick[axis, i] - 0.5 * noise[axis] * beta * new_slope[axis, i]) ** 2
                )
        test = substream(stream, 1)
        for i in range(lanes):
            passed = uniform(test, i) < exp(gain[i] - beta * (new_energy[i] - energy[i]))
            gain[i] = 1.0 if age[i] == 0 or (passed and abs(new_energy[i]) < np.inf) else 0.0
            energy[i] = new_energy[i] if gain[i] > 0 else energy[i]
            under_way = shot[i] >= 0 and age[i] > 0
            proposed, accepted = proposed + under_way, accepted + under_way * gain[i]
        for axis in range(d):
            for i in range(lanes):
                moved, stayed = (trial[axis, i], new_slope[axis, i]), (x[axis, i], slope[axis, i])
                x[axis, i], slope[axis, i] = moved if gain[i] > 0 else stayed
        if call_field(addresses[1], x, to_a, kick) or call_field(addresses[2], x, to_b, kick):
            return 0.0
        for i in range(lanes):
            age[i] += 1
            if shot[i] >= 0 and (to_a[i] == 0 or to_b[i] == 0 or age[i] > max_steps):
                if to_a[i] == 0 or to_b[i] == 0:
                    outcomes[shot[i]] = ENDED_IN_A if to_a[i] == 0 else ENDED_IN_B
                shot[i] = -1
                ended += 1
    return accepted / max(proposed, 1.0)
