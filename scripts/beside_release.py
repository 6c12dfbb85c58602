"""Whole-process times beside another checkout, one run after the other, with warm caches.

    git worktree add ../old d6e63b9
    python scripts/beside_release.py ../old [PROBLEM[=GOAL] ...]

A PROBLEM is a built-in or a name in scripts/user_problems.py. Without a GOAL it has its default.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from user_problems import cases

HERE = Path(__file__).resolve().parent.parent
GOALS = "muller-brown=0.01 allen-cahn=0.05 z-shaped=0.03 basin-10-kT=0.03 basin-15-kT=0.03 "
GOALS += "mobilities=0.03"
UNTRUSTED = 3
"""The exit status of a run that has rates, but warns against them."""
WARM_UP = ["training.iterations=6", "estimate.max_steps=1e5"]


def as_toml(value: object) -> str:
    if not isinstance(value, dict):
        return json.dumps(value)
    return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"


def timed(checkout: Path, source: object, settings: list[str], ranks: int) -> tuple[float, dict]:
    launcher = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or "mpiexec"
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as scratch:
        if isinstance(source, dict):
            text = "".join(f"{name} = {as_toml(table)}\n" for name, table in source.items())
            (source := Path(scratch, "problem.toml")).write_text(text)
        command = [launcher, "-n", ranks, sys.executable, "-m", "parallel_ais", "run", source]
        command += ["--out", "run", "--quiet", *(f"--set={setting}" for setting in settings)]
        start = time.perf_counter()
        ended = subprocess.run(
            list(map(str, command)), cwd=scratch, env=environment, capture_output=True
        )
        seconds = time.perf_counter() - start
        if ended.returncode not in (0, UNTRUSTED):
            sys.exit(ended.stderr.decode())
        return seconds, json.loads(Path(scratch, "run", "result.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path)
    parser.add_argument("problems", nargs="*", default=GOALS.split(), metavar="PROBLEM[=GOAL]")
    parser.add_argument("--ranks", type=int, default=2)
    asked = parser.parse_args()
    checkouts, known = (asked.other.resolve(), HERE), cases()
    for checkout in checkouts:
        timed(checkout, "double-well", WARM_UP, asked.ranks)
    head = "problem | goal | seconds there | here | times faster | k_ab here / there | trusted"
    print(f"| {head} |\n{'|---' * 7}|")
    for item in asked.problems:
        name, _, goal = item.partition("=")
        source = known[name].source if name in known else name
        settings = [f"estimate.relative_error={goal}"] if goal else []
        own = known[name].settings if name in known else {}
        settings += [f"{key}={json.dumps(value)}" for key, value in own.items()]
        (before, old), (now, new) = (timed(c, source, settings, asked.ranks) for c in checkouts)
        ratio = new["k_ab"]["value"] / old["k_ab"]["value"]
        trusted = ", ".join("no" if result["warnings"] else "yes" for result in (old, new))
        cells = f"{goal or 'default'} | {before:.1f} | {now:.1f} | {before / now:.1f} | {ratio:.3f}"
        print(f"| `{name}` | {cells} | {trusted} |", flush=True)


if __name__ == "__main__":
    main()
