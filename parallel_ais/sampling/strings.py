"""Strings from A to B, relaxed towards minimum energy paths (E, Ren and Vanden-Eijnden, 2007).

The straight line may cross a wall or miss the lowest pass, so a bundle of bent ones is relaxed.
Strings are indexed [coordinate, string, node], and measured in thermal widths.
"""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.scales import reduced_slopes

_NODES, FINE_NODES = 48, 384
"""Few to relax, which costs a gradient per node and sweep; more to sum over a narrow barrier."""
_SWEEPS = 250
"""A string need only find its valley: training corrects the rest."""
_BEND_SIZES = (0.3, 0.6, 1.0, 2.0, 4.0, 8.0)
"""In gaps between the starts. How far afield a route lies is unknown, so they about double."""
_BEND_HARMONICS = 3
"""Each has half the size of the last, so that a bend is smooth but need not be symmetric."""
_MOST_CIRCLES = 8
"""Periodic coordinates that are also tried the other way round. Each costs a string."""
_FIRST_RATE, _RATE_RANGE = 0.3, (1e-4, 2.0)
"""In thermal widths a basin's curvature is 1, and descent on it is stable up to a rate of 2."""
_RATE_CUT, _RATE_GROWTH = 0.5, 1.2
"""The usual factors of resilient backpropagation, for a slope that did and did not reverse."""
_LONGEST_STEP = 0.3
"""Of the spacing, so that no node passes its neighbour."""
_EARLY_TENSION, _LATE_TENSION = 0.3, 0.05
"""Tension pulls out loops and straightens strings where the energy is flat. It also cuts corners,
so it is slackened halfway. Above 0.5 it would be unstable."""


def respace(strings: Array, nodes: int) -> Array:
    """Equal spacing along each string of strings[d, string, node]."""
    pieces = np.linalg.norm(np.diff(strings, axis=2), axis=0) + 1e-12
    arc = np.pad(np.cumsum(pieces, axis=1), ((0, 0), (1, 0)))
    old, wanted = np.arange(arc.shape[1]), np.linspace(0, arc[:, -1], nodes, axis=1)
    at = np.array([np.interp(marks, row, old) for marks, row in zip(wanted, arc, strict=True)])
    left, which = np.minimum(at.astype(int), len(old) - 2), np.arange(len(arc))[:, None]
    start = strings[:, which, left]
    return start + (at - left) * (strings[:, which, left + 1] - start)


def _bent_lines(problem: Problem, widths: Array, bends: int, rng: np.random.Generator) -> Array:
    space, start, d = problem.space, problem.a.start, problem.dimension
    period, gap = space.periods, space.displacement(start, problem.b.start)
    gaps = [gap]
    for axis in np.flatnonzero(space.periodic)[
        :_MOST_CIRCLES
    ]:  # also the other way round each circle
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


def _across(slope: Array, strings: Array) -> Array:
    """The part of the slope that is normal to the string, by the uphill tangent: it is stable."""
    pieces = np.diff(strings, axis=2)
    ahead, behind = (np.pad(pieces, ((0, 0), (0, 0), pad), "edge") for pad in ((0, 1), (1, 0)))
    tangent = np.where((slope * (ahead + behind)).sum(0) > 0, ahead, behind)
    return slope - tangent * (slope * tangent).sum(0) / ((tangent**2).sum(0) + 1e-300)


def _relax(problem: Problem, strings: Array, widths: Array) -> Array:
    space, scale = problem.space, widths[:, None, None]
    low, high = (
        np.where(space.periodic, side * np.inf, wall)[:, None, None] / scale
        for side, wall in ((-1, space.lower), (1, space.upper))
    )
    rate, previous = np.full(strings.shape[1:], _FIRST_RATE), np.zeros_like(strings)
    for sweep in range(_SWEEPS):
        strings = respace(np.clip(strings, low, high), _NODES)
        slope = reduced_slopes(problem, (strings * scale).reshape(len(widths), -1), widths)
        slope = slope.reshape(strings.shape)
        slope = _across(slope, strings)
        overshot = (slope * previous).sum(0) < 0
        rate = np.clip(np.where(overshot, _RATE_CUT, _RATE_GROWTH) * rate, *_RATE_RANGE)
        previous = slope
        spacing = np.linalg.norm(strings[:, :, 1] - strings[:, :, 0], axis=0)[:, None]
        step = np.minimum(rate, _LONGEST_STEP * spacing / (np.linalg.norm(slope, axis=0) + 1e-300))
        tension = _EARLY_TENSION if 2 * sweep < _SWEEPS else _LATE_TENSION
        pull = tension * np.diff(strings, n=2, axis=2)
        strings[:, :, 1:-1] += pull - (step * slope)[:, :, 1:-1]
    return np.clip(strings, low, high)


def _given_paths(problem: Problem, path: Array, widths: Array) -> Array:
    space, strings = problem.space, []
    for given in (np.column_stack([problem.a.start, path, problem.b.start]), *problem.detours):
        nodes = given.copy()
        for axis in np.flatnonzero(space.periodic):
            nodes[axis] = np.unwrap(nodes[axis], period=space.upper[axis] - space.lower[axis])
        strings.append(respace(nodes[:, None, :] / widths[:, None, None], FINE_NODES))
    return np.concatenate(strings, axis=1)


def find_strings(problem: Problem, widths: Array, bends: int, rng: np.random.Generator) -> Array:
    """[d, string, node], in thermal widths: the user's, or `bends` relaxed ones of each size."""
    with np.errstate(all="ignore"):
        if problem.path is None:
            return _relax(problem, _bent_lines(problem, widths, bends, rng), widths)
        return _given_paths(problem, problem.path, widths)
