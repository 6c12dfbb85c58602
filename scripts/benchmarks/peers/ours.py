"""Our half: a default run on one rank, charged for the whole process."""

import json
import os
import subprocess
import sys
from pathlib import Path

from table import Measurement

UNTRUSTED = 3
"""The exit status of a run that has rates, but warns against them."""


def _seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def run(file: Path, folder: Path, seed: int) -> Measurement:
    command = [sys.executable, "-m", "parallel_ais", "run", file, "--out", folder]
    command += ["--seed", str(seed), "--overwrite", "--quiet"]
    began = _seconds_of_children()
    ended = subprocess.run(command, stdout=sys.stderr)  # its summary would break up the table
    if ended.returncode != UNTRUSTED:
        ended.check_returncode()
    seconds = _seconds_of_children() - began
    result = json.loads((folder / "result.json").read_text())
    steps = result["method"]["walker_steps"] + result["diagnostics"]["shot_steps"]
    rate, error = result["k_ab"]["value"], result["k_ab"]["stderr"]
    method = "parallel_ais" if result["trusted"] else "parallel_ais, not trusted"
    return Measurement(method, rate, error / rate, steps, seconds)
