"""The [objective] section is checked here, and turned into a Lagrangian."""

import inspect
from collections.abc import Callable

from parallel_ais.definition.settings import Settings
from parallel_ais.errors import InputError
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.problems.problem import Problem
from parallel_ais.readers.python_objects import resolve
from parallel_ais.training.objectives.base import Objective
from parallel_ais.training.objectives.lagrangian import Lagrangian
from parallel_ais.training.objectives.paper import Penalty, PointCharges
from parallel_ais.training.objectives.spectra import Eigenfunction, GroundState

_KEY_NEEDS = {
    "penalty": "penalty",
    "boundary_samples": "penalty",
    "reweight": "penalty",
    "charge_width": "point-charges",
    "lower": "eigenfunction",
    "lagrangian": "lagrangian",
}
NOTES = {
    "penalty": "Boundary values are only penalised, so this flux is no bound on the true one.",
    "point-charges": "The flux is that between the two charges, which stand in for the states.",
}


def check_objective(settings: Settings) -> None:
    asked = settings.objective
    for key in sorted(asked.model_fields_set & _KEY_NEEDS.keys()):
        if asked.kind != _KEY_NEEDS[key]:
            raise InputError(f"objective.{key} needs objective.kind = '{_KEY_NEEDS[key]}'.")
    if settings.windows.spacing != "adaptive" and asked.kind != "penalty":
        raise InputError("Fixed windows lie on q, and need objective.kind = 'penalty'.")


def build_lagrangian(
    problem: Problem, settings: Settings, blueprint: Blueprint, reopen: Callable[[str], Objective]
) -> Lagrangian | None:
    """Return None for the committor, which has an objective of its own."""
    check_objective(settings)
    asked = settings.objective
    match asked.kind:
        case "committor":
            return None
        case "penalty":
            # Direct reweighting scales the whole gradient, so all of it must come from its samples.
            count = 0 if asked.reweight else asked.boundary_samples
            return Penalty(problem, asked.penalty, count, blueprint.widths, settings.run.seed)
        case "point-charges":
            return PointCharges(problem, asked.charge_width * blueprint.widths)
        case "ground-state":
            if not problem.potential.has_gradient:
                raise InputError("objective.kind = 'ground-state' needs the potential's gradient.")
            return GroundState(problem.beta)
        case "eigenfunction":
            lower = [reopen(folder) for folder in asked.lower]
            if any(
                o.solution_name != "phi" or o.problem.coordinates != problem.coordinates
                for o in lower
            ):
                raise InputError("objective.lower must list eigenfunction runs of this system.")
            return Eigenfunction(problem.beta, [objective.solution for objective in lower])
    own = resolve(asked.lagrangian)
    own = own() if inspect.isclass(own) else own
    if not isinstance(own, Lagrangian):
        raise InputError("objective.lagrangian must be a subclass of parallel_ais.Lagrangian.")
    return own
