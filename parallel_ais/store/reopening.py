"""From a run folder back to its problem, settings and trained network."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parallel_ais.config.settings import Settings
from parallel_ais.engine.objective_builder import ObjectiveBuilder, interpret
from parallel_ais.engine.state import Blueprint, Plan
from parallel_ais.inputs.definition import read_definition
from parallel_ais.problems.problem import Problem
from parallel_ais.store.folder import RunFolder
from parallel_ais.training.objectives.base import Objective


class StoredRuns:
    """The engine's `EarlierRuns`."""

    def model(self, folder: str) -> tuple[Blueprint, Plan]:
        return RunFolder(Path(folder)).read_model()

    def objective(self, folder: str) -> Objective:
        return reopen(folder)[2]


def builder_for(definition: dict[str, Any], with_potential: bool = True) -> ObjectiveBuilder:
    return ObjectiveBuilder(*interpret(definition, with_potential), StoredRuns())


def reopen(
    folder: str | os.PathLike[str],
    objects: Mapping[str, Any] | None = None,
    with_potential: bool = False,
) -> tuple[Problem, Settings, Objective]:
    stored = RunFolder(Path(folder))
    definition = read_definition(stored.read_definition(), objects or {})
    blueprint, plan = stored.read_model()
    builder = builder_for(definition, with_potential)
    objective = builder(blueprint, plan.hidden, plan.weights)
    objective.means = plan.means
    return builder.problem, builder.settings, objective
