"""First paths from A to B, and the scales that they reveal.

The straight line may cross a wall or miss the lowest pass, so a bundle of bent strings is relaxed
(E, Ren and Vanden-Eijnden, 2007) and all that conduct about as well as the best are kept. Lengths
are measured in thermal widths and energies in kT, so units and offsets have no effect.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains

_NODES, _FINE_NODES, _RELAXATIONS = 48, 384, 250
_BEND_SIZES = (0.3, 0.6, 1.0, 2.0, 4.0, 8.0)
_KEPT_WITHIN_KT = 5.0


@dataclass(frozen=True)
class Paths:
    """Arrays are indexed [path, node], with a leading coordinate axis where they are vectors."""

    points: Array
    tangents: Array
    energy: Array
    """beta V, above the lowest on any path."""
    logit: Array
    """The logit of the 1-D committor along each path; infinite inside the states."""
    share: Array
    """Of the conductance, per path."""
    length: float
    """Of the best path, in the metric of the mobility."""
    find_deepest_basin: Callable[[], float]
    """Its depth in kT, of those between the states on any string that comes close to the best."""


def reduced_energy(problem: Problem, x: Array) -> Array:
    """beta V at x[d, ...], with infinity where it is undefined."""
    energy = problem.potential.field(problem.space.fold(x.reshape(len(x), -1)))[0]
    return np.where(np.isfinite(energy), problem.beta * energy, np.inf).reshape(x.shape[1:])


def thermal_widths(problem: Problem) -> Array:
    """Per coordinate, how far from the starts the energy has risen by kT/2, by bisection."""
    d, gap = problem.dimension, problem.b.start - problem.a.start
    root_mobility = problem.dynamics.root_mobility
    reach = 30 * root_mobility * np.linalg.norm(gap / root_mobility)
    reach = np.minimum(reach, (problem.space.upper - problem.space.lower) / 4)
    widths = []
    for start in (problem.a.start[:, None], problem.b.start[:, None]):
        base = reduced_energy(problem, start)

        def risen(distance: Array, start: Array = start, base: Array = base) -> Array:
            sides = [reduced_energy(problem, start + s * np.diag(distance)) for s in (1, -1)]
            return (sides[0] + sides[1]) / 2 - base > 0.5

        # Outwards first, so that the nearest wall is found and not one beyond the next basin.
        far = reach * 2.0**-24
        for _ in range(24):
            far = np.where(risen(far), far, 2 * far)
        near = far / 2
        for _ in range(6):
            middle = np.sqrt(near * far)
            near, far = np.where(risen(middle), (near, middle), (middle, far))
        widths.append(far)
    return np.sqrt(widths[0] * widths[1]).reshape(d)


def stiffness_ratio(problem: Problem, widths: Array) -> float:
    """The highest frequency at A's start over the lowest, with each coordinate in its own width."""
    shifts, start = np.diag(1e-2 * widths), problem.a.start[:, None]
    hessian = _slopes(problem, start + shifts, widths) - _slopes(problem, start - shifts, widths)
    curvatures = np.abs(np.linalg.eigvalsh(hessian + hessian.T))
    bound = curvatures[curvatures > 1e-5 * curvatures.max()]  # free motions set no scale
    return float(np.sqrt(bound.max() / bound.min())) if len(bound) else 1.0


def _respace(strings: Array, nodes: int) -> Array:
    """Equal spacing along each string of strings[d, string, node]."""
    pieces = np.linalg.norm(np.diff(strings, axis=2), axis=0) + 1e-12
    arc = np.pad(np.cumsum(pieces, axis=1), ((0, 0), (1, 0)))
    old = np.arange(arc.shape[1])
    at = np.array([np.interp(np.linspace(0, row[-1], nodes), row, old) for row in arc])
    left, which = np.minimum(at.astype(int), len(old) - 2), np.arange(len(arc))[:, None]
    start = strings[:, which, left]
    return start + (at - left) * (strings[:, which, left + 1] - start)


def _bent_lines(problem: Problem, widths: Array, bends: int, rng: np.random.Generator) -> Array:
    space, start, d = problem.space, problem.a.start, problem.dimension
    period, gap = space.periods, space.displacement(start, problem.b.start)
    gaps = [gap]
    for axis in np.flatnonzero(space.periodic)[:8]:  # also the other way round each circle
        gaps.append(gap - np.eye(d)[axis] * period * (1 if gap[axis] > 0 else -1))
    s = np.linspace(0, 1, _NODES)
    lines = [start[:, None] + each[:, None] * s for each in gaps]
    straight, root_mobility = len(lines), problem.dynamics.root_mobility
    span = np.linalg.norm(gap / root_mobility) * root_mobility[:, None]
    modes = np.sin(np.pi * np.arange(1, 4)[:, None] * s) / np.array([[1], [2], [4]])
    for index in range(0 if d == 1 else len(_BEND_SIZES) * bends):
        size = _BEND_SIZES[index % len(_BEND_SIZES)] / np.sqrt(d)
        lines.append(lines[index % straight] + size * span * (rng.normal(size=(d, 3)) @ modes))
    return np.stack(lines, axis=1) / widths[:, None, None]


def _slopes(problem: Problem, x: Array, widths: Array) -> Array:
    """The gradient of beta V at x[d, n], per thermal width."""
    if problem.potential.has_gradient:
        slope = problem.beta * problem.potential.field(problem.space.fold(x))[1] * widths[:, None]
    else:
        shifts = np.diag(1e-4 * widths)[:, :, None]
        ends = [[reduced_energy(problem, x + s * shift) for shift in shifts] for s in (1, -1)]
        slope = (np.array(ends[0]) - np.array(ends[1])) / 2e-4
    return np.clip(np.nan_to_num(slope), -1e100, 1e100)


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
    rate, previous = np.full(strings.shape[1:], 0.3), np.zeros_like(strings)
    for sweep in range(_RELAXATIONS):
        strings = _respace(np.clip(strings, low, high), _NODES)
        slope = _slopes(problem, (strings * scale).reshape(len(widths), -1), widths)
        slope = slope.reshape(strings.shape)
        slope = _across(slope, strings)
        overshot = (slope * previous).sum(0) < 0
        rate, previous = np.clip(np.where(overshot, 0.5, 1.2) * rate, 1e-4, 2.0), slope
        spacing = np.linalg.norm(strings[:, :, 1] - strings[:, :, 0], axis=0)[:, None]
        step = np.minimum(rate, 0.3 * spacing / (np.linalg.norm(slope, axis=0) + 1e-300))
        # Tension pulls out loops and straightens strings where the energy is flat.
        tension = (0.3 if 2 * sweep < _RELAXATIONS else 0.05) * np.diff(strings, n=2, axis=2)
        strings[:, :, 1:-1] += tension - (step * slope)[:, :, 1:-1]
    return np.clip(strings, low, high)


def _given_paths(problem: Problem, path: Array, widths: Array) -> Array:
    space, strings = problem.space, []
    for given in (np.column_stack([problem.a.start, path, problem.b.start]), *problem.detours):
        nodes = given.copy()
        for axis in np.flatnonzero(space.periodic):
            nodes[axis] = np.unwrap(nodes[axis], period=space.upper[axis] - space.lower[axis])
        strings.append(_respace(nodes[:, None, :] / widths[:, None, None], _FINE_NODES))
    return np.concatenate(strings, axis=1)


def _distinct_good_paths(strings: Array, log_resistance: Array) -> list[int]:
    kept: list[int] = []
    for index in np.argsort(log_resistance, kind="stable").tolist():
        gaps = np.linalg.norm(strings[:, kept] - strings[:, [index]], axis=0).max(axis=1)
        if log_resistance[index] < log_resistance.min() + _KEPT_WITHIN_KT and np.all(gaps > 2):
            kept.append(index)
    return kept[:16]


def _deepest_basin(strings: Array, energy: Array, log_resistance: Array) -> float:
    """From beta V at [string, node], which is minus infinity outside a string's reactive part.

    On rough ground one string may miss the lowest way out, so all through a basin are consulted.
    """
    behind = np.maximum.accumulate(energy, axis=1)
    ahead = np.maximum.accumulate(energy[:, ::-1], axis=1)[:, ::-1]
    rims = np.minimum(np.minimum(behind, ahead), energy[np.argmin(log_resistance)].max())
    reactive, depths = np.isfinite(energy), [0.0]
    for index in np.flatnonzero(log_resistance < log_resistance.min() + 2 * _KEPT_WITHIN_KT):
        nodes = np.flatnonzero(reactive[index])
        bottom = nodes[np.argmax(rims[index, nodes] - energy[index, nodes])]
        nearby = reactive & (
            np.linalg.norm(strings - strings[:, [[index]], [[bottom]]], axis=0) < 2
        )
        depths.append(rims[nearby].min() - energy[index, bottom])
    return float(max(depths))


def find_strings(problem: Problem, widths: Array, bends: int, rng: np.random.Generator) -> Array:
    """[d, string, node], in thermal widths: the user's, or `bends` relaxed ones of each size."""
    with np.errstate(all="ignore"):
        if problem.path is None:
            return _relax(problem, _bent_lines(problem, widths, bends, rng), widths)
        return _given_paths(problem, problem.path, widths)


def best_paths(problem: Problem, strings: Array, widths: Array) -> Paths:
    """The strings that conduct best at the problem's temperature."""
    with np.errstate(all="ignore"):
        points = _respace(strings, _FINE_NODES) * widths[:, None, None]
        energy = reduced_energy(problem, points)
        tangents = np.gradient(points, axis=2)
        arc = np.linalg.norm(tangents / problem.dynamics.root_mobility[:, None, None], axis=0)
        folded = problem.space.fold(points.reshape(len(points), -1))
        in_a, in_b = (
            contains(state.region, folded).reshape(energy.shape) for state in (problem.a, problem.b)
        )
        # The reactive part runs from the last node in A to the next one in B.
        before = np.logical_or.accumulate(in_a[:, ::-1], axis=1)[:, ::-1]
        after = np.logical_or.accumulate(in_b & ~before, axis=1)
        resistance = np.where(before | after, -np.inf, energy + np.log(arc))
        behind = np.logaddexp.accumulate(resistance, axis=1)
        ahead = np.logaddexp.accumulate(resistance[:, ::-1], axis=1)[:, ::-1]
        total = np.where(np.isfinite(behind[:, -1] + energy.max(1)), behind[:, -1], np.inf)
        logit = behind - ahead
    if not np.isfinite(total.min()):
        raise InputError(
            "No path from A to B was found on which the energy stays finite and that leaves one "
            "state before it enters the other. Give one as system.path, and keep the states apart."
        )
    kept = _distinct_good_paths(strings, total)
    return Paths(
        folded.reshape(points.shape)[:, kept],
        tangents[:, kept],
        energy[kept] - energy[kept].min(),
        logit[kept],
        np.exp(-total[kept] - logsumexp(-total[kept])),
        float(arc[kept[0]].sum()),
        lambda: _deepest_basin(
            points / widths[:, None, None], np.where(before | after, -np.inf, energy), total
        ),
    )
