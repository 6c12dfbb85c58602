"""This module does a sweep's runs one after the other, each on all ranks."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from parallel_ais import solving
from parallel_ais.definition.definition import Definition
from parallel_ais.definition.reading import Overrides, read_definition
from parallel_ais.errors import InputError, RunStopped, under_key
from parallel_ais.jobs import Job, open_job
from parallel_ais.outputs.progress import Listener, listening
from parallel_ais.store.folder import DEFINITION, RESULT, RunFolder
from parallel_ais.store.verdict import read_result
from parallel_ais.sweeps.plan import Member, label_of, plan
from parallel_ais.sweeps.summary import write_summary

_START_FROM = "network.start_from"
_OF_THE_PHYSICS = ("system.beta", "system.kT", "molecule.temperature", "parameters.", "dynamics.")
_COSTLY_TRAINING = 0.5
"""A network is worth inheriting if its training took over this share of a run's force calls. Where
training takes a seventh, a neighbour's network saves nothing."""


def is_worth_inheriting(result: Mapping[str, Any]) -> bool:
    """Say whether this run paid much for its network. In epochs, most need none until the end."""
    if not result["trusted"] or "states" in result:
        return False
    if "coordinate" in result["method"]:
        return bool(result["method"]["coordinate"] == "network")
    calls = result["force_calls"]
    return bool(calls.get("training", 0) > _COSTLY_TRAINING * calls["total"])


def _with_its_start(member: Member, neighbour: Member | None) -> Definition:
    """A run that has begun keeps the start that it was given."""
    definition = member.definition
    if definition.settings.network.start_from is not None:
        return definition
    if (member.folder / DEFINITION).exists():
        source = member.folder.read_definition().settings.network.start_from
    elif neighbour and (neighbour.folder / RESULT).exists():
        source = str(neighbour.folder.path) * is_worth_inheriting(read_result(neighbour.folder))
    else:
        source = None
    return read_definition(definition, {_START_FROM: source}) if source else definition


def _solve(job: Job, member: Member, neighbour: Member | None) -> None:
    world, folder = job.world, member.folder
    definition = world.together(lambda: _with_its_start(member, neighbour))
    if solving.holds_a_run(job, folder):
        solving.take_up(job, folder, definition)
        return
    try:
        solving.start(job, folder, definition, overwrite=False)
    except InputError as error:  # a parameter may have changed what the network reads
        if definition is member.definition or not str(error).startswith(_START_FROM):
            raise
        solving.start(job, folder, member.definition, overwrite=False)


def run_members(job: Job, key: str, members: Sequence[Member], may_inherit: bool) -> None:
    """A run inherits only from one of the same number, so a point's seeds stay independent."""
    latest: dict[int, Member] = {}
    for number, member in enumerate(members, 1):
        point = f"{key} = {label_of(member.value)}, seed {member.replica}"
        if job.world.is_root:
            is_done = (member.folder / RESULT).exists()
            job.listener.message(
                f"Run {number} of {len(members)}: {point}{', finished' * is_done}."
            )
        neighbour = latest.get(member.replica)
        try:
            with under_key(f"With {point}"):
                is_alike = may_inherit and key.startswith(_OF_THE_PHYSICS)
                _solve(job, member, neighbour if is_alike else None)
        except RunStopped as stop:
            advice = "Start the sweep again to go on."
            if "run.max_force_calls" in str(stop):
                advice = "Start the sweep again with a larger run.max_force_calls."
            reason = str(stop).partition(". ")[0]
            raise RunStopped(f"{reason}, in the run with {point}. {advice}") from None
        latest[member.replica] = member
        job.world.reset_accounts()


def refuse_a_run_folder(out: Path) -> None:
    if (RunFolder(out) / DEFINITION).exists() or out.is_file():
        raise InputError(f"{out} holds a single run, or is a file. Give the sweep another folder.")


def sweep(
    problem: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    key: str,
    values: Sequence[Any],
    *,
    seeds: int = 1,
    settings: Overrides | None = None,
    inherit: bool = True,
    comm: Any = None,
    listener: Listener | None = None,
    progress: bool = True,
) -> dict[str, Any]:
    """Run a problem at each value of one key, and return the content of sweep.json.

    The same call again skips the runs that have finished, and resumes the one that has not.

    Args:
        problem: As for `run`.
        out: The folder for the runs, the table and the plot.
        key: Any `"section.key"`, such as `"system.beta"` or `"parameters.force"`.
        values: Those that it takes, in the order in which they are run.
        seeds: How many independent runs each value gets.
        settings: As for `run`. They hold for all runs.
        inherit: Whether a run may start from the network of the value before, if that was dear.
        comm: As for `run`.
        listener: As for `run`.
        progress: As for `run`.

    Raises:
        InputError: If the key would change nothing, or the folder holds runs of another problem.
        RunStopped: After a signal, or once the whole sweep has taken `run.wall_time`.
    """
    folder = Path(out)
    with listening(listener, progress) as told, open_job(comm, told) as job:
        job.world.together(lambda: refuse_a_run_folder(folder))
        members = job.world.together(
            lambda: plan(problem, folder, key, values, seeds, settings or ())
        )
        run_members(job, key, members, inherit)
        return job.world.on_root(lambda: write_summary(folder, key, members))
