"""The first paths from A to B are all distinct strings that conduct about as well as the best.

A path's resistance is the integral of exp(beta V) along it, and the share of that which lies behind
a node is the 1-D committor there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains
from parallel_ais.sampling.scales import reduced_energy
from parallel_ais.sampling.strings import FINE_NODES, KEPT_WITHIN_KT, respace

_SEARCHED_WITHIN_KT = 10.0
"""Basins are sought on strings within this margin of log resistance, because rough ground can
make a string's route look worse."""
_SAME_CROSSING = 0.05
"""Two strings are taken to cross by the same pass if their log resistances are within this."""
SAME_PLACE = 2
"""Points within this many thermal widths count as one place, since walkers cover such a gap."""
_MOST_PATHS = 16
"""At most this many paths are kept, so that each gets some of the first samples and walkers."""


@dataclass(frozen=True)
class Paths:
    """Arrays are indexed [path, node], with a leading coordinate axis where they are vectors."""

    points: Array
    tangents: Array
    energy: Array
    """This is beta V, measured from the lowest value on any path."""
    logit: Array
    """This is the logit of the 1-D committor along each path. It is infinite inside the states."""
    share: Array
    """Each path carries this share of the conductance, so the shape is (paths,)."""
    length: float
    """The best path has this length, in the metric of the mobility."""
    find_deepest_basin: Callable[[], float]
    """This returns the depth in kT of the deepest basin between the states on any good string."""


def _distinct_good_paths(strings: Array, log_resistance: Array) -> list[int]:
    kept: list[int] = []
    for index in np.argsort(log_resistance, kind="stable").tolist():
        gaps = np.linalg.norm(strings[:, kept] - strings[:, [index]], axis=0).max(axis=1)
        if log_resistance[index] < log_resistance.min() + KEPT_WITHIN_KT and np.all(
            gaps > SAME_PLACE
        ):
            kept.append(index)
    return kept[:_MOST_PATHS]


def _deepest_basin(strings: Array, energy: Array, log_resistance: Array) -> float:
    """Return the deepest basin's depth in kT. energy[string, node] is beta V, and is minus infinity
    outside a string's reactive part.

    On rough ground one string may miss the lowest way out, so all through a basin are consulted.
    """
    behind = np.maximum.accumulate(energy, axis=1)
    ahead = np.maximum.accumulate(energy[:, ::-1], axis=1)[:, ::-1]
    rims = np.minimum(np.minimum(behind, ahead), energy[np.argmin(log_resistance)].max())
    reactive, depths = np.isfinite(energy), [0.0]
    for index in np.flatnonzero(log_resistance < log_resistance.min() + _SEARCHED_WITHIN_KT):
        nodes = np.flatnonzero(reactive[index])
        bottom = nodes[np.argmax(rims[index, nodes] - energy[index, nodes])]
        nearby = reactive & (
            np.linalg.norm(strings - strings[:, [[index]], [[bottom]]], axis=0) < SAME_PLACE
        )
        depths.append(rims[nearby].min() - energy[index, bottom])
    return float(max(depths))


def _outside_the_crossing(in_a: Array, in_b: Array) -> tuple[Array, Array]:
    """Mark the nodes[string, node] before and after the reactive part, which runs from the last
    node in A to the next one in B."""
    before = np.logical_or.accumulate(in_a[:, ::-1], axis=1)[:, ::-1]
    return before, np.logical_or.accumulate(in_b & ~before, axis=1)


def _conduction(
    problem: Problem, x: Array, energy: Array, arc: Array
) -> tuple[Array, Array, Array]:
    """Return which nodes of x[d, path x node] are reactive, their logits, and log resistances."""
    in_a, in_b = (contains(s.region, x).reshape(energy.shape) for s in (problem.a, problem.b))
    before, after = _outside_the_crossing(in_a, in_b)
    resistance = np.where(before | after, -np.inf, energy + np.log(arc))
    behind = np.logaddexp.accumulate(resistance, axis=1)
    ahead = np.logaddexp.accumulate(resistance[:, ::-1], axis=1)[:, ::-1]
    total = np.where(np.isfinite(behind[:, -1] + energy.max(1)), behind[:, -1], np.inf)
    return ~(before | after), behind - ahead, total


def _traced(problem: Problem, points: Array) -> tuple[Array, Array, Array]:
    """Return the energies, tangents and lengths of arc at points[d, string, node]."""
    tangents = np.gradient(points, axis=2)
    arc = np.linalg.norm(tangents / problem.dynamics.root_mobility[:, None, None], axis=0)
    return reduced_energy(problem, points), tangents, arc


@np.errstate(all="ignore")
def without_loops(problem: Problem, strings: Array, widths: Array) -> Array:
    """Drop each of strings[d, string, node] that crosses over and comes back, if another makes its
    last crossing without such a loop.

    Relaxing cannot pull a loop off a hill. Its nodes would teach the first network the q of one
    state beside the other."""
    if problem.particles:  # Their states have copies, so the starts do not tell the sides apart.
        return strings
    points = respace(strings, FINE_NODES) * widths[:, None, None]
    x, shape = problem.space.fold(points.reshape(len(points), -1)), points.shape[1:]
    in_a, in_b = (contains(s.region, x).reshape(shape) for s in (problem.a, problem.b))
    to_a, to_b = (
        np.linalg.norm(problem.space.displacement(s.start, x.T) / widths, axis=1).reshape(shape)
        for s in (problem.a, problem.b)
    )
    before, after = _outside_the_crossing(in_a, in_b)
    loops = ((before & ~in_a & (to_b < to_a)) | (after & ~in_b & (to_a < to_b))).any(1)
    if not loops.any():
        return strings
    energy, _, arc = _traced(problem, points)
    resistance = _conduction(problem, x, energy, arc)[2]
    has_a_twin = (np.abs(resistance[:, None] - resistance[~loops]) < _SAME_CROSSING).any(1)
    return np.ascontiguousarray(strings[:, ~(loops & has_a_twin)])


def best_paths(problem: Problem, strings: Array, widths: Array) -> Paths:
    """Return those of strings[d, string, node] that conduct best at the problem's temperature."""
    with np.errstate(all="ignore"):
        points = respace(strings, FINE_NODES) * widths[:, None, None]
        energy, tangents, arc = _traced(problem, points)
        folded = problem.space.fold(points.reshape(len(points), -1))
        reactive, logit, total = _conduction(problem, folded, energy, arc)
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
            points / widths[:, None, None], np.where(reactive, energy, -np.inf), total
        ),
    )
