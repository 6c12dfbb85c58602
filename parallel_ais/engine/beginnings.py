"""What a run begins from: first paths, points around them, and places for the first walkers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.problem import check_problem
from parallel_ais.config.policy import Policy
from parallel_ais.errors import InputError
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.first_path import Paths, best_paths
from parallel_ais.sampling.scales import thermal_widths
from parallel_ais.sampling.strings import find_strings
from parallel_ais.training import first_fit

HIGHEST_BARRIER = 600
"""In kT: exp(-700) is the least that float64 holds."""


@dataclass(frozen=True)
class Beginning:
    paths: Paths
    widths: Array
    cloud: Array
    """Points around the paths, (d, n)."""
    nodes: tuple[Array, Array]
    """The path and the node that each belongs to."""
    temperatures: dict[str, Any]
    lowest_energy: float
    seats: Array
    """Where walkers may start: the columns of x[d, n]."""
    log_odds: Array
    """Of each seat, with no path left out altogether."""
    held_out: tuple[Array, tuple[Array, Array]]
    """Another cloud with its nodes, to test the first fit on."""


def from_strings(policy: Policy, rng: np.random.Generator) -> Beginning:
    problem = policy.problem
    survey = check_problem(problem)
    policy.refuse_the_impossible()
    widths = thermal_widths(problem)
    strings = find_strings(problem, widths, policy.strings_per_bend(), rng)
    paths = best_paths(problem, strings, widths)
    _refuse_a_barrier_beyond_reach(problem, paths)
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
    return Beginning(paths, widths, cloud, nodes, temperatures, lowest, seats, log_odds, held_out)


def _refuse_a_barrier_beyond_reach(problem: Problem, paths: Paths) -> None:
    if problem.path is None and paths.energy[0].max() > HIGHEST_BARRIER:
        raise InputError(
            f"The lowest barrier found is {paths.energy[0].max():.3g} kT, and rates below "
            f"exp(-{HIGHEST_BARRIER}) cannot be represented. Check system.beta, and that the "
            "potential has the right units and a lower bound, or give a lower route as system.path."
        )
