"""Whole-process times beside another checkout, one run after the other, with warm caches.

    git worktree add ../old d6e63b9
    python scripts/beside_release.py ../old [PROBLEM[=GOAL] ...] [--seeds 1 2 3]

A PROBLEM is a built-in or a name in scripts/user_problems.py. Without a GOAL it has its default.
The two take turns, seed by seed, so that a machine's changing speed touches both alike.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np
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
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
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


def compared(checkouts: list[Path], source: object, settings: list[str], asked: Namespace) -> str:
    """Times are means over the seeds."""
    for checkout in checkouts:
        timed(checkout, source, settings + WARM_UP, asked.ranks)
    runs = [
        [timed(each, source, [*settings, f"run.seed={seed}"], asked.ranks) for each in checkouts]
        for seed in asked.seeds
    ]
    seconds = np.array([[time_ for time_, _ in pair] for pair in runs])
    rates = np.mean([[result["k_ab"]["value"] for _, result in pair] for pair in runs], axis=0)
    trusted = np.sum([[not result["warnings"] for _, result in pair] for pair in runs], axis=0)
    (before, now), gains = seconds.mean(0), seconds[:, 0] / seconds[:, 1]
    return (
        f"{before:.1f} | {now:.1f} | {before / now:.1f} | {gains.min():.1f} to {gains.max():.1f} "
        f"| {rates[1] / rates[0]:.3f} | {trusted[0]}, {trusted[1]} of {len(runs)}"
    )


def main() -> None:
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path)
    parser.add_argument("problems", nargs="*", default=GOALS.split(), metavar="PROBLEM[=GOAL]")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    asked = parser.parse_args()
    checkouts, known = [asked.other.resolve(), HERE], cases()
    head = "problem | goal | seconds there | here | times faster | by seed | k_ab here / there"
    print(f"| {head} | trusted |\n{'|---' * 8}|")
    for item in asked.problems:
        name, _, goal = item.partition("=")
        source = known[name].source if name in known else name
        settings = [f"estimate.relative_error={goal}"] if goal else []
        own = known[name].settings if name in known else {}
        settings += [f"{key}={json.dumps(value)}" for key, value in own.items()]
        cells = compared(checkouts, source, settings, asked)
        print(f"| `{name}` | {goal or 'default'} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
