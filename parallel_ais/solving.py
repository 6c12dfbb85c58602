"""This module begins a problem in a folder, or takes up the run of it that is already there."""

import contextlib
import shutil
from collections.abc import Callable, Iterator
from typing import Any

from parallel_ais.definition.definition import (
    Definition,
    SeveralDefinition,
    flattened,
    keys_for_states,
    keys_marked,
)
from parallel_ais.definition.marks import Role
from parallel_ais.definition.reading import Overrides
from parallel_ais.driver import Driver
from parallel_ais.errors import InputError, RunFolderError
from parallel_ais.jobs import Job
from parallel_ais.outputs.checking.description import short_form
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.loading import open_folder
from parallel_ais.problems.problem import Problem
from parallel_ais.readers.molecules.objects import GIVEN
from parallel_ais.store import dependencies, storage
from parallel_ais.store.folder import DEFINITION, RESULT, RunFolder

_ADDED_BY_A_RUN = ("states.B.start", "run.preset_version", "molecule.engine", "molecule.fixed")
"""A folder may have these keys though its user gave none of them."""
_NO_LONGER = ("run.wall_time", "run.checkpoint_every")
"""These keys may change on a resume, and yet ask for no further work."""


def start(
    job: Job, folder: RunFolder, definition: Definition, overwrite: bool,
    tell: Callable[[str], None] | None = None,
) -> Run:  # fmt: skip
    """On the root, `tell` first gets the short form of `check`."""

    def introduce(problem: Problem | None) -> None:
        if tell and job.world.is_root and (text := short_form(definition, problem)):
            tell(text)

    if isinstance(definition, SeveralDefinition):
        job.world.together(lambda: introduce(None))
        return Driver(job, folder, definition).start(overwrite)
    return job.start(folder, definition, overwrite, once_assembled=introduce)


def resume(job: Job, folder: RunFolder, settings: Overrides) -> Run:
    before = job.world.together(folder.read_definition)
    if isinstance(before, SeveralDefinition):
        return Driver.of_stored(job, folder, before, settings).resume()
    return job.resume(folder, settings)


def holds_a_run(job: Job, folder: RunFolder) -> bool:
    return job.world.on_root((folder / DEFINITION).exists)


def _values(definition: Definition) -> dict[str, Any]:
    """Return the values by key, with the defaults, so that to spell one out is no change."""
    settings = {name: dict(section) for name, section in definition.settings}
    values = flattened(storage.plain(definition.document() | settings, keep_infinity=True))
    return {key: value for key, value in values.items() if key != "system.name"}


def _movable(before: Definition) -> set[str]:
    if not isinstance(before, SeveralDefinition):
        return dependencies.movable_keys(before)
    keys = dependencies.movable_keys(before.from_state(before.sources[0]))
    files = [key for key in keys if not key.endswith(".condition")]
    return set(keys_for_states(files, before.sources))


def _changes(folder: RunFolder, wanted: Definition) -> dict[str, Any]:
    """Return the settings that make the stored run the wanted one. Refuse another problem's run."""
    before, given = folder.read_definition(), flattened(wanted.document())
    old, new = _values(before), _values(wanted)
    may_change, movable = set(keys_marked(Role.MAY_CHANGE)), _movable(before)
    kept = {*may_change, *_ADDED_BY_A_RUN} - {"run.wall_time"}
    if wanted.settings.network.start_from:
        kept |= {*keys_marked(Role.INHERITED, Role.INHERITED_WITH_KIND)}
        kept |= {key for key in old if key.startswith("features.")}
    changed = [k for k in old | new if old.get(k) != new.get(k) and (k in given or k not in kept)]
    moved = {key for key in given if dependencies.is_among(key, movable)}
    if refused := [key for key in changed if key not in may_change | moved]:
        raise RunFolderError(
            f"{folder.path} holds a run with another {', '.join(refused)}. Choose another folder, "
            "or remove that run."
        )
    objects = [key for key in given if new.get(key) == storage.PYTHON_OBJECT]
    return {key: given.get(key) for key in changed + objects}


def take_up(job: Job, folder: RunFolder, definition: Definition) -> Run:
    """Open the run if it has finished and no more is asked of it, and otherwise resume it."""
    changes = job.world.together(lambda: _changes(folder, definition))
    limits = changes.keys() & keys_marked(Role.MAY_CHANGE)
    if limits - set(_NO_LONGER) or not job.world.on_root((folder / RESULT).exists):
        return resume(job, folder, changes)
    objects = {key: value for key, value in changes.items() if key not in limits}
    return job.world.together(lambda: open_folder(folder.path, objects, with_potential=True))


@contextlib.contextmanager
def leaving_nothing_if_refused(job: Job, folder: RunFolder) -> Iterator[None]:
    """Objects are written into a folder before it is known whether their problem is sound."""
    is_new = job.world.on_root(lambda: not folder.path.exists())
    try:
        yield
    except InputError:
        if job.world.is_root and is_new and not (folder / DEFINITION).exists():
            shutil.rmtree(folder / GIVEN, ignore_errors=True)
            with contextlib.suppress(OSError):
                folder.path.rmdir()
        raise
