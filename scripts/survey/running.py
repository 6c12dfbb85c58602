"""One problem, run in a process of its own by any release, and compared with the truth."""

import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from scripts.survey.cases import Case
from scripts.survey.truth import NoTruth, Rates, true_rates

Record = dict[str, Any]
_REFUSED = 2


def problem_file(case: Case) -> str:
    """The problem as TOML, in whose syntax JSON's numbers, strings and lists are valid."""

    def lines(heading: str, table: dict[str, Any]) -> list[str]:
        inner = {key: value for key, value in table.items() if isinstance(value, dict)}
        own = [f"{key} = {json.dumps(value)}" for key, value in table.items() if key not in inner]
        below = [line for key in inner for line in lines(f"{heading}.{key}", inner[key])]
        return [f"[{heading}]", *own, "", *below]

    return "\n".join(line for item in case.problem().items() for line in lines(*item))


def _truth(case: Case, folder: Path) -> Rates:
    """It is kept beside the problem's file, for as long as that stays the same."""
    path, stored, text = folder / "problem.toml", folder / "truth.json", problem_file(case)
    if not (stored.exists() and path.read_text() == text):
        stored.unlink(missing_ok=True)
        path.write_text(text)
        stored.write_text(json.dumps(true_rates(case.surface, case.beta, case.friction)))
    return json.loads(stored.read_text())


def _force_calls(result: dict[str, Any]) -> float:
    """Release 0.8.0 counted only the steps of walkers and shots, and not its set-up or training."""
    if "force_calls" in result:
        return result["force_calls"]["total"]
    return result["method"]["walker_steps"] + result["diagnostics"].get("shot_steps", 0)


def _rates(result: dict[str, Any], names: Rates) -> list[tuple[str, dict[str, float]]]:
    """By the names that the truth gives them. An absorbing B leaves only k_ab."""
    if "rates" not in result:
        return [(name, result[name]) for name in names if result[name]]
    rows = result["rates"].items()
    return [(f"out of {name}", k) for name, k in result["escape_rates"].items()] + [
        (f"{name} to {other}", k) for name, row in rows for other, k in row.items()
    ]


def run_case(
    case: Case, out: Path, release: Path, settings: list[str], limit: int
) -> Record | None:
    """`limit` is in seconds of the processor, so that other jobs on the machine do not count."""
    folder = (out / case.name).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    record = {"name": case.name, "family": case.family, "inertia": case.friction is not None}
    try:
        record |= {"dimension": case.dimension, "truth": _truth(case, folder)}
    except NoTruth as cause:
        print(f"{case.name} is left out, since {cause}.", flush=True)
        return None
    command = [sys.executable, "-m", "parallel_ais", "run", folder / "problem.toml", "--overwrite"]
    command += ["--out", folder / "run", *(f"--set={setting}" for setting in settings)]
    with open(folder / "output.txt", "w") as output:
        # Python looks for the package in the working directory first.
        job = subprocess.Popen(command, cwd=release, stdout=output, stderr=output)
    resource.prlimit(job.pid, resource.RLIMIT_CORE, (0, 0))
    resource.prlimit(job.pid, resource.RLIMIT_CPU, (limit, limit + 5))
    _, status, usage = os.wait4(job.pid, 0)
    job.returncode = os.waitstatus_to_exitcode(status)
    record["seconds"] = round(usage.ru_utime + usage.ru_stime, 1)
    if job.returncode not in (0, 3):
        endings = {_REFUSED: "refused", -signal.SIGXCPU: "too slow"}
        return record | {"ending": endings.get(job.returncode, "failed")}
    result = json.loads((folder / "run" / "result.json").read_text())
    return record | {
        "ending": "trusted" if result["trusted"] else "untrusted",
        "warnings": result["warning_codes"],
        "rates": {name: [k["value"], k["stderr"]] for name, k in _rates(result, record["truth"])},
        "force_calls": _force_calls(result),
    }
