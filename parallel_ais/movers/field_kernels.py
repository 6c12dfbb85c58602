"""These kernels move walkers and shots under a potential that they can call (compiler/field.py)."""

import math
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import aligned_rows, call_field, exp, helper, kernel, lean_kernel
from parallel_ais.models.coordinate import BETWEEN, IN_A, IN_B, Form, fill_levels
from parallel_ais.movers import integrator, leapfrog
from parallel_ais.movers.contract import Outcome
from parallel_ais.movers.integrator import Lanes, Scheme, per_lane, room_to_advance
from parallel_ais.movers.jumps import Jumps, propose
from parallel_ais.movers.shots import END, FLAW, POSITION, SEEN_AT, STEPS, UNSTABLE, record_frame
from parallel_ais.movers.streams import fill_normal, substream, uniform
from parallel_ais.problems.space import Bounds

Table = tuple[Array, Array, Array]
"""Kernels take a `Bias` as its edges, values and slopes."""
Rims = tuple[int, float, float, float, float]
"""Rims hold the address of the exact states' function s, the step lengths by which the states are
widened, the max_energy of A and of B, and the s of A's core."""
_ACCEPTED, _REFUSED, _AT_A_WALL, _AT_THE_CEILING, _ = map(int, Outcome)
_MOMENTA, _JITTER, _METROPOLIS = range(3)
"""These numbers label the random streams of one trajectory."""
_BLOWN_UP, _PER_COORDINATE = 3.0, 0.1
"""Only an unstable trajectory gains `_BLOWN_UP` kT and `_PER_COORDINATE` kT for each coordinate,
even as measured within a step."""
_record_frame = helper(record_frame)


@helper
def _find_bins(edges: Array, levels: Array, bins: Array) -> None:
    """Find each level's bin. Lanes are bisected side by side, as each halving awaits the last."""
    size = len(edges) - 1
    bins[:] = 0
    while size > 1:
        half = size // 2
        for i in range(len(bins)):
            bins[i] += half * (edges[bins[i] + half] < levels[i])
        size -= half


@helper
def _weigh(
    levels: Array, energies: Array, table: Table, beta: float, coldness: Array, bins: Array,
    out: Array,
) -> None:  # fmt: skip
    """Fill in each walker's bin, and -log of its density."""
    edges, values, slopes = table
    _find_bins(edges, levels, bins)
    for i in range(len(out)):
        log_window = values[bins[i]] + slopes[bins[i]] * (levels[i] - edges[bins[i]])
        out[i] = coldness[i] * (beta * energies[i] - log_window)


@helper
def _push(
    block: Array, beta: float, pull: Array, impulse: Array, sizes: Array, momentum: Array
) -> None:
    """Kick momentum[d, n]. pull[n] is the slope of log W, and impulse[n] scales the forces."""
    d = len(momentum)
    for axis in range(d):
        slope, rise = block[2 + d + axis], block[2 + 2 * d + axis]
        for i in range(len(pull)):
            momentum[axis, i] += sizes[axis] * impulse[i] * (pull[i] * rise[i] - beta * slope[i])


@helper
def _copy_lane(source: Array, target: Array, i: int) -> None:
    for row in range(len(source)):
        target[row, i] = source[row, i]


@kernel
def advance(
    block: Array, stream: np.uint64, potential: int, form: Form, beta: float, table: Table,
    coldness: Array, ceiling: float, bounds: Bounds, sizes: Array, steps: int, levels: Array,
    squared_steps: Array, outcomes: Array,
) -> None:  # fmt: skip
    """Run Hamiltonian Monte Carlo, with one trajectory for each row of levels[trajectories, n].

    The block has a column for each walker. Its rows are the level, x, V, the gradient of V, and
    room for that of the level. Walker i samples the window's density to the power coldness[i]."""
    d, n = len(sizes), block.shape[1]
    trial, momentum, room = aligned_rows(len(block), n), aligned_rows(d, n), aligned_rows(d, n)
    lengths, spare, at_first, gain, headroom, pull = np.zeros((6, n))
    bins = np.zeros(n, np.int64)
    x, energy, slope, rise = trial[1 : 1 + d], trial[1 + d], trial[2 + d : -d], trial[-d:]
    if not fill_levels(form, block[1 : 1 + d], block[0], block[-d:], spare, room):
        return
    for trajectory in range(len(levels)):
        own = substream(stream, trajectory)
        fill_normal(substream(own, _MOMENTA), momentum)
        for i in range(n):
            lengths[i] = leapfrog.SHORTEST_JITTER + uniform(substream(own, _JITTER), i)
            headroom[i] = 0.0
        for row in range(len(block)):
            for i in range(n):
                trial[row, i] = block[row, i]
        for axis in range(d):
            for i in range(n):
                squared_steps[i] += (sizes[axis] * lengths[i] * rise[axis, i]) ** 2 / len(levels)
        _weigh(trial[0], energy, table, beta, coldness, bins, at_first)
        leapfrog.add_kinetic(momentum, 0.5, at_first)
        for step in range(steps + 1):
            share = 1.0 if 0 < step < steps else 0.5
            for i in range(n):
                pull[i], spare[i] = table[2][bins[i]], share * coldness[i] * lengths[i]
            _push(trial, beta, pull, spare, sizes, momentum)
            if step == steps:
                break
            leapfrog.drift(x, momentum, sizes, lengths)
            leapfrog.confine(x, momentum, bounds)
            if not fill_levels(form, x, trial[0], rise, spare, room):
                return
            for i in range(n):
                if trial[0, i] > max(ceiling, block[0, i]):  # It goes back, and stands still.
                    _copy_lane(block, trial, i)
                    lengths[i] = 0.0
            if call_field(potential, x, energy, slope):
                return
            _weigh(trial[0], energy, table, beta, coldness, bins, gain)
            for i in range(n):
                spare[i] = gain[i] = at_first[i] - gain[i]
            leapfrog.add_kinetic(momentum, -0.5, spare)
            for i in range(n):
                headroom[i] = min(headroom[i], spare[i] if abs(spare[i]) < math.inf else 0.0)
        leapfrog.add_kinetic(momentum, -0.5, gain)
        for i in range(n):
            outcome, has_blown_up = _REFUSED, -headroom[i] > _BLOWN_UP + d * _PER_COORDINATE
            if lengths[i] == 0:
                outcome = _REFUSED if has_blown_up else _AT_THE_CEILING
            elif not abs(energy[i]) < math.inf:
                outcome = _REFUSED if has_blown_up else _AT_A_WALL
            elif uniform(substream(own, _METROPOLIS), i) < exp(gain[i]):
                outcome = _ACCEPTED
                _copy_lane(trial, block, i)
            outcomes[i, outcome] += 1
            levels[trajectory, i] = block[0, i]


@kernel
def jump(
    block: Array, stream: np.uint64, potential: int, form: Form, beta: float, table: Table,
    coldness: Array, ceiling: float, bounds: Bounds, jumps: Jumps,
) -> None:  # fmt: skip
    """Try one jump for each walker of a block, which is laid out as for `advance`."""
    d, n = len(bounds[0]), block.shape[1]
    trial, room = aligned_rows(len(block), n), aligned_rows(d, n)
    spare, before, after = np.zeros((3, n))
    for i in range(n):
        _copy_lane(block, trial, i)
    x, energy = trial[1 : 1 + d], trial[1 + d]
    propose(x, substream(stream, _JITTER), jumps, bounds)
    if not fill_levels(form, x, trial[0], trial[-d:], spare, room):
        return
    for i in range(n):
        if trial[0, i] > ceiling or block[0, i] > ceiling:
            _copy_lane(block, trial, i)
    if call_field(potential, x, energy, trial[2 + d : -d]):
        return
    bins = np.zeros(n, np.int64)
    _weigh(block[0], block[1 + d], table, beta, coldness, bins, before)
    _weigh(trial[0], energy, table, beta, coldness, bins, after)
    for i in range(n):
        chance = exp(before[i] - after[i])
        if abs(energy[i]) < math.inf and uniform(substream(stream, _METROPOLIS), i) < chance:
            _copy_lane(trial, block, i)


@kernel
def trade(walkers: Array, stream: np.uint64, beta: float, table: Table, heat: float) -> Array:
    """Offer each walker the place of its companion, as in parallel tempering.

    The rows of the cold ones come first. Each row that is returned has a cold and a hot one."""
    count, width = len(walkers) // 2, walkers.shape[1]
    energies, both = np.zeros(2 * count), np.empty((count, 2 * width))
    bins, potentials = np.zeros(2 * count, np.int64), walkers[:, width // 2]
    _weigh(walkers[:, 0], potentials, table, beta, np.ones(2 * count), bins, energies)
    for i in range(count):
        trades = uniform(stream, i) < exp((1 - 1 / heat) * (energies[i] - energies[count + i]))
        both[i, :width] = walkers[i + count * trades]
        both[i, width:] = walkers[i + count * (not trades)]
    return both


def room_to_fly(d: int, count: int) -> tuple[Any, ...]:
    """Return the working arrays of `fly`, for `count` lanes in d dimensions."""
    lanes, noises = room_to_advance(d, count)
    counters = np.full(count, -1), *np.zeros((4, count), np.int64), np.zeros(count, np.uint64)
    return lanes, (*per_lane(count, (), (d,), (), (d,), (2,)), noises), counters


@helper
def _find_arrivals(
    now: Lanes, scheme: Scheme, rims: Rims, s: Array, slope: Array, reach: Array, ends: Array
) -> bool:
    """Fill in ends[n], or return False if the field failed. The states are widened, to make up for
    visits between two steps."""
    x, v, energy, _ = now
    if call_field(rims[0], x, s, slope):
        return False
    reach[:] = 0.0
    for axis in range(len(x)):
        for i in range(len(s)):
            reach[i] += (scheme[0][axis] * slope[axis, i]) ** 2
    for i in range(len(s)):
        width = rims[1] * math.sqrt(reach[i])
        ends[i] = IN_B if 1 - s[i] <= width else IN_A if s[i] - rims[4] <= width else BETWEEN
    for i in range(len(s) if min(rims[2], rims[3]) < math.inf else 0):
        total = energy[i]
        for axis in range(len(x)):
            total += 0.5 * v[axis, i] ** 2 / scheme[2]
        ends[i] *= total < (rims[3] if ends[i] == IN_B else rims[2])
    return True


@helper
def _find_bounces_off_b(
    refused: Lanes, rims: Rims, edges_met: Array, s: Array, slope: Array, ends: Array
) -> bool:
    """A step into B has arrived, even if it was taken back since the energy is undefined there."""
    if call_field(rims[0], refused[0], s, slope):
        return False
    for i in range(len(s)):
        if edges_met[i] and s[i] >= 1 and not abs(refused[2][i]) < math.inf:
            ends[i] = IN_B
    return True


@helper
def _put_aside(row: Array, now: Lanes, i: int, age: int, mishaps: Array, rest: Array) -> None:
    """Save lane i to its shot's row. The lane flies on unheeded, so it is sent to rest[d], where
    the forces are defined."""
    x, v, _, slope = now
    row[STEPS] = age
    row[FLAW] = UNSTABLE if mishaps[0, i] else row[FLAW]
    for axis in range(len(x)):
        row[POSITION + axis], row[POSITION + len(x) + axis] = x[axis, i], v[axis, i]
        x[axis, i], v[axis, i], slope[axis, i] = rest[axis], 0.0, 0.0


@lean_kernel
def fly(
    shots: Array, stream: np.uint64, room: tuple[Any, ...], potential: int, form: Form, rims: Rims,
    scheme: Scheme, rest: Array, steps_per_look: int, looks: int, edges: Array, in_bins: Array,
    frames: Array, clock: int,
) -> None:  # fmt: skip
    """Do the work of `Mover.fly`. A lane whose shot has arrived takes another at the next look.

    A look counts as much as the field at `clock` says, if there is one: see `Dynamics`."""
    (now, then, spare), (level, slope, z, rise, mishaps, noise) = room[:2]
    shot, ends, ages, limits, bins, keys = room[2]
    d, started, flying = len(rest), 0, 0
    for axis in range(d):
        now[0][axis, :] = rest[axis]
    while True:
        has_loaded = False
        for i in range(len(shot)):
            while started < len(shots) and shots[started, END] != BETWEEN:
                started += 1
            if shot[i] < 0 and started < len(shots):
                row = shots[started]
                shot[i], keys[i], ages[i] = started, substream(stream, started), row[STEPS]
                limits[i], mishaps[0, i] = ages[i] + looks * steps_per_look, 0.0
                for axis in range(d):
                    now[0][axis, i] = row[POSITION + axis]
                    now[1][axis, i] = row[POSITION + d + axis]
                started, flying, has_loaded = started + 1, flying + 1, True
        if flying == 0:
            return
        for step in range(0 if has_loaded else 1, steps_per_look + 1):
            mishaps[1] = edges_met = 0.0
            if step:
                if not integrator.advance(
                    now, then, keys, ages, scheme, potential, spare, noise, z, mishaps
                ):
                    return
                for i in range(len(shot)):
                    ages[i] += 1
                    edges_met += mishaps[1, i]
                now, then = then, now
            elif not integrator.evaluate(now, scheme, potential, spare):
                return
            if not _find_arrivals(now, scheme, rims, level, slope, z, ends):
                return
            if edges_met and not _find_bounces_off_b(spare, rims, mishaps[1], level, slope, ends):
                return
            for i in range(len(shot)):
                if ends[i] != BETWEEN and shot[i] >= 0:
                    shots[shot[i], END] = ends[i]
                    _put_aside(shots[shot[i]], now, i, ages[i], mishaps, rest)
                    shot[i], flying = -1, flying - 1
        if not fill_levels(form, now[0], level, slope, z, rise):
            return
        _find_bins(edges, level, bins)
        z[:] = 1.0
        if clock and call_field(clock, now[0], z, rise):
            return
        for i in range(len(shot)):
            if shot[i] < 0:
                continue
            shots[shot[i], SEEN_AT] = level[i]
            in_bins[shot[i], bins[i]] += z[i]
            if shot[i] < len(frames):
                _record_frame(frames[shot[i]], ages[i] // steps_per_look, now[0][:, i])
            if ages[i] >= limits[i]:
                _put_aside(shots[shot[i]], now, i, ages[i], mishaps, rest)
                shot[i], flying = -1, flying - 1
