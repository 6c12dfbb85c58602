"""What a run begins from: first paths, points around them, and places for the first walkers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.molecule import check_external
from parallel_ais.assembly.checks.problem import check_problem
from parallel_ais.config.engine_policy import EnginePolicy
from parallel_ais.config.policy import Policy
from parallel_ais.errors import InputError, in_words
from parallel_ais.problems.molecules.molecule import Molecule, changed_geometry
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.external import move, steering
from parallel_ais.sampling.external.guides import guides_by_route
from parallel_ais.sampling.first_path import Paths, best_paths
from parallel_ais.sampling.scales import thermal_widths
from parallel_ais.sampling.strings import find_strings
from parallel_ais.training import first_fit

HIGHEST_BARRIER = 600
"""In kT: exp(-700) is the least that float64 holds."""
_TIMED_STEPS = 8
"""Few enough to be over in seconds for a large system on a CPU."""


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
    """Where walkers may start: columns of x, above an engine's state if there is one."""
    log_odds: Array
    """Of each seat, with no path left out altogether."""
    held_out: tuple[Array, tuple[Array, Array]] | None = None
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


def from_steering(
    policy: EnginePolicy, rng: np.random.Generator, say: Callable[[str], None]
) -> Beginning:
    problem, external = policy.problem, policy.problem.external
    assert external is not None and isinstance(problem, Molecule)
    check_external(problem)
    policy.refuse_the_impossible()
    engine, routes = external.engine, guides_by_route(problem)
    engine.seed(int(rng.integers(2**62)))
    engine.start(external.start)
    started, state = time.perf_counter(), engine.save()
    engine.advance(_TIMED_STEPS, problem.dynamics.friction)
    external.watched()  # a GPU has finished only once it is asked for something
    step = (time.perf_counter() - started) / _TIMED_STEPS
    engine.load(state)
    say(
        f"A step of {external.atoms} atoms takes {in_words(step)} in {external.name}. Set-up will "
        f"take about {in_words(step * len(routes) * steering.STEPS_PER_ROUTE)}, and the whole run "
        f"at least {in_words(step * policy.fewest_engine_steps())}, shared among the ranks."
    )
    found = steering.steer(problem, routes)
    if sentence := changed_geometry(problem, found.paths.points.reshape(problem.dimension, -1)):
        raise InputError(
            f"Steering changed the molecule. {sentence} Write the conditions on what should change."
        )
    return Beginning(
        found.paths, move.widths_of(problem), found.cloud, found.nodes,
        {"tempering": 1.0, "anneal_from": 1.0, "basin_depth": 0.0}, 0.0, found.walkers,
        0.5 * np.log(found.paths.share)[found.path_of_walker],
    )  # fmt: skip
