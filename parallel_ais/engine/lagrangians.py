"""From the [objective] section to a Lagrangian, and the states that some kinds do without."""

import inspect
from collections.abc import Callable
from typing import Any

from parallel_ais.config.settings import Settings
from parallel_ais.engine.state import Blueprint
from parallel_ais.errors import InputError
from parallel_ais.inputs.python_objects import resolve
from parallel_ais.inputs.schema import SystemSection
from parallel_ais.inputs.validation import validated
from parallel_ais.problems.problem import Problem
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


def with_implied_states(definition: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """Where only two points are needed, each stands for a small ball, which guides the set-up."""
    states = definition.get("states", {})
    if settings.objective.kind in ("committor", "penalty") or "molecule" in definition:
        return definition
    starts = [
        states[name].get("start") if isinstance(states.get(name), dict) else None for name in "AB"
    ]
    if not all(isinstance(start, list) for start in starts) or "builtin" in definition["system"]:
        return definition
    names = validated(SystemSection, definition["system"], "system").coordinate_names()

    def squared_distance(first: Any, second: Any) -> str:
        return " + ".join(f"(({a}) - ({b}))^2" for a, b in zip(first, second, strict=False))

    radius = f"1e-3*({squared_distance(*starts)})"
    balls = {
        name: {"condition": f"{squared_distance(names, start)} < {radius}", **states[name]}
        for name, start in zip("AB", starts, strict=True)
    }
    return {**definition, "states": {**states, **balls}}


def build_lagrangian(
    problem: Problem, settings: Settings, blueprint: Blueprint, reopen: Callable[[str], Objective]
) -> Lagrangian | None:
    """None for the committor, which has an objective of its own."""
    asked = settings.objective
    for key in sorted(asked.model_fields_set & _KEY_NEEDS.keys()):
        if asked.kind != _KEY_NEEDS[key]:
            raise InputError(f"objective.{key} needs objective.kind = '{_KEY_NEEDS[key]}'.")
    if settings.windows.spacing != "adaptive" and asked.kind != "penalty":
        raise InputError("Fixed windows lie on q, and need objective.kind = 'penalty'.")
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
