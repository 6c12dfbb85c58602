"""This module manages a run's folder and the files in it. docs/files.md describes each."""

import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from parallel_ais.definition.definition import Definition, parse
from parallel_ais.definition.presets import NEWEST_PRESETS
from parallel_ais.definition.several import BY_STATE, folder_of
from parallel_ais.errors import RunFolderError
from parallel_ais.loop.blueprint import Blueprint, Trained
from parallel_ais.loop.epochs.state import Memory
from parallel_ais.loop.phases.state import Checkpoint
from parallel_ais.parallel.machine import MACHINES
from parallel_ais.readers.molecules.objects import GIVEN
from parallel_ais.store import schema, storage
from parallel_ais.store.lock import FolderLock
from parallel_ais.store.migrations import migrated, migrated_document

DEFINITION, RESULT, STATUS, TIMING = "run.json", "result.json", "status.json", "timing.json"
MODEL, HISTORY, ERROR, CHOICES = "model.npz", "history.csv", "error.txt", "choices.json"
SAMPLES, TRANSITION_STATES = "samples.npz", "transition_states.csv"
PATHS, EARLIER = "paths.npz", "earlier-release"
CHECKPOINT, PREVIOUS_CHECKPOINT = "checkpoint.npz", "checkpoint.previous.npz"
VALIDATION, REPORT, FIGURES = "validation.json", "report.html", "figures"
BASINS = f"{BY_STATE}/basins.json"
DEPENDENCIES, CALCULATOR = "dependencies.npz", "calculator-files"
_OWN = (RESULT, CHECKPOINT, PREVIOUS_CHECKPOINT, MODEL, STATUS, TIMING, HISTORY, ERROR, SAMPLES)
_LATER = (VALIDATION, REPORT, FIGURES, "export", CALCULATOR, EARLIER, BY_STATE)
SLOW_SIDES = "slow_sides"
_STRUCTURES = "transition_states.*", f"{SLOW_SIDES}.*"
_OWN_PATTERNS = (*_OWN, CHOICES, DEPENDENCIES, PATHS, MACHINES, *_STRUCTURES, *_LATER)


@dataclass(frozen=True)
class RunFolder:
    path: Path
    _locks: list[FolderLock] = field(default_factory=list, compare=False, repr=False)

    def __truediv__(self, name: str) -> Path:
        """Every file is reached through here, so a job never touches one that is not its own."""
        for lock in self._locks:
            lock.refuse_if_moved()
        return self.path / name

    def from_state(self, name: str) -> "RunFolder":
        """Return the folder of the run that leaves this one of several states."""
        return RunFolder(self / folder_of(name))

    def refuse_if_taken(self, overwrite: bool) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise RunFolderError(f"{self.path} is a file. Choose another --out.")
        if (self / DEFINITION).exists():
            if not overwrite:
                raise RunFolderError(
                    f"{self.path} already holds a run. Continue it with `parallel-ais resume "
                    f"{self.path}`, choose another --out, or replace it with --overwrite."
                )
        elif clashes := [found.name for found in self._own_files()]:
            raise RunFolderError(
                f"{self.path} is not a run folder, and a run would replace its "
                f"{', '.join(clashes)}. Choose another --out."
            )

    def _own_files(self) -> list[Path]:
        return [found for pattern in _OWN_PATTERNS for found in self.path.glob(pattern)]

    def create(self, definition: Definition, overwrite: bool) -> FolderLock:
        """Take the folder. Overwriting removes a run's own files and leaves any others."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            message = f"Cannot create {self.path}: {error.strerror}. Choose another --out."
            raise RunFolderError(message) from error
        lock = self.lock()
        try:
            self.refuse_if_taken(overwrite)
            for found in self._own_files():
                shutil.rmtree(found) if found.is_dir() else found.unlink()
            self.write_definition(definition)
        except BaseException:
            lock.release()
            raise
        return lock

    def set_the_result_aside(self) -> None:
        """Before a run begins its estimate again, copy all that the old one is known by, once."""
        if not (self / EARLIER).exists():
            names = DEFINITION, DEPENDENCIES, MODEL, CHECKPOINT, HISTORY, SAMPLES, PATHS, RESULT
            for name in (name for name in names if (self / name).exists()):
                storage.write_bytes(self / f".{EARLIER}" / name, (self / name).read_bytes())
            (self / f".{EARLIER}").rename(self / EARLIER)

    def lock(self) -> FolderLock:
        try:
            self._locks[:] = [FolderLock(self.path)]
            return self._locks[0]
        except OSError as error:
            raise storage.cannot_write(self.path, error) from error

    def write_definition(self, definition: Definition) -> None:
        content = storage.plain(definition.document(), keep_infinity=True)
        storage.write_json(self / DEFINITION, {"presets": NEWEST_PRESETS, "definition": content})

    def require_a_run(self) -> None:
        if not (self / DEFINITION).is_file():
            raise RunFolderError(
                f"{self.path} is not a run folder: it has no {DEFINITION}. "
                "Give the folder that `run --out` wrote."
            )

    def read_definition(self) -> Definition:
        self.require_a_run()
        document = migrated_document(storage.read_json(self / DEFINITION))
        self._follow_given_objects(document)
        return parse(document)

    def has_released_readers(self) -> bool:
        """Say whether the run is from before format 4, whose readers took files otherwise."""
        return bool(storage.read_json(self / DEFINITION)["format_version"] < 4)

    def _follow_given_objects(self, table: dict[str, Any]) -> None:
        """Point to the files of given objects where they are now. They move with the folder, or
        with that of the sweep or the states above it."""
        for key, value in table.items():
            if isinstance(value, dict):
                self._follow_given_objects(value)
            elif isinstance(value, str) and Path(value).parent.name == GIVEN:
                here = Path(os.path.abspath(self.path))
                places = (place / GIVEN / Path(value).name for place in (here, *here.parents[:3]))
                table[key] = str(next((place for place in places if place.is_file()), value))

    def read_basins(self) -> list[dict[str, Any]]:
        """Return the basins that a run with several states has found, and made states of."""
        return storage.read_json(self / BASINS)["basins"] if (self / BASINS).exists() else []

    def write_checkpoint(self, checkpoint: Checkpoint | Memory) -> None:
        if isinstance(checkpoint, Memory):
            tree = schema.MEMORY.dump(checkpoint)
            plan = {"weights": checkpoint.weights, "hidden": checkpoint.hidden, "means": None}
        else:
            tree = schema.CHECKPOINT.dump(checkpoint)
            plan = tree["progress"]["plan"]
        storage.write_tree(self / CHECKPOINT, tree, self / PREVIOUS_CHECKPOINT)
        storage.write_tree(self / MODEL, {"scales": tree["scales"], "plan": plan})

    def read_checkpoint(self) -> tuple[Checkpoint | Memory | None, list[str]]:
        """Return the newest whole checkpoint, or None, and what was wrong with any newer one."""
        damage: list[str] = []
        for name in (CHECKPOINT, PREVIOUS_CHECKPOINT):
            if (self / name).exists():
                try:
                    return storage.read_tree(self / name, _checkpoint), damage
                except storage.DamagedFileError as error:
                    damage.append(str(error))
        if damage:
            raise RunFolderError(
                f"No checkpoint is whole. {' '.join(damage)} Restore one from a backup, or delete "
                "them to have `resume` start from the beginning."
            )
        return None, damage

    def read_model(self) -> tuple[Blueprint, Trained]:
        self.require_a_run()
        if not (self / MODEL).exists():
            raise RunFolderError(
                f"{self.path} has no model yet. Wait for its first checkpoint, or resume it."
            )
        return storage.read_tree(self / MODEL, _model)


def _checkpoint(tree: Any, version: int) -> Checkpoint | Memory:
    tree = migrated(tree, version)
    record = schema.CHECKPOINT if "progress" in tree else schema.MEMORY
    checkpoint: Checkpoint | Memory = record.load(tree)
    return checkpoint


def _model(tree: Any, version: int) -> tuple[Blueprint, Trained]:
    tree = migrated(tree, version)
    plan = tree["plan"]
    return schema.SCALES.load(tree["scales"]), Trained(
        plan["weights"], plan["hidden"], plan.get("means")
    )
