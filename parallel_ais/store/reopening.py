"""This module restores a run's problem, settings and trained network from its folder."""

import os
import threading
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeGuard

from parallel_ais.assembly.build import assemble
from parallel_ais.assembly.systems.builder import FindStart
from parallel_ais.definition.definition import (
    Definition,
    MoleculeDefinition,
    SeveralDefinition,
    flattened,
    keys_marked,
)
from parallel_ais.definition.marks import Role
from parallel_ais.definition.reading import Overrides, read_definition
from parallel_ais.errors import InputError
from parallel_ais.loop.blueprint import Blueprint, Trained
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.loop.phases.state import Plan
from parallel_ais.problems.problem import Problem
from parallel_ais.readers.doubts import warn
from parallel_ais.store import dependencies, storage
from parallel_ais.store.behaviour import outside_parts
from parallel_ais.store.folder import DEPENDENCIES, RESULT, RunFolder
from parallel_ais.training.objectives.base import Objective

_OPENING = threading.RLock()
"""Importing a user's file, seeding torch and compiling all use the process's own state."""


class StoredRuns:
    """This is the loop's `EarlierRuns`, and it reads them from their folders."""

    def model(self, folder: str) -> tuple[Blueprint, Trained]:
        return RunFolder(Path(folder)).read_model()

    def objective(self, folder: str) -> Objective:
        return reopen(folder)[1]


def builder_for(
    definition: Definition, with_potential: bool = True, find_start: FindStart | None = None
) -> ObjectiveBuilder:
    return ObjectiveBuilder(*assemble(definition, with_potential, find_start), StoredRuns())


def with_its_potential(folder: RunFolder, definition: Definition) -> Problem:
    """Build the problem with its potential, which must still do what it did for the run."""
    with _OPENING:
        builder = builder_for(definition)
        dependencies.verify_record(folder, builder, with_potential=True)
    return builder.problem


def restored(builder: ObjectiveBuilder, blueprint: Blueprint, plan: Plan | Trained) -> Objective:
    objective = builder(blueprint, plan.hidden, plan.weights)
    objective.means = plan.means
    return objective


def _with_settings(
    folder: RunFolder, settings: Overrides
) -> tuple[Definition, list[str], list[str]]:
    before = folder.read_definition()
    if dependencies.keeps_own_sampler(folder, before):
        before = read_definition(before, {"molecule.engine": False})
    definition = read_definition(before, settings, keep_in=folder.path)
    now = flattened(storage.plain(definition.document(), keep_infinity=True))
    changed = [key for key, value in now.items() if before.given(key) != value]
    free = {*keys_marked(Role.MAY_CHANGE), *dependencies.movable_keys(before)}
    return definition, changed, [key for key in changed if not dependencies.is_among(key, free)]


def _is_of_released_readers(
    definition: Definition, folder: RunFolder
) -> TypeGuard[MoleculeDefinition]:
    is_a_molecule = isinstance(definition, MoleculeDefinition) and find_spec("openmm") is not None
    return is_a_molecule and folder.has_released_readers()


def with_its_atoms(folder: RunFolder, definition: Definition) -> Definition:
    """Return the stored definition with names that mean what they did when the run began."""
    if not _is_of_released_readers(definition, folder):
        return definition
    from parallel_ais.store.released_names import with_the_atoms_of_then  # it imports OpenMM

    return with_the_atoms_of_then(definition)


def redefined(folder: RunFolder, settings: Overrides) -> tuple[Definition, list[str], list[str]]:
    """Return the stored definition with the settings, the keys that they change, and those among
    them that may not change."""
    definition, changed, refused = _with_settings(folder, settings)
    return definition if refused else with_its_atoms(folder, definition), changed, refused


def _opened(
    stored: RunFolder, definition: Definition, with_potential: bool
) -> tuple[ObjectiveBuilder, Objective]:
    blueprint, plan = stored.read_model()
    builder = builder_for(with_its_atoms(stored, definition), with_potential)
    dependencies.verify_record(stored, builder, with_potential)
    objective = restored(builder, blueprint, plan)
    dependencies.verify_samples(stored, definition, objective)
    unrecorded = outside_parts(definition) and not (stored / DEPENDENCIES).exists()
    if unrecorded and (with_potential or not (stored / RESULT).exists()):
        state = stored.read_checkpoint()[0]
        dependencies.verify_walkers(stored, builder, state, with_potential)
    return builder, objective


def _opened_as_it_was_read(
    stored: RunFolder, definition: MoleculeDefinition, refusal: InputError
) -> tuple[ObjectiveBuilder, Objective]:
    """Open the run with the released readers. The refusal stands unless that reading gives all that
    the run has recorded."""
    from parallel_ais.store.released_files import with_the_files_of_then  # it imports OpenMM

    try:
        opened = _opened(stored, with_the_files_of_then(definition), with_potential=False)
    except Exception:
        raise refusal from refusal.__cause__
    is_vague = isinstance(refusal, dependencies.DependencyChangedError)
    warn(
        f"The run in {stored.path} is opened as the release that made it read the molecule's "
        "files. Today they are read otherwise, so it may have other atoms, elements or forces "
        "than they mean, and cannot be continued. "
        + ("`parallel-ais check` shows today's reading." if is_vague else f"Today: {refusal}")
    )
    return opened


def reopen(
    folder: str | os.PathLike[str],
    objects: Mapping[str, Any] | None = None,
    with_potential: bool = False,
) -> tuple[ObjectiveBuilder, Objective]:
    """Open a run, and refuse if a file or object that it needs no longer does what it did."""
    stored = RunFolder(Path(folder))
    definition, _, refused = _with_settings(stored, objects or {})
    if isinstance(definition, SeveralDefinition):
        raise InputError(
            f"The run in {stored.path} has several states, each with a network of its own. Give "
            f"the run from one of them, such as {stored.from_state(definition.sources[0]).path}."
        )
    if refused:
        raise InputError(
            f"The run in {stored.path} was made with another {', '.join(refused)}. `objects` only "
            "gives again its Python objects, or files that have moved."
        )
    with _OPENING:
        try:
            return _opened(stored, definition, with_potential)
        except InputError as refusal:
            if with_potential or not _is_of_released_readers(definition, stored):
                raise
            return _opened_as_it_was_read(stored, definition, refusal)
