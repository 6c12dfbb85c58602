"""This module writes a finished run's result, weighted samples, transition states and paths."""

import math
from typing import Any

import numpy as np

from parallel_ais import __version__
from parallel_ais.analysis.measures import potential_energy
from parallel_ais.arrays import Array
from parallel_ais.config.policy import Policy
from parallel_ais.estimation.checks.check import Finding
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.loop import force_calls
from parallel_ais.loop.phases.analysis import Analysis
from parallel_ais.loop.phases.state import Plan
from parallel_ais.movers.choice import force_kind
from parallel_ais.outputs import mechanism
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.notes import notes, signs_of_rough_q
from parallel_ais.outputs.slow_sides import write_slow_sides
from parallel_ais.outputs.tables import measured, write_table
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.store import storage
from parallel_ais.store.folder import RESULT, SAMPLES, TRANSITION_STATES, RunFolder
from parallel_ais.store.paths import write_paths

_NEEDING_B = "reactive_flux", "k_ba", "free_energy_difference", "passage_time_ba"
_AT_THE_END = "finished"
"""The samples' energies are charged to this account, which result.json calls `samples`."""


def describe_path(policy: Policy) -> str:
    return force_kind(policy.problem).describe(policy.python_calls)


def adapted_choices(policy: Policy, plan: Plan) -> dict[str, Any]:
    """Return the choices that a run may change as it learns."""
    return {
        "windows": plan.windows.count,
        "leapfrog_steps": plan.leapfrog,
        "moves": [1] * plan.windows.count,
        "hidden": None if policy.settings.network.module is not None else plan.hidden,
        "weights": len(plan.weights),
        "estimator": "residual" if plan.residual else "gradient",
    }


def _role_of_shots(analysis: Analysis) -> str:
    if not (analysis.shots and analysis.by_shots):
        return "none"
    return "excess" if analysis.shots.state.tight else "two-way"


def _passage_times(estimates: dict[str, tuple[float, float]]) -> dict[str, dict[str, float]]:
    """Return the mean times from an arrival in one state to the next arrival in the other."""
    rates = {way: estimates[f"k_{way}"] for way in ("ab", "ba") if f"k_{way}" in estimates}
    with np.errstate(all="ignore"):
        return {
            f"passage_time_{way}": {"value": np.divide(1, k), "stderr": np.divide(error, k) / k}
            for way, (k, error) in rates.items()
        }


def common_summary(
    policy: Policy, estimates: dict[str, tuple[float, float]], findings: list[Finding],
    accounts: force_calls.Accounts,
) -> dict[str, Any]:  # fmt: skip
    problem, settings = policy.problem, policy.settings
    return {
        **{name: {"value": v, "stderr": e} for name, (v, e) in estimates.items()},
        **_passage_times(estimates),
        **dict.fromkeys(_NEEDING_B if problem.b.absorbing else ()),
        "trusted": not findings,
        "warnings": [found.message for found in findings],
        "warning_codes": [found.code for found in findings],
        "quantities": list(estimates),
        "problem": problem.name,
        "objective": settings.objective.kind,
        "beta": problem.beta,
        "dynamics": "langevin" if problem.dynamics.inertial else "overdamped",
        "units": dict(problem.units),
        "seed": settings.run.seed,
        "version": __version__,
        "force_calls": {
            "samples" if name == _AT_THE_END else name: calls
            for name, calls in force_calls.in_order(accounts.force_calls).items()
        },
        "failed_force_calls": accounts.failed_calls,
    }


def _summary(policy: Policy, analysis: Analysis, paths: list[TransitionPath]) -> dict[str, Any]:
    choices, progress, plan = analysis.choices, analysis.progress, analysis.progress.plan
    return {
        **common_summary(policy, analysis.estimates, analysis.findings, progress),
        "notes": notes(policy, analysis),
        "rough_q": signs_of_rough_q(analysis),
        "method": {
            "path": describe_path(policy),
            **adapted_choices(policy, plan),
            "walkers": choices.walkers,
            "blocks": plan.windows.count * choices.walkers // choices.block_size,
            "groups": analysis.tally.shape[1],
            "heat": choices.tempering,
            "move": choices.move,
            "optimiser": choices.optimiser,
            "shots": _role_of_shots(analysis),
            "walker_steps": progress.walker_steps,
        },
        "mechanism": mechanism.summary(paths, plan.basins)
        if paths and plan.basins is not None
        else None,
        "diagnostics": analysis.figures,
        "windows": {**vars(plan.windows), "log_weights": analysis.equilibrium.log_weights},
        "free_energy_profile": analysis.profile(),
    }


def energies(policy: Policy, x: Array, accounts: force_calls.Accounts) -> dict[str, Array]:
    """Return the energies of x[n, d], unless there is no potential or the budget is spent.

    They are charged after the last checkpoint, so a longer estimate pays for them only once."""
    problem, budget = policy.problem, policy.settings.run.max_force_calls or math.inf
    is_too_dear = sum(accounts.force_calls.values()) + len(x) > budget
    if problem.potential.is_absent or not len(x) or is_too_dear:
        return {}
    before = problem.force_count.calls
    found = potential_energy(problem, x.T)
    accounts.force_calls[_AT_THE_END] = problem.force_count.calls - before
    return {"energy": found}


def write_samples(run: Run, samples: dict[str, Array], are_weighted: bool) -> None:
    """Write the samples with the solution at each, and the transition states among them."""
    problem, objective, folder = run.problem, run.objective, run.folder
    solution = objective.solution(np.ascontiguousarray(samples["x"].T))[0]
    named = {objective.solution_name: solution, "coordinates": np.array(problem.coordinates)}
    storage.write_arrays(folder / SAMPLES, samples | named)
    if objective.solution_name == "q" and are_weighted:
        states = run.transition_states()
        columns = [*zip(problem.coordinates, states.T, strict=True), ("q", run.q(states))]
        write_table(folder / TRANSITION_STATES, [*columns, *measured(run, states).items()])
        if isinstance(problem, Molecule):
            from parallel_ais.outputs.molecule_files import write_frames

            write_frames(folder / "transition_states", problem.topology, states, problem.invariant)


def write_summary(run: Run, summary: dict[str, Any], paths: list[TransitionPath]) -> None:
    if summary["mechanism"]:
        summary = summary | {"mechanism": mechanism.with_names(summary["mechanism"], run, paths)}
    storage.write_json(run.folder / RESULT, storage.plain(summary))


def write_results(
    folder: RunFolder, policy: Policy, analysis: Analysis, paths: list[TransitionPath]
) -> None:
    """result.json is written last, so the other files exist wherever it does."""
    problem, objective, progress = policy.problem, analysis.objective, analysis.progress
    samples = analysis.samples() | analysis.origins_of_samples()
    samples |= energies(policy, samples["x"], progress)
    progress.calls_so_far = sum(progress.force_calls.values())
    run = Run(folder, problem, policy.settings, objective)
    write_samples(run, samples, analysis.connected)
    if paths and (basins := analysis.progress.plan.basins) is not None:
        paths = mechanism.with_routes(paths, objective.model, basins)
    write_paths(folder, problem, paths)
    write_slow_sides(folder, problem, analysis.figures)
    write_summary(run, _summary(policy, analysis, paths), paths)
