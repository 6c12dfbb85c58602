"""A run begins from first paths, points around them, and places for the first walkers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.problem import check_problem
from parallel_ais.config.policy import Policy
from parallel_ais.errors import InputError
from parallel_ais.loop.hidden_wells import scout
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.first_path import SAME_PLACE, Paths, best_paths, without_loops
from parallel_ais.sampling.scales import thermal_widths
from parallel_ais.sampling.strings import FINE_NODES, find_strings, respace, string_through
from parallel_ais.sampling.wells import Wells
from parallel_ais.training import first_fit

HIGHEST_BARRIER = 600
"""No barrier may be higher, in kT, since exp(-700) is about the least that float64 holds."""
_CARES, _DOUBTFUL, _LOWER = (1, 2, 4, 8), 60.0, 0.8
"""The first are the factors on a string's nodes. A barrier above the second, in kT, is never
crossed, so it is looked at again. It is believed once a finer look leaves over the third share."""


@dataclass(frozen=True)
class Beginning:
    paths: Paths
    widths: Array
    cloud: Array
    """These points lie around the paths, and have shape (d, n)."""
    nodes: tuple[Array, Array]
    """These index the path and the node that each point of the cloud belongs to."""
    temperatures: dict[str, Any]
    lowest_energy: float
    seats: Array
    """Walkers may start at the columns of this array, which has shape (d, n)."""
    log_odds: Array
    """These are the log odds of each seat, chosen so that no path is left out altogether."""
    held_out: tuple[Array, tuple[Array, Array]]
    """The first fit is tested on this second cloud, with its nodes."""
    wells: Wells


def from_strings(policy: Policy, rng: np.random.Generator) -> Beginning:
    problem = policy.problem
    survey = check_problem(problem)
    policy.refuse_the_impossible()
    widths = thermal_widths(problem)
    strings, paths = _first_paths(problem, widths, policy.strings_per_bend())
    wells = scout(policy, widths)
    if missed := _through_missed_basins(problem, wells, paths, widths):
        strings = np.concatenate([respace(s, FINE_NODES) for s in (strings, *missed)], axis=1)
        paths = best_paths(problem, strings, widths)
    temperatures = policy.temperatures(paths, survey)
    if (annealing := temperatures["anneal_from"]) > 1:
        paths = best_paths(replace(problem, beta=problem.beta / annealing), strings, widths)
    (cloud, nodes), held_out = (
        first_fit.cloud_around(problem, paths, widths * np.sqrt(annealing), source)
        for source in (rng, *rng.spawn(1))
    )
    seats = problem.space.with_exact_bonds(paths.points.reshape(problem.dimension, -1))
    heights = paths.energy - paths.energy.max(axis=1, keepdims=True)
    log_odds = (0.5 * np.log(paths.share)[:, None] - 0.5 * heights).ravel()
    lowest = float(np.nanmin(problem.potential.field(seats)[0]))
    return Beginning(
        paths, widths, cloud, nodes, temperatures, lowest, seats, log_odds, held_out, wells
    )


def _first_paths(problem: Problem, widths: Array, bends: int) -> tuple[Array, Paths]:
    """A coarse string cuts the corners of a winding valley, and so meets a barrier that is none.
    Finer ones are tried for as long as they find a much lower way."""
    best: tuple[Array, Paths] | None = None
    height = np.inf
    for care in _CARES:
        strings = without_loops(problem, find_strings(problem, widths, bends, care), widths)
        paths, before = best_paths(problem, strings, widths), height
        if paths.energy[0].max() < height:
            best, height = (strings, paths), paths.energy[0].max()
        is_settled = HIGHEST_BARRIER >= height > _LOWER * before
        if problem.path is not None or height < _DOUBTFUL or is_settled:
            break
    if best is None or (problem.path is None and height > HIGHEST_BARRIER):
        raise InputError(
            f"The lowest barrier found is {height:.3g} kT, and rates below "
            f"exp(-{HIGHEST_BARRIER}) cannot be represented. Check system.beta, and that the "
            "potential has the right units and a lower bound, or give a lower route as system.path."
        )
    return best


def _through_missed_basins(
    problem: Problem, wells: Wells, paths: Paths, widths: Array
) -> list[Array]:
    """Return a string through each basin that scouts have found and that no first path visits.

    In many dimensions a random bend rarely leads there. The first network would then know nothing
    of the basin, and windows on the barrier could slide into it."""
    points = paths.points.reshape(problem.dimension, -1).T
    return [
        string_through(problem, basin, widths)
        for basin in (wells.basins if problem.path is None else ())
        if np.linalg.norm(problem.space.displacement(basin, points) / widths, axis=1).min()
        > SAME_PLACE
    ]
