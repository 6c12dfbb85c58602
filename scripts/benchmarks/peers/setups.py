"""What a user of infretis or WESTPA chooses by hand. docs/peers.md says how they are run."""

import tomllib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

PROBLEMS = Path(__file__).resolve().parents[3] / "tests" / "reference" / "hard"


@dataclass(frozen=True)
class Setup:
    interfaces: list[float]
    """The first is the edge of A, and the last that of B."""
    cap: float
    """Wire fencing shoots only below it, and so wastes no shots beyond the barrier."""
    jumps: int
    time_step: float
    subcycles: int
    plain_seconds: float = 0
    """For counting in plain dynamics, where that sees transitions."""
    move: str = "wf"


@dataclass(frozen=True)
class Weighted:
    edges: list[float]
    """Of the bins."""
    walkers: int
    """In each bin."""
    frames: int
    """Between two resamplings. The time step and the frames are those of infretis."""


WEIGHTED = {
    "van-erp": Weighted(np.arange(0.1, 1.05, 0.1).round(2).tolist(), walkers=64, frames=10),
    "seven-discs-inertial": Weighted([0.17, 0.35], walkers=16, frames=1000),
}
SETUPS = {
    "van-erp": Setup(
        # At equal rises in V, of 1.4 kT.
        [-0.9, -0.798, -0.723, -0.656, -0.593, -0.531, -0.467, -0.398, -0.321, -0.226, 1.0],
        cap=0.1,
        jumps=4,
        time_step=0.05,
        subcycles=2,
    ),
    "seven-discs-inertial": Setup(
        [0.0, 0.17, 0.35, 1.0], cap=0.5, jumps=2, time_step=0.03, subcycles=2, plain_seconds=20
    ),
}


def job_for(problem: str, seconds: float, seed: int) -> dict[str, Any]:
    """All that the scripts in inside/ need, since the peer's Python has no parallel_ais."""
    file = tomllib.loads((PROBLEMS / f"{problem}.toml").read_text())
    return asdict(SETUPS[problem]) | {
        "problem": problem,
        "seconds": seconds,
        "seed": seed,
        "beta": file["system"].get("beta") or 1 / file["system"]["kT"],
        "friction": file["dynamics"]["friction"],
        "start": np.ravel(file["states"]["A"]["start"]).astype(float).tolist(),
    }


def weighted_job_for(problem: str, seconds: float, seed: int) -> dict[str, Any]:
    return job_for(problem, seconds, seed) | {"weighted": asdict(WEIGHTED[problem])}
