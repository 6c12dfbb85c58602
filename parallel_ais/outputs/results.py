"""The files of a finished run: result, weighted samples and transition states."""

import io
from typing import Any

import numpy as np

from parallel_ais import __version__
from parallel_ais.arrays import Array
from parallel_ais.config.policy import Policy
from parallel_ais.engine.analysis import Analysis
from parallel_ais.engine.lagrangians import NOTES
from parallel_ais.engine.state import Plan
from parallel_ais.outputs.finished import Run
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.store import storage
from parallel_ais.store.folder import RESULT, SAMPLES, TRANSITION_STATES, RunFolder


def describe_path(policy: Policy) -> str:
    reasons = policy.python_calls
    if not reasons:
        return "Compiled path: the potential and the network run as machine code."
    verb = "is" if len(reasons) == 1 else "are"
    return f"Batched path: {' and '.join(reasons)} {verb} called through Python, a block at a time."


def adapted_choices(policy: Policy, plan: Plan) -> dict[str, Any]:
    """Those that a run may change as it learns."""
    return {
        "windows": plan.windows.count,
        "leapfrog_steps": plan.leapfrog,
        "hidden": None if policy.settings.network.module is not None else plan.hidden,
        "weights": len(plan.weights),
        "estimator": "residual" if plan.residual else "gradient",
    }


def _notes(policy: Policy, analysis: Analysis) -> list[str]:
    notes = list(policy.problem.notes)
    if policy.settings.objective.kind in NOTES:
        notes.append(NOTES[policy.settings.objective.kind])
    goal = policy.goal().relative_error
    if analysis.relative_error > goal:
        notes.append(
            f"The estimate ended at a relative error of {analysis.relative_error:.1%}, short of "
            f"the goal of {goal:.1%}. To go on, resume with a larger estimate.max_steps or "
            "estimate.time."
        )
    if depth := analysis.choices.basin_depth:
        notes.append(
            f"A third basin, {depth:.0f} kT deep, lies between A and B. The network was kept small "
            "for it, so on a rough potential the rates may be 10% too high: run `validate`."
        )
    rejected = analysis.figures["non_finite_proposals"]
    # A diverging trajectory ends at a non-finite energy too, which is no news.
    if rejected and (analysis.figures["wall_hits"] or analysis.choices.move == "random-walk"):
        notes.append(
            f"{rejected:.0f} proposed moves had a non-finite energy and were rejected. That "
            "is harmless where it is high nearby; elsewhere such places act as hard walls."
        )
    return notes


def _summary(policy: Policy, analysis: Analysis) -> dict[str, Any]:
    problem, settings = policy.problem, policy.settings
    choices, progress, plan = analysis.choices, analysis.progress, analysis.progress.plan
    return {
        **{name: {"value": v, "stderr": e} for name, (v, e) in analysis.estimates.items()},
        "trusted": not analysis.findings,
        "warnings": [found.message for found in analysis.findings],
        "warning_codes": [found.code for found in analysis.findings],
        "notes": _notes(policy, analysis),
        "quantities": list(analysis.estimates),
        "problem": problem.name,
        "objective": settings.objective.kind,
        "beta": problem.beta,
        "units": dict(problem.units),
        "seed": settings.run.seed,
        "version": __version__,
        "method": {
            "path": describe_path(policy),
            **adapted_choices(policy, plan),
            "walkers": choices.walkers,
            "blocks": plan.windows.count * choices.walkers // choices.block_size,
            "groups": analysis.tally.shape[1],
            "heat": choices.tempering,
            "move": choices.move,
            "optimiser": choices.optimiser,
            "walker_steps": progress.walker_steps,
        },
        "diagnostics": analysis.figures,
        "windows": {**vars(plan.windows), "log_weights": analysis.equilibrium.log_weights},
        "free_energy_profile": analysis.profile(),
    }


def _write_table(folder: RunFolder, names: list[str], rows: Array) -> None:
    text = io.BytesIO()
    np.savetxt(text, rows, "%.10g", ",", header=",".join(names), comments="")
    storage.write_bytes(folder / TRANSITION_STATES, text.getvalue())


def write_results(folder: RunFolder, policy: Policy, analysis: Analysis) -> None:
    """result.json comes last: where it exists, so does the rest."""
    problem, objective = policy.problem, analysis.objective
    samples = analysis.samples()
    solution = objective.solution(np.ascontiguousarray(samples["x"].T))[0]
    samples |= {objective.solution_name: solution, "coordinates": np.array(problem.coordinates)}
    storage.write_arrays(folder / SAMPLES, samples)
    if objective.solution_name == "q" and analysis.connected:
        run = Run(folder, problem, policy.settings, objective)
        states = run.transition_states()
        _write_table(folder, [*problem.coordinates, "q"], np.column_stack([states, run.q(states)]))
        if isinstance(problem, Molecule):
            from parallel_ais.outputs.molecule_files import write_molecule_files

            write_molecule_files(run, problem.topology)
    storage.write_json(folder / RESULT, storage.plain(_summary(policy, analysis)))
