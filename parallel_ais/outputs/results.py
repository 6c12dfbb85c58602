"""The files of a finished run: result, weighted samples and transition states."""

import io
from typing import Any

import numpy as np

from parallel_ais import __version__
from parallel_ais.arrays import Array
from parallel_ais.config import policy
from parallel_ais.config.settings import Settings
from parallel_ais.engine.analysis import Analysis
from parallel_ais.engine.director import Director
from parallel_ais.engine.lagrangians import NOTES
from parallel_ais.outputs.finished import Run
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.store import storage
from parallel_ais.store.folder import RESULT, SAMPLES, TRANSITION_STATES, RunFolder


def describe_path(problem: Problem, settings: Settings) -> str:
    reasons = policy.reasons_for_python(problem, settings)
    if not reasons:
        return "Compiled path: the potential and the network run as machine code."
    verb = "is" if len(reasons) == 1 else "are"
    return f"Batched path: {' and '.join(reasons)} {verb} called through Python, a block at a time."


def _notes(director: Director, analysis: Analysis) -> list[str]:
    ensemble, notes = director.ensemble, list(director.ensemble.problem.notes)
    if ensemble.settings.objective.kind in NOTES:
        notes.append(NOTES[ensemble.settings.objective.kind])
    goal = policy.estimate_goal(ensemble.problem, ensemble.settings)[0]
    if analysis.relative_error > goal:
        notes.append(
            f"The estimate ended at a relative error of {analysis.relative_error:.1%}, short of "
            f"the goal of {goal:.1%}. To go on, resume with a larger estimate.max_steps or "
            "estimate.time."
        )
    if depth := director.progress.training.get("deep_basin"):
        notes.append(
            f"A third basin, {depth:.0f} kT deep, lies between A and B. The network was kept small "
            "for it, so on a rough potential the rates may be 10% too high: run `validate`."
        )
    rejected = analysis.figures["non_finite_proposals"]
    # A diverging trajectory ends at a non-finite energy too, which is no news.
    if rejected and (analysis.figures["wall_hits"] or ensemble.blueprint.move == "random-walk"):
        notes.append(
            f"{rejected:.0f} proposed moves had a non-finite energy and were rejected. That "
            "is harmless where it is high nearby; elsewhere such places act as hard walls."
        )
    return notes


def _summary(director: Director, analysis: Analysis) -> dict[str, Any]:
    ensemble, progress = director.ensemble, director.progress
    problem, settings, plan = ensemble.problem, ensemble.settings, progress.plan
    return {
        **{name: {"value": v, "stderr": e} for name, (v, e) in analysis.estimates.items()},
        "trusted": not analysis.findings,
        "warnings": [found.message for found in analysis.findings],
        "warning_codes": [found.code for found in analysis.findings],
        "notes": _notes(director, analysis),
        "quantities": list(analysis.estimates),
        "problem": problem.name,
        "objective": settings.objective.kind,
        "beta": problem.beta,
        "units": dict(problem.units),
        "seed": settings.run.seed,
        "version": __version__,
        "method": {
            "path": describe_path(problem, settings),
            "windows": plan.windows.count,
            "walkers": ensemble.blueprint.walkers,
            "blocks": ensemble.layout.blocks,
            "groups": analysis.tally.shape[1],
            "heat": ensemble.blueprint.heat,
            "move": ensemble.blueprint.move,
            "leapfrog_steps": plan.leapfrog,
            "hidden": None if settings.network.module is not None else plan.hidden,
            "weights": len(plan.weights),
            "optimiser": policy.optimiser(ensemble.objective, settings),
            "estimator": "residual" if plan.residual else "gradient",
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


def write_results(folder: RunFolder, director: Director) -> None:
    """result.json comes last: where it exists, so does the rest."""
    ensemble = director.ensemble
    problem, objective = ensemble.problem, ensemble.objective
    analysis = Analysis(objective, ensemble.settings, director.progress, ensemble.blueprint.heat)
    samples = analysis.samples()
    solution = objective.solution(np.ascontiguousarray(samples["x"].T))[0]
    samples |= {objective.solution_name: solution, "coordinates": np.array(problem.coordinates)}
    storage.write_arrays(folder / SAMPLES, samples)
    if objective.solution_name == "q" and analysis.connected:
        run = Run(folder, problem, ensemble.settings, objective)
        states = run.transition_states()
        _write_table(folder, [*problem.coordinates, "q"], np.column_stack([states, run.q(states)]))
        if isinstance(problem, Molecule):
            from parallel_ais.outputs.molecule_files import write_molecule_files

            write_molecule_files(run, problem.topology)
    storage.write_json(folder / RESULT, storage.plain(_summary(director, analysis)))
