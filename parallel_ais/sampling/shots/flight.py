"""Shots fly until they arrive in a core, and add up the shooting weight along the way.

A shot is a row of numbers: the columns named below, the time that it has spent near each core, its
position and its velocity. It can be put aside after any look at the network, and flown on later.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import LANES, Field
from parallel_ais.compiler.kernels import call_field, exp, helper, lean_kernel, log
from parallel_ais.models.committor import Committor
from parallel_ais.movers.integrator import (
    Integrator,
    Lanes,
    Scheme,
    advance,
    evaluate,
    per_lane,
    room_to_advance,
)
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.shots.cores import place

END, AGE, WEIGHT, JOLTS, EDGES, STAY, LOOKS, LOGIT, LOGIT_SQUARED, TIMES = range(10)
"""END is the core reached, AGE the steps taken, and WEIGHT the integral of w dt. JOLTS counts
unstable steps, EDGES steps into a wall or across a jump, and STAY looks in a row inside a basin.
LOOKS counts the looks for which q has been still, and LOGIT and LOGIT_SQUARED sum logit q and its
square over those. The times near each core begin at TIMES."""
UNDER_WAY = -1
LARGEST_LOGIT = 25.0
"""Logits are clipped here. Beyond it, float64 cannot tell q from 1 well enough to bound a basin."""
_STILL = 0.7
"""A shot whose logit q strays this far from its mean so far has left its basin, or nearly."""
_SHOTS_PER_LANE, _MOST_LANES = 12, 64
"""There is a lane for every `_SHOTS_PER_LANE` shots, up to `_MOST_LANES`. More lanes share the
overhead of a step, but more of them idle at the end."""
_CACHED = 1024
"""Lanes times coordinates stay within this, so that a step's arrays fit in the fastest cache."""


def new_shots(x: Array, velocities: Array, cores: int) -> Array:
    """Return the rows of shots that start from x[..., d], with velocities of the same shape."""
    rows = np.concatenate([np.zeros((*x.shape[:-1], TIMES + cores)), x, velocities], axis=-1)
    rows[..., END] = UNDER_WAY
    return rows


@dataclass(frozen=True)
class Course:
    """A course holds the settings with which shots are flown."""

    time_step: float
    look_every: int
    """A shot looks at the network once in this many steps, counted from the shooting point."""
    basins: Array
    stay: float
    """A shot must remain in a basin for this time to have arrived there."""
    slope_cap: float = math.inf
    """In the shooting weight, grad q . M grad q is capped at this value."""


@dataclass(frozen=True)
class Recording:
    """A recording keeps the position of shot i once in every[i] looks."""

    frames: Array
    """The positions have the shape (shots, frames, d)."""
    every: Array

    def track(self, index: int, shot: Array, course: Course) -> tuple[Array, Array]:
        """Return a landed shot's positions[n, d] and times[n], up to its arrival in a core."""
        frames, apart = self.frames[index], self.every[index] * course.look_every
        steps = np.arange(0, shot[AGE], apart)[: len(frames) - 1]
        if 0 < shot[END] <= len(course.basins):
            times = steps * course.time_step
            times = times[times <= max(shot[AGE] * course.time_step - course.stay, 0.0)]
            return frames[: len(times)], times
        last = shot[-2 * frames.shape[1] : -frames.shape[1]]
        return np.vstack([frames[: len(steps)], last]), np.append(
            steps, shot[AGE]
        ) * course.time_step


def _fields(problem: Problem, committor: Committor) -> tuple[Field, ...]:
    distances = committor.distance_a.field, committor.distance_b.field
    return problem.potential.drive, committor.model.field, *distances


def is_compiled(problem: Problem, committor: Committor) -> bool:
    """Say whether all fields are machine code, so that a shot has the same bits in any company. In
    torch, rounding depends on the size of the batch."""
    return all(field.compiled for field in _fields(problem, committor))


def fly(
    integrator: Integrator, committor: Committor, course: Course, shots: Array, keys: Array,
    most_steps: int, recording: Recording | None = None,
) -> None:  # fmt: skip
    """Advance the rows of `shots` in place, each by about `most_steps` unless it arrives."""
    problem, fields = integrator.problem, _fields(integrator.problem, committor)
    lanes = min(len(shots) // _SHOTS_PER_LANE, _MOST_LANES, _CACHED // problem.dimension)
    lanes = max(lanes // LANES, 1) * LANES
    if not is_compiled(problem, committor):
        lanes = -(-len(shots) // LANES) * LANES  # Python's cost is per call.
    recording = recording or Recording(np.zeros((0, 0, 0)), np.zeros(0, np.int64))
    look_time, ages = course.look_every * course.time_step, shots[:, AGE].sum()
    _fly(
        shots, keys, _room(problem.dimension, lanes), most_steps,
        (*(field.address for field in fields), problem.dynamics.clock),
        integrator.scheme, problem.dynamics.mobility, course.slope_cap,
        (integrator.overshoot, problem.a.max_energy, problem.b.max_energy),
        course.look_every, look_time, course.basins, math.ceil(course.stay / look_time),
        recording.frames, recording.every,
    )  # fmt: skip
    # Each shot is evaluated where it is taken up. Without a gradient, differences stand in for one.
    points = len(shots) + int(shots[:, AGE].sum() - ages)
    per_point = 1 if problem.potential.has_gradient else 1 + problem.dimension
    problem.potential.field.count(points * per_point)
    for field in fields:
        field.raise_failure()


def _room(d: int, count: int) -> tuple[Any, ...]:
    """Return the kernel's working arrays, for `count` lanes in d dimensions."""
    lanes, noises = room_to_advance(d, count)
    fields = *per_lane(count, (2,), (2, d), (), (d,), (4,), (), (2,)), noises
    counters = np.full(count, -1), *np.zeros((3, count), np.int64), np.zeros(count, np.uint64)
    return lanes, fields, counters


@helper
def _land(row: Array, lanes: Lanes, lane: int, age: int, mishaps: Array, end: int) -> None:
    d = len(lanes[0])
    row[END], row[AGE] = end, age
    row[JOLTS] += mishaps[0, lane]
    row[EDGES] += mishaps[1, lane]
    for axis in range(d):
        row[axis - 2 * d], row[axis - d] = lanes[0][axis, lane], lanes[1][axis, lane]


@helper
def _find_arrivals(
    now: Lanes, scheme: Scheme, addresses: tuple[int, ...], rims: tuple[float, float, float],
    distances: Array, slopes: Array, reach: Array, arrived: Array,
) -> bool:  # fmt: skip
    """Fill in the distances to A and B, and set `arrived` to 1 for A and 2 for B."""
    x, v, energy, _ = now
    arrived[:] = 0
    for state in range(2):
        if call_field(addresses[2 + state], x, distances[state], slopes[state]):
            return False
        reach[:] = 0.0
        for axis in range(len(x)):
            size = rims[0] * scheme[0][axis]
            for i in range(len(reach)):
                reach[i] += (size * slopes[state, axis, i]) ** 2
        within = 0
        for i in range(len(reach)):
            within += distances[state, i] ** 2 <= reach[i]
        for i in range(len(reach) if within else 0):
            if distances[state, i] ** 2 <= reach[i]:
                kinetic = 0.0
                for axis in range(len(x)):
                    kinetic += 0.5 * v[axis, i] ** 2 / scheme[2]
                if energy[i] + kinetic < rims[1 + state]:
                    arrived[i] = 1 + state
    return True


@helper
def take_look(
    z: Array, slope: Array, distances: Array, slopes: Array, mobility: Array, cap: float,
    seen: Array,
) -> None:  # fmt: skip
    """Fill the rows of `seen` with q, 1 - q, grad q . M grad q and logit q."""
    a, b = distances[0], distances[1]
    seen[2] = 0.0
    for axis in range(len(slope)):
        for i in range(len(z)):
            rise = slope[axis, i] + slopes[0, axis, i] / a[i] - slopes[1, axis, i] / b[i]
            seen[2, i] += mobility[axis] * rise * rise
    q, one_minus_q, squared, logit = seen[0], seen[1], seen[2], seen[3]
    for i in range(len(z)):  # A loop that writes several arrays is not vectorised.
        logit[i] = a[i] * exp(min(max(z[i], -700.0), 700.0))
    for i in range(len(z)):
        q[i] = logit[i] / (logit[i] + b[i])
    for i in range(len(z)):
        one_minus_q[i] = b[i] / (logit[i] + b[i])
    for i in range(len(z)):
        capped = min((q[i] * one_minus_q[i]) ** 2 * squared[i], cap)
        squared[i] = capped if a[i] * b[i] > 0 else 0.0
    for i in range(len(z)):
        logit[i] = min(max(log(logit[i] / b[i]), -LARGEST_LOGIT), LARGEST_LOGIT)


@helper
def note_look(
    row: Array, look: int, seen: Array, i: int, look_time: float, slowness: float, basins: Array,
    stay: int,
) -> int:  # fmt: skip
    """Add column i of `seen` to a shot's sums. Return the basin that it has arrived in, or 0.

    True time is `slowness` times the shot's. In the weight, that cancels the mobility's factor."""
    core, share, factor = place(seen[0, i], seen[1, i], basins)
    time = look_time if look else look_time / 2  # Both halves of a pair count their start.
    row[WEIGHT] += time * factor * seen[2, i]
    row[TIMES + core] += time * slowness * (1.0 - share)
    row[TIMES + core + 1] += time * slowness * share
    if abs(seen[3, i] * row[LOOKS] - row[LOGIT]) > _STILL * row[LOOKS]:
        row[LOOKS] = row[LOGIT] = row[LOGIT_SQUARED] = 0.0
    row[LOOKS] += 1.0
    row[LOGIT] += seen[3, i]
    row[LOGIT_SQUARED] += seen[3, i] ** 2
    # The sign tells neighbouring basins apart.
    inside = core > 0 and seen[0, i] <= basins[core - 1, 1]
    sign = 1.0 - 2.0 * (core % 2)
    row[STAY] = sign * (max(sign * row[STAY], 0.0) + 1.0) if inside else 0.0
    if abs(row[STAY]) < stay:
        return 0
    row[TIMES + core] -= stay * look_time * slowness  # The stay belongs to the basin.
    return core


@lean_kernel
def _fly(
    shots: Array, keys: Array, room: tuple[Any, ...], most_steps: int,
    addresses: tuple[int, ...], scheme: Scheme, mobility: Array, cap: float,
    rims: tuple[float, float, float], look_every: int, look_time: float, basins: Array, stay: int,
    frames: Array, every: Array,
) -> None:  # fmt: skip
    """A lane whose shot has arrived flies on unheeded, and takes another at the next look."""
    (now, then, spare), (distances, slopes, z, slope, seen, scratch, mishaps, noise) = room[:2]
    shot, arrived, ages, limits, lane_keys = room[2]
    d, count, last_core = len(mobility), len(shot), len(basins) + 1
    for axis in range(d):
        now[0][axis, :] = shots[0, axis - 2 * d]
    started = flying = 0
    while True:
        loaded = False
        for i in range(count):
            if shot[i] >= 0 and ages[i] >= limits[i]:
                _land(shots[shot[i]], now, i, ages[i], mishaps, UNDER_WAY)
                shot[i], flying = -1, flying - 1
            if shot[i] < 0 and started < len(shots):
                row = shots[started]
                shot[i], lane_keys[i], ages[i] = started, keys[started], row[AGE]
                mishaps[0, i] = mishaps[1, i] = 0.0
                limits[i] = ages[i] + most_steps
                for axis in range(d):
                    now[0][axis, i], now[1][axis, i] = row[axis - 2 * d], row[axis - d]
                started, flying, loaded = started + 1, flying + 1, True
        if flying == 0:
            return
        for step in range(0 if loaded else 1, look_every + 1):
            if step == 1:
                if call_field(addresses[1], now[0], z, slope):
                    return
                take_look(z, slope, distances, slopes, mobility, cap, seen)
                scratch[:] = 1.0
                if addresses[4] and call_field(addresses[4], now[0], scratch, slope):
                    return
                for i in range(count):
                    if shot[i] < 0:
                        continue
                    row, look = shots[shot[i]], ages[i] // look_every
                    if len(every) and look % every[shot[i]] == 0:
                        frame = min(look // every[shot[i]], frames.shape[1] - 1)
                        for axis in range(d):
                            frames[shot[i], frame, axis] = now[0][axis, i]
                    basin = note_look(row, look, seen, i, look_time, scratch[i], basins, stay)
                    if basin:
                        _land(row, now, i, ages[i], mishaps, basin)
                        shot[i], flying = -1, flying - 1
            if step:
                if not advance(
                    now, then, lane_keys, ages, scheme, addresses[0], spare, noise, scratch, mishaps
                ):
                    return
                now, then = then, now
                for i in range(count):
                    ages[i] += 1
            elif not evaluate(now, scheme, addresses[0], spare):
                return
            if not _find_arrivals(
                now, scheme, addresses, rims, distances, slopes, scratch, arrived
            ):
                return
            for i in range(count):
                if arrived[i] and shot[i] >= 0:
                    _land(shots[shot[i]], now, i, ages[i], mishaps, (arrived[i] - 1) * last_core)
                    shot[i], flying = -1, flying - 1
