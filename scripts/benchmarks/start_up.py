"""Seconds from launch to the end of the first iteration, and each rank's peak memory.

    python scripts/benchmarks/start_up.py [PROBLEM ...] [--whole]

The time is the median of five launches, after one that warms the caches. Those stop after one
iteration. The memory peaks later, so --whole adds a run to the end.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from parallel_ais.problems.builtins import BUILTINS

AT_ONCE = ["--set", "run.wall_time=0.001"]
LAUNCHES = 5


def launch(problem: str, folder: str, ranks: int, options: list[str]) -> float:
    """The first line of progress is printed when the first iteration has ended."""
    launcher = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or "mpiexec"
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "parallel_ais", "run", problem]
    command += ["--out", folder, "--overwrite", *options]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as job:
        lines = [(time.perf_counter() - start, line.decode()) for line in job.stdout]
    times = [seconds for seconds, line in lines if " iteration " in line]
    if not times:
        sys.exit("".join(line for _, line in lines))
    return times[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", default=list(BUILTINS), metavar="PROBLEM")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--whole", action="store_true")
    asked = parser.parse_args()
    print("| problem | seconds to the first iteration's end | root, MB | other ranks, MB |")
    print("|---" * 4 + "|")
    for problem in asked.problems:
        with tempfile.TemporaryDirectory() as folder:
            times = [launch(problem, folder, asked.ranks, AT_ONCE) for _ in range(1 + LAUNCHES)]
            if asked.whole:
                launch(problem, folder, asked.ranks, [])
            ranks = json.loads(Path(folder, "timing.json").read_text())["ranks"]
        root, *others = (rank["peak_memory"] / 1e6 for rank in ranks)
        cells = f"{statistics.median(times[1:]):.1f} | {root:.0f} | {max(others, default=0):.0f}"
        print(f"| `{problem}` | {cells} |", flush=True)


if __name__ == "__main__":
    main()
