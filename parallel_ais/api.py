"""Starting and resuming runs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parallel_ais import solving
from parallel_ais.definition.definition import Definition
from parallel_ais.definition.reading import Overrides, read_definition
from parallel_ais.errors import InputError
from parallel_ais.jobs import open_job
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.progress import Listener, listening
from parallel_ais.store.folder import RunFolder

PathLike = str | os.PathLike[str]


def run(
    problem: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    seed: int | None = None,
    settings: Overrides | None = None,
    overwrite: bool = False,
    comm: Any = None,
    listener: Listener | None = None,
    resume: bool = False,
    progress: bool = True,
) -> Run:
    """Solve a problem. Under mpiexec every rank must make this call, and all get the result.

    Args:
        problem: A built-in's name, a TOML file, or a dict with the same sections. An OpenMM
            System, ASE Atoms, an MDTraj Trajectory or an array may stand for a molecule's file.
        out: The run's folder. It is made if it does not exist.
        seed: Stands for the setting `run.seed`.
        settings: Values by `"section.key"`, or a list of `"section.key=value"`.
        overwrite: Whether to replace a run that is already in the folder.
        comm: An mpi4py communicator to use in place of the whole job.
        listener: An object whose `message(text)` and `update(status)` the root calls as the run
            goes on. `status` is the content of status.json. If it has a method `understood(text)`,
            that first gets the short form of `check`.
        resume: Whether to take up a run of this problem that is already in the folder. It is
            loaded if it has finished and no more is asked of it, and otherwise resumed.
        progress: Whether a terminal or a notebook shows a live line, if there is no listener.

    Raises:
        InputError: If the problem or a setting cannot be used.
        RunStopped: If a signal or `run.wall_time` has stopped the run, after a checkpoint.
    """
    folder = RunFolder(Path(out))

    def define(is_there: bool) -> Definition:
        if overwrite and resume:
            raise InputError("A run cannot be both replaced and resumed. Ask for one of the two.")
        folder.refuse_if_taken(overwrite or is_there)
        return read_definition(problem, settings or (), seed, keep_in=folder.path)

    with listening(listener, progress) as told, open_job(comm, told) as job:
        is_there = resume and solving.holds_a_run(job, folder)
        with solving.leaving_nothing_if_refused(job, folder):
            definition = job.world.together(lambda: define(is_there))
            if is_there:
                return solving.take_up(job, folder, definition)
            tell = getattr(listener, "understood", None)
            return solving.start(job, folder, definition, overwrite, tell)


def resume(
    folder: PathLike,
    *,
    settings: Overrides | None = None,
    comm: Any = None,
    listener: Listener | None = None,
    progress: bool = True,
) -> Run:
    """Continue a run on any number of ranks, or extend a finished one to a new estimate goal.

    Args:
        folder: The run's folder.
        settings: May change `[estimate]`, `run.wall_time`, `run.max_force_calls` and
            `run.checkpoint_every`. Must give again any Python objects that the run was started
            with, and files that have moved.
        comm: As for `run`.
        listener: As for `run`.
        progress: As for `run`.
    """
    with listening(listener, progress) as told, open_job(comm, told) as job:
        return solving.resume(job, RunFolder(Path(folder)), settings or ())
