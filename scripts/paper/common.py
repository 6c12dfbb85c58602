"""What the paper's experiments share."""

import json
import time
from pathlib import Path

import numpy as np

import parallel_ais

REFERENCE = Path(__file__).parents[2] / "tests" / "reference"
RATES = json.loads((REFERENCE / "rates.json").read_text())


def run_once(
    problem, folder: Path, settings: dict, seed: int = 1
) -> tuple[parallel_ais.Run, float]:
    """A run and its CPU seconds. One that is already in the folder is reused."""
    record = folder.with_suffix(".seconds")
    if not record.exists():
        start = time.process_time()
        parallel_ais.run(problem, folder, seed=seed, settings=settings, overwrite=True)
        record.write_text(str(time.process_time() - start))
    return parallel_ais.load(folder), float(record.read_text())


def rms_error(run: parallel_ais.Run, name: str) -> float:
    table = np.loadtxt(REFERENCE / f"{name}.flux.csv", delimiter=",", skiprows=1)
    return float(np.sqrt(np.mean((run.q(table[:, :-1]) - table[:, -1]) ** 2)))


def print_table(head: list[str], rows: list[list[str]]) -> None:
    for row in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)
