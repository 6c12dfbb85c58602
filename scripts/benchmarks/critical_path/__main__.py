"""Tests a model of strong scaling on a machine with few cores.

    python scripts/benchmarks/critical_path [--ranks 8 16 64] [--set section.key=value ...]

The same run is made on each number of ranks, however few the cores. Every rank records its CPU time
and its messages, and a replay gives the time with a core for each. The model sees only two ranks.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path

from model import Model, directing_per_pair, overhead_per_round, unpacking
from replay import Events, critical_path

import parallel_ais

HERE = Path(__file__).parent
SETTINGS = ["sampling.walkers=256", "windows.count=32", "training.iterations=12"]
SETTINGS += ["estimate.relative_error=0.003", "estimate.max_steps=1.6e7"]
"""The first 16 chunks of a long job on the lattice. A trained network spares it most steps."""
ONE_BLOCK_EACH = ["sampling.walkers=32", "windows.count=2", "training.iterations=0"]
ONE_BLOCK_EACH += ["estimate.max_steps=1e3", "estimate.shots=false"]
LARGE_BATCHES = ["dynamics.kind=langevin", "dynamics.friction=1", "estimate.relative_error=0.001"]
LARGE_BATCHES += ["estimate.max_steps=6e7"]
LONG_JOBS = 1, 3, 10, 30
"""Hours of one core."""
PARTS = "start-up", "walkers", "gradient", "metric", "shots", "idle lanes", "directing", "root"


def trained(arguments: argparse.Namespace) -> Path:
    folder = arguments.out.resolve() / "trained"
    if not (folder / "result.json").exists():
        parallel_ais.run(arguments.problem, folder, overwrite=True)
    return folder


def recorded(folder: Path, ranks: int, problem: str, settings: list[str]) -> list[Events]:
    files = [folder / f"{rank}.json" for rank in range(ranks)]
    if not all(file.exists() for file in files):
        launcher = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or "mpiexec"
        command = [launcher, "-n", ranks, sys.executable, HERE / "recording.py", folder]
        subprocess.run([*map(str, command), problem, *settings], check=True)
    return [json.loads(file.read_text()) for file in files]


def print_long_jobs(model: Model, chunks_at_once: int) -> None:
    head = "hours of one core", "ranks", *PARTS, "modelled seconds", "efficiency"
    print(f"\n| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for hours in LONG_JOBS:
        alone = model.long_job(1, 3600 * hours, chunks_at_once).total()
        for ranks in (16, 64, 256):
            parts = model.long_job(ranks, 3600 * hours, chunks_at_once)
            cells = [
                f"{seconds:.1f}" for seconds in (*map(parts.__getitem__, PARTS), parts.total())
            ]
            print(
                f"| {hours} | {ranks} | {' | '.join(cells)} | {alone / parts.total() / ranks:.0%} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problem", default="allen-cahn")
    parser.add_argument("--ranks", nargs="*", type=int, default=[8, 16, 64])
    parser.add_argument("--set", nargs="+", default=SETTINGS, metavar="SECTION.KEY=VALUE")
    parser.add_argument("--out", type=Path, default=Path("runs/critical-path"))
    arguments = parser.parse_args()
    out, problem = arguments.out, arguments.problem
    settings = [*arguments.set, f"network.start_from={trained(arguments)}"]
    pair = recorded(out / "2", 2, problem, settings)
    method = json.loads((out / "2" / "run" / "result.json").read_text())["method"]
    model = Model(
        pair,
        *(method[name] for name in ("windows", "blocks", "weights")),
        overhead_per_round(recorded(out / "tiny", 2, problem, ONE_BLOCK_EACH)),
        directing_per_pair(recorded(out / "batches", 2, "double-well", LARGE_BATCHES)),
        unpacking(),
    )
    head = "ranks", *PARTS, "model", "efficiency", "recorded", "model / recorded"
    print(f"| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for ranks in sorted({1, 256, *arguments.ranks}):
        total = (parts := model.parts(ranks)).total()
        cells = [f"{parts[part]:.1f}" for part in PARTS]
        cells += [f"{total:.1f}", f"{model.parts(1).total() / total / ranks:.0%}", "", ""]
        if ranks in arguments.ranks:
            path = critical_path(recorded(out / str(ranks), ranks, problem, settings))
            cells[-2:] = f"{path:.1f}", f"{total / path:.2f}"
        print(f"| {ranks} | {' | '.join(cells)} |", flush=True)
    at_once = json.loads((arguments.out / "2" / "run" / "choices.json").read_text())
    print_long_jobs(model, at_once["most_chunks_at_once"])


if __name__ == "__main__":
    main()
