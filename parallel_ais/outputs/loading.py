"""This module opens a folder as the `Run` in it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parallel_ais.definition.definition import SeveralDefinition
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.several_states import SeveralStates
from parallel_ais.store.folder import MODEL, RunFolder
from parallel_ais.store.reopening import reopen


def open_with_builder(
    folder: str | os.PathLike[str], objects: Mapping[str, Any] | None, with_potential: bool
) -> tuple[Run, ObjectiveBuilder]:
    builder, objective = reopen(folder, objects, with_potential)
    parts = builder.problem, builder.settings, objective, builder.definition
    return Run(RunFolder(Path(folder)), *parts, objects or {}), builder


def open_run(
    folder: str | os.PathLike[str], objects: Mapping[str, Any] | None, with_potential: bool
) -> Run:
    return open_with_builder(folder, objects, with_potential)[0]


def load(folder: str | os.PathLike[str], objects: Mapping[str, Any] | None = None) -> Run:
    """Open a run. Its potential is not needed.

    Args:
        folder: The run's folder.
        objects: By `"section.key"`, any objects that were passed from Python, and files that have
            moved. All must still do what they did for the run.
    """
    return open_folder(folder, objects, with_potential=False)


def open_folder(
    folder: str | os.PathLike[str], objects: Mapping[str, Any] | None, with_potential: bool
) -> Run:
    """Open a run with any number of states."""
    stored = RunFolder(Path(folder))
    if not isinstance(definition := stored.read_definition(), SeveralDefinition):
        return open_run(folder, objects, with_potential)
    first, *others = definition.with_basins(stored.read_basins()).sources
    begun = [first, *(name for name in others if (stored.from_state(name) / MODEL).exists())]
    runs = {
        name: open_run(stored.from_state(name).path, objects_for(name, objects), with_potential)
        for name in begun
    }
    return SeveralStates(stored, definition, runs, objects or {})


def objects_for(name: str, objects: Mapping[str, Any] | None) -> dict[str, Any]:
    """Turn the objects of a run with several states into those of the run from state `name`."""
    return {
        key.replace(f"states.{name}.", "states.A."): value
        for key, value in (objects or {}).items()
        if not key.startswith("states.") or key.startswith(f"states.{name}.")
    }
