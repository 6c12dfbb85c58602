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


def _conduction(
    problem: Problem, x: Array, energy: Array, arc: Array
) -> tuple[Array, Array, Array]:
    """Return which nodes of x[d, path x node] are reactive, their logits, and log resistances."""
    in_a, in_b = (contains(s.region, x).reshape(energy.shape) for s in (problem.a, problem.b))
    # The reactive part runs from the last node in A to the next one in B.
    before = np.logical_or.accumulate(in_a[:, ::-1], axis=1)[:, ::-1]
    after = np.logical_or.accumulate(in_b & ~before, axis=1)
    resistance = np.where(before | after, -np.inf, energy + np.log(arc))
    behind = np.logaddexp.accumulate(resistance, axis=1)
    ahead = np.logaddexp.accumulate(resistance[:, ::-1], axis=1)[:, ::-1]
    total = np.where(np.isfinite(behind[:, -1] + energy.max(1)), behind[:, -1], np.inf)
    return ~(before | after), behind - ahead, total


def best_paths(problem: Problem, strings: Array, widths: Array) -> Paths:
    """Return those of strings[d, string, node] that conduct best at the problem's temperature."""
    with np.errstate(all="ignore"):
        points = respace(strings, FINE_NODES) * widths[:, None, None]
        energy = reduced_energy(problem, points)
        tangents = np.gradient(points, axis=2)
        arc = np.linalg.norm(tangents / problem.dynamics.root_mobility[:, None, None], axis=0)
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
