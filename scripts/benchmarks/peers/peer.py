"""The peer's half, run in its own Python and kept for as long as its job is the same."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from crossing import BLOCKS, rate_and_error, read_paths
from table import Measurement

INSIDE = Path(__file__).resolve().parent / "inside"


def is_cached(job: dict[str, Any], folder: Path) -> bool:
    done = folder / "done"
    return done.exists() and json.loads((folder / "job.json").read_text()) == job


def run(python: Path, job: dict[str, Any], folder: Path) -> None:
    if (folder / "job.json").exists():
        shutil.rmtree(folder)
    folder.mkdir(parents=True)
    (folder / "job.json").write_text(json.dumps(job, indent=1))
    sampler = job.get("sampler", "sample.py")
    scripts = [sampler, "plain.py"] if job["plain_seconds"] else [sampler]
    for script in ["weighted.py"] if "weighted" in job else scripts:
        # Not resolve(): a venv's python is a link, and its target knows nothing of the venv.
        subprocess.run([python.absolute(), "-E", INSIDE / script], cwd=folder, check=True)
    (folder / "done").touch()


def _steady_flux(job: dict[str, Any], folder: Path) -> Measurement:
    """The first tenth of the run is dropped, and not charged for."""
    rows = np.loadtxt(folder / "flux.txt")
    arrived, weighted_steps, steps, clock = rows[len(rows) // 10 :].T
    blocks = [part.mean() for part in np.array_split(arrived, BLOCKS)]
    error = np.std(blocks, ddof=1) / np.mean(blocks) / np.sqrt(BLOCKS)
    rate = arrived.sum() / weighted_steps.sum() / job["time_step"]
    return Measurement("WESTPA", rate, error, steps.sum(), np.ptp(clock))


def measurements(job: dict[str, Any], folder: Path) -> list[Measurement]:
    if "weighted" in job:
        return [_steady_flux(job, folder)]
    cost = json.loads((folder / "sampled.json").read_text())
    paths = read_paths(folder / cost["data_file"])
    rate, error = rate_and_error(paths, job["interfaces"], job["time_step"] * job["subcycles"])
    found = [
        Measurement(f"infretis {cost['version']}", rate, error, cost["steps"], cost["seconds"])
    ]
    if job["plain_seconds"]:
        counted = json.loads((folder / "counted.json").read_text())
        found.append(Measurement("plain dynamics", **counted))
    return found
