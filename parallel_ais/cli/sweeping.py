"""This module carries out the command `sweep`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from parallel_ais.cli.display import UNTRUSTED, Progress
from parallel_ais.cli.terminal import say
from parallel_ais.errors import InputError
from parallel_ais.jobs import open_job
from parallel_ais.outputs.checking.description import table
from parallel_ais.outputs.wording import rate_in_words, with_error
from parallel_ais.parallel.launch import launched_rank
from parallel_ais.store.verdict import read_result
from parallel_ais.sweeps.plan import label_of, parse_over, plan
from parallel_ais.sweeps.running import refuse_a_run_folder, run_members, sweep
from parallel_ais.sweeps.slurm import write_array
from parallel_ais.sweeps.summary import is_a_rate, quantities_in


def _in_words(summary: dict[str, Any]) -> str:
    names = quantities_in(points := summary["points"])
    names = list(filter(is_a_rate, names)) or names
    rows = [[summary["key"], "runs", *names]]
    for point in points:
        entries = (point["estimates"].get(name) for name in names)
        cells = (rate_in_words(entry, None) if entry else "-" for entry in entries)
        rows.append([label_of(point["value"]), str(point["runs"]), *cells])
    lines, units = [table(rows)], summary["units"]
    lines += [f"Rates are per {units['time']}."] if "time" in units else []
    for name, fit in (summary["arrhenius"] or {}).items():
        energy = f"{with_error(**fit['activation_energy'])} {units.get('energy', '')}".strip()
        lines.append(f"The activation energy of {name} is {energy}.")
    lines += [f"  warning: {warning}" for warning in summary["warnings"]]
    return "\n".join(lines + [f"  note: {note}" for note in summary["notes"]])


def _write_the_array(arguments: Namespace, key: str, values: list[Any]) -> None:
    out = Path(arguments.out)
    refuse_a_run_folder(out)
    members = plan(arguments.problem, out, key, values, arguments.seeds, arguments.set)
    command = ["parallel-ais", "sweep", arguments.problem, f"--over={arguments.over[0]}"]
    command += [
        f"--seeds={arguments.seeds}",
        f"--out={out}",
        *(f"--set={s}" for s in arguments.set),
    ]
    say(
        f"Wrote {write_array(out, members, command)}, with {len(members)} tasks. Check its ranks "
        "and its time, and submit it with sbatch. Afterwards, repeat this command without --slurm."
    )


def _do_one_task(arguments: Namespace, key: str, values: list[Any], progress: Progress) -> int:
    """Tasks run side by side, so none waits for another's network or writes the table."""
    given = arguments.problem, Path(arguments.out), key, values, arguments.seeds, arguments.set
    with open_job(None, progress) as job:
        members = job.world.together(lambda: plan(*given))
        if not 1 <= arguments.task <= len(members):
            raise InputError(f"This sweep has the tasks 1 to {len(members)}. Give one of those.")
        run_members(job, key, [member := members[arguments.task - 1]], may_inherit=False)
        return 0 if job.world.on_root(lambda: read_result(member.folder)["trusted"]) else UNTRUSTED


def sweep_command(arguments: Namespace) -> int:
    if len(arguments.over) > 1:
        raise InputError("A sweep is over one key. Give the others' values with --set.")
    (key, values), is_root = parse_over(arguments.over[0]), launched_rank() == 0
    if arguments.slurm:
        if is_root:
            _write_the_array(arguments, key, values)
        return 0
    with Progress(arguments.quiet or not is_root) as progress:
        if arguments.task is not None:
            return _do_one_task(arguments, key, values, progress)
        summary = sweep(
            arguments.problem, arguments.out, key, values, seeds=arguments.seeds,
            settings=arguments.set, inherit=not arguments.no_inherit, listener=progress,
        )  # fmt: skip
    if is_root:
        say(f"{_in_words(summary)}\nSaved in {arguments.out}: sweep.csv, sweep.json and sweep.png.")
    return 0 if summary["trusted"] else UNTRUSTED
