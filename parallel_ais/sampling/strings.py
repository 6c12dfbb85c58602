"""Strings from A to B relax towards minimum energy paths (E, Ren and Vanden-Eijnden, 2007).

The straight line may cross a wall or miss the lowest pass, so a bundle of bent ones is relaxed.
Strings are indexed [coordinate, string, node], and measured in thermal widths.
"""

import math
from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper, kernel
from parallel_ais.problems.problem import Problem, State
from parallel_ais.problems.states import contains
from parallel_ais.sampling.scales import reduced_energy, reduced_slopes

_NODES, FINE_NODES = 48, 384
"""A string relaxes with few nodes, since each costs a gradient in every sweep. It gets `FINE_NODES`
for sums over a narrow barrier."""
_SWEEPS = 250
"""So many sweeps suffice, since a string need only find its valley. Training corrects the rest."""
_BEND_SIZES = (0.3, 0.6, 1.0, 2.0, 4.0, 8.0)
"""Bends have these sizes, in units of the distance between the starts. How far afield a route lies
is unknown, so they about double."""
_BEND_HARMONICS = 3
"""A bend sums this many sine waves, each half the size of the last, so that it is smooth but need
not be symmetric."""
_MOST_CIRCLES = 8
"""At most this many periodic coordinates are also tried the other way round, at a string each."""
_FIRST_RATE, _RATE_RANGE = 0.3, (1e-4, 2.0)
"""A node's rate of descent starts at the first value, and stays in the range. In thermal widths a
basin's curvature is 1, and descent on it is stable up to a rate of 2."""
_RATE_CUT, _RATE_GROWTH = 0.5, 1.2
"""A rate is cut if its slope has reversed, and grows if not, as in resilient backpropagation."""
_LONGEST_STEP = 0.3
"""A node descends by at most this share of the spacing, so that none passes its neighbour."""
_EARLY_TENSION, _LATE_TENSION = 0.3, 0.05
"""Tension pulls out loops and straightens strings where the energy is flat. It also cuts corners,
so it is slackened halfway. Above 0.5 it would be unstable."""
KEPT_WITHIN_KT = 5.0
"""A path is kept if its log resistance is within this of the best. A worse one carries under 1% as
much."""


def respace(strings: Array, nodes: int) -> Array:
    """Return strings[d, string, node] with so many nodes, equally spaced along each string."""
    spaced = np.empty((*strings.shape[:2], nodes))
    _respace(np.ascontiguousarray(strings), spaced)
    return spaced


@kernel
def _respace(strings: Array, spaced: Array) -> None:
    (d, count, old), new = strings.shape, spaced.shape[2]
    pieces, lefts, shares = np.empty(old - 1), np.empty(new, np.int64), np.empty(new)
    for string in range(count):
        pieces[:] = 0.0
        for axis in range(d):
            row = strings[axis, string]
            for i in range(old - 1):
                pieces[i] += (row[i + 1] - row[i]) ** 2
        length = 0.0
        for i in range(old - 1):
            pieces[i] = math.sqrt(pieces[i]) + 1e-12
            length += pieces[i]
        left, behind = 0, 0.0
        for i in range(new):
            mark = length * i / (new - 1)
            while left < old - 2 and behind + pieces[left] <= mark:
                left, behind = left + 1, behind + pieces[left]
            lefts[i], shares[i] = left, min((mark - behind) / pieces[left], 1.0)
        shares[-1], lefts[-1] = 1.0, old - 2
        for axis in range(d):
            row = strings[axis, string]
            for i in range(new):
                start = row[lefts[i]]
                spaced[axis, string, i] = start + shares[i] * (row[lefts[i] + 1] - start)


def _bent_lines(problem: Problem, widths: Array, bends: int, rng: np.random.Generator) -> Array:
    space, start, d = problem.space, problem.a.start, problem.dimension
    period, gap = space.periods, space.displacement(start, problem.b.start)
    gaps = [gap]
    for axis in np.flatnonzero(space.periodic)[
        :_MOST_CIRCLES
    ]:  # Each circle is also tried the other way round.
        gaps.append(gap - np.eye(d)[axis] * period * (1 if gap[axis] > 0 else -1))
    s = np.linspace(0, 1, _NODES)
    lines = [start[:, None] + each[:, None] * s for each in gaps]
    straight, root_mobility = len(lines), problem.dynamics.root_mobility
    span = np.linalg.norm(gap / root_mobility) * root_mobility[:, None]
    harmonics = np.arange(1, _BEND_HARMONICS + 1)[:, None]
    modes = np.sin(np.pi * harmonics * s) / 2 ** (harmonics - 1)
    for index in range(0 if d == 1 else len(_BEND_SIZES) * bends):
        size = _BEND_SIZES[index % len(_BEND_SIZES)] / np.sqrt(d)
        bend = rng.normal(size=(d, _BEND_HARMONICS)) @ modes
        lines.append(lines[index % straight] + size * span * bend)
    return np.stack(lines, axis=1) / widths[:, None, None]


@helper
def _keep_across(slopes: Array, strings: Array, index: int) -> None:
    """Keep only the part of a string's slopes that is normal to it, except at its ends. The tangent
    is taken uphill, which keeps the descent stable."""
    inner = range(1, strings.shape[2] - 1)
    rise, along, squared = np.zeros((3, strings.shape[2]))
    for axis in range(len(strings)):
        x, slope = strings[axis, index], slopes[axis, index]
        for i in inner:
            rise[i] += slope[i] * (x[i + 1] - x[i - 1])
    for axis in range(len(strings)):
        x, slope = strings[axis, index], slopes[axis, index]
        for i in inner:
            along[i] += slope[i] * _uphill(x, i, rise[i])
            squared[i] += _uphill(x, i, rise[i]) ** 2
    along /= squared + 1e-300
    for axis in range(len(strings)):
        x, slope = strings[axis, index], slopes[axis, index]
        for i in inner:
            slope[i] -= along[i] * _uphill(x, i, rise[i])


@helper
def _uphill(x: Array, node: int, rise: float) -> float:
    ahead, behind = x[node + 1] - x[node], x[node] - x[node - 1]
    return ahead if rise > 0 else behind


@kernel
def _descend(strings: Array, slopes: Array, previous: Array, rates: Array, tension: float) -> None:
    """Make one sweep in place. `previous` holds the slopes as the last sweep left them."""
    d, count, nodes = strings.shape
    for index in range(count):
        _keep_across(slopes, strings, index)
        (agreement, squared, steps, moves), spacing = np.zeros((4, nodes)), 0.0
        for axis in range(d):
            spacing += (strings[axis, index, 1] - strings[axis, index, 0]) ** 2
            for i in range(nodes):
                agreement[i] += slopes[axis, index, i] * previous[axis, index, i]
                squared[i] += slopes[axis, index, i] ** 2
        for i in range(nodes):
            rate = rates[index, i] * (_RATE_CUT if agreement[i] < 0 else _RATE_GROWTH)
            rate = rates[index, i] = min(max(rate, _RATE_RANGE[0]), _RATE_RANGE[1])
            longest = _LONGEST_STEP * math.sqrt(spacing) / (math.sqrt(squared[i]) + 1e-300)
            steps[i] = min(rate, longest)
        for axis in range(d):
            x, slope = strings[axis, index], slopes[axis, index]
            for i in range(1, nodes - 1):
                moves[i] = tension * (x[i - 1] - 2 * x[i] + x[i + 1]) - steps[i] * slope[i]
            for i in range(1, nodes - 1):
                x[i] += moves[i]


def _relax(problem: Problem, strings: Array, widths: Array, care: int) -> Array:
    space, scale = problem.space, widths[:, None, None]
    low, high = (
        np.where(space.periodic, side * np.inf, wall)[:, None, None] / scale
        for side, wall in ((-1, space.lower), (1, space.upper))
    )
    strings, sweeps = respace(strings, care * _NODES), care * _SWEEPS
    rate, previous = np.full(strings.shape[1:], _FIRST_RATE), np.zeros(strings.shape)
    for sweep in range(sweeps):
        strings = respace(
            np.clip(strings, low, high) if space.has_walls else strings, care * _NODES
        )
        slope = reduced_slopes(problem, (strings * scale).reshape(len(widths), -1), widths)
        slope = np.ascontiguousarray(slope).reshape(strings.shape)
        tension = _EARLY_TENSION if 2 * sweep < sweeps else _LATE_TENSION
        _descend(strings, slope, previous, rate, tension)
        previous = slope
    return np.clip(strings, low, high)


def _given_paths(problem: Problem, path: Array, widths: Array) -> Array:
    space, strings = problem.space, []
    for given in (np.column_stack([problem.a.start, path, problem.b.start]), *problem.detours):
        nodes = given.copy()
        for axis in np.flatnonzero(space.periodic):
            nodes[axis] = np.unwrap(nodes[axis], period=space.upper[axis] - space.lower[axis])
        strings.append(respace(nodes[:, None, :] / widths[:, None, None], FINE_NODES))
    return np.concatenate(strings, axis=1)


def find_strings(problem: Problem, widths: Array, bends: int, care: int = 1) -> Array:
    """Return the user's strings, or `bends` relaxed ones of each size. They have the shape (d,
    strings, nodes), and are in thermal widths.

    `care` multiplies their nodes and their sweeps. The bends are the same for every seed, since a
    problem may be refused for what they find."""
    with np.errstate(all="ignore"):
        if problem.path is None:
            lines = _bent_lines(problem, widths, bends, np.random.default_rng(care))
            return _relax(problem, lines, widths, care)
        return _given_paths(problem, problem.path, widths)


@np.errstate(all="ignore")
def _lowest_string(
    problem: Problem, start: Array, end: Array, widths: Array
) -> tuple[Array, float]:
    """Return the lowest of a few strings between two points, and beta V at its top."""
    a, b = (problem.space.fold(each[:, None])[:, 0] for each in (start, end))
    ends = replace(problem, a=replace(problem.a, start=a), b=replace(problem.b, start=b), path=None)
    strings = find_strings(ends, widths, 1)
    points = respace(strings, FINE_NODES) * widths[:, None, None]
    tops = np.nan_to_num(reduced_energy(problem, points), nan=np.inf).max(1)
    return strings[:, [tops.argmin()]], float(tops.min())


def lowest_pass(problem: Problem, start: Array, end: Array, widths: Array) -> float:
    """Return beta V at the top of the lowest of a few strings between two points."""
    return _lowest_string(problem, start, end, widths)[1]


@np.errstate(all="ignore")
def _way_past(problem: Problem, start: Array, end: Array, widths: Array, other: State) -> Array:
    """Return the lowest string between two points. If it has slid into the `other` state, a
    straight one that is nearly as low is better: a way to a basin through B shows q = 1 there."""
    lowest, top = _lowest_string(problem, start, end, widths)
    gap = problem.space.displacement(start, end) / widths
    straight = lowest[:, :, :1] + gap[:, None, None] * np.linspace(0, 1, lowest.shape[2])
    on_lowest, on_straight = (
        respace(each, FINE_NODES) * widths[:, None, None] for each in (lowest, straight)
    )
    has_slid = contains(other.region, problem.space.fold(on_lowest[:, 0])).any()
    is_low = reduced_energy(problem, on_straight).max() < top + KEPT_WITHIN_KT
    return straight if has_slid and is_low else lowest


def string_through(problem: Problem, basin: Array, widths: Array) -> Array:
    """Return a string from A to B that is held at the point basin[d], with shape (d, 1, nodes)."""
    there = _way_past(problem, problem.a.start, basin, widths, problem.b)
    on = _way_past(problem, basin, problem.b.start, widths, problem.a)
    # On a periodic coordinate, the first half may have ended at another image of the basin.
    return np.concatenate([there, on[:, :, 1:] + (there[:, :, -1:] - on[:, :, :1])], axis=2)
