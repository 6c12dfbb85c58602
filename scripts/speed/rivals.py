"""CPU time to a 1% error bar on k_ab by unbiased dynamics and by forward flux sampling.

Both use compiled Euler-Maruyama steps over vectors of walkers, with the package's own potential.
The times are extrapolated from short runs: errors fall as the square root of the time.
"""

import time

import numba
import numpy as np

from parallel_ais.compiler.kernels import call_field
from parallel_ais.estimation.shooting import default_time_step
from parallel_ais.problems.definition import build_problem, read_definition
from parallel_ais.sampling.first_path import find_paths, thermal_widths
from parallel_ais.sampling.streams import fill_normal, substream

LANES = 32


@numba.njit(error_model="numpy")
def run_until(starts, ends, potential, direction, low, high, dt, beta, key):
    """Each start moves until direction . x leaves (low, high). Returns the steps of all."""
    count, d = starts.shape
    x, slope, noise = np.zeros((d, LANES)), np.zeros((d, LANES)), np.empty((d, LANES))
    energy, progress, job = np.empty(LANES), np.empty(LANES), np.full(LANES, -1)
    started = ended = sweeps = steps = 0
    while ended < count:
        for i in range(LANES):
            if job[i] < 0 and started < count:
                job[i] = started
                for axis in range(d):
                    x[axis, i] = starts[started, axis]
                started += 1
        call_field(potential, x, energy, slope)
        fill_normal(substream(key, sweeps), noise)
        sweeps += 1
        progress[:] = 0.0
        for axis in range(d):
            for i in range(LANES):
                x[axis, i] += np.sqrt(2 * dt / beta) * noise[axis, i] - dt * slope[axis, i]
                progress[i] += direction[axis] * x[axis, i]
        for i in range(LANES):
            steps += job[i] >= 0
            if job[i] >= 0 and not low < progress[i] < high:
                for axis in range(d):
                    ends[job[i], axis] = x[axis, i]
                job[i] = -1
                ended += 1
    return steps


class ForwardFlux:
    """Interfaces are planes across the line from A to B, each where a third of a pilot arrives."""

    def __init__(self, name: str) -> None:
        self.problem = problem = build_problem(read_definition(name))
        self.rng, widths = np.random.default_rng(1), thermal_widths(problem)
        self.dt = default_time_step(problem, widths, find_paths(problem, widths, self.rng).length)
        gap = problem.b.start - problem.a.start
        self.direction = gap / (gap @ gap)
        self.origin = self.direction @ problem.a.start
        self.steps, self.levels = 0, [1.5 * np.linalg.norm(self.direction * widths)]
        points, stride = self.crossings(64)[0], self.levels[0] / 2
        while self.levels[-1] < 0.95:
            level = min(self.levels[-1] + stride, 0.95)
            arrived = self.advance(points, 128, level)
            if len(arrived) > 12:
                points = arrived
                self.levels.append(level)
            stride *= np.clip(np.log(1 / 3) / np.log((len(arrived) + 1) / 130), 0.4, 2)

    def move(self, starts, low, high):
        ends, key = np.empty_like(starts), np.uint64(self.rng.integers(2**62))
        bounds = self.origin + low, self.origin + high
        address, beta = self.problem.potential.field.address, self.problem.beta
        self.steps += run_until(starts, ends, address, self.direction, *bounds, self.dt, beta, key)
        return ends

    def crossings(self, count):
        """First crossings of the first interface, and their rate."""
        points = np.tile(self.problem.a.start, (count, 1))
        for _ in range(2):  # the first cycle only equilibrates
            points, before = self.move(points, 0.0, 1.0), self.steps
            home = points[points @ self.direction - self.origin < 0.5]
            points = self.move(home, -np.inf, self.levels[0])
            outward = self.steps - before
        before = self.steps
        self.move(points, 0.0, 1.0)
        return points, len(points) / ((outward + self.steps - before) * self.dt)

    def advance(self, points, count, level):
        ends = self.move(points[self.rng.integers(len(points), size=count)], 0.0, level)
        return ends[ends @ self.direction - self.origin >= level]

    def rate(self, count):
        points, rate = self.crossings(count)
        for level in self.levels[1:]:
            points = self.advance(points, count, level)
            rate *= len(points) / count
            if not len(points):
                break
        return rate


def compare(rates: dict, seconds: float) -> None:
    print(
        "| problem | unbiased dynamics, s | forward flux, s | its k_ab / reference | its replicas |"
    )
    print("|---" * 5 + "|")
    for name in ("muller-brown", "muller-brown-cold", "allen-cahn"):
        sampler, values = ForwardFlux(name), []
        sampler.steps, start = 0, time.process_time()
        while time.process_time() - start < seconds or len(values) < 8:
            values.append(sampler.rate(512) / rates[name]["k_ab"])
        spent, error = time.process_time() - start, np.std(values, ddof=1) / np.sqrt(len(values))
        # 10,000 transitions give 1%. Restarting in A after each wastes no time in B.
        unbiased = 1e4 / rates[name]["k_ab"] / sampler.dt * spent / sampler.steps
        forward = spent * (error / np.mean(values) / 0.01) ** 2
        print(
            f"| `{name}` | {unbiased:.2g} | {forward:.2g} "
            f"| {np.mean(values):.2f} ± {error:.2f} | {len(values)} |",
            flush=True,
        )
