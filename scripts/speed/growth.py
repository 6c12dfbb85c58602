"""Start-up times, and how time and memory grow with the walkers, windows and lattice sites."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROGRAM = [sys.executable, "-m", "parallel_ais"]


def seconds(*arguments: str, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run([*PROGRAM, *arguments], capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def start_up() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        one_iteration = [
            "run",
            "muller-brown",
            "--out",
            scratch,
            "--overwrite",
            "--set",
            "run.wall_time=0.001",
        ]
        cold, warm = (
            seconds(*one_iteration, PARALLEL_AIS_CACHE=f"{scratch}/cache") for _ in range(2)
        )
    print(
        f"--help: {seconds('--help'):.2f} s. To the end of the first iteration: "
        f"{warm:.1f} s with a warm cache, {cold:.1f} s with a cold one.\n"
    )


def cost(problem: str, *settings: str) -> tuple[float, float]:
    """Seconds per warm-up iteration, and peak bytes."""
    with tempfile.TemporaryDirectory() as scratch:
        script = (
            "import sys, parallel_ais\n"
            "from parallel_ais.loop import interrupts\n"
            "count = iter(range(99))\n"
            "stop = lambda: 'done' if next(count) == 3 else None\n"
            "interrupts.Interrupts.orders = lambda *_: interrupts.Orders(False, stop())\n"
            "parallel_ais.run(sys.argv[1], sys.argv[2], settings=sys.argv[3:])"
        )
        command = [
            sys.executable,
            "-c",
            script,
            problem,
            scratch,
            "sampling.leapfrog_steps=8",
            *settings,
        ]
        subprocess.run(command, capture_output=True)
        usage = json.loads(Path(scratch, "timing.json").read_text())["ranks"][0]
    return sum(usage["seconds"][p] for p in ("sampling", "swaps", "measuring", "root")), usage[
        "peak_memory"
    ]


def tenfold() -> None:
    print("| ten times the | time grows by | peak MB |\n|---|---|---|")
    for label, problem, key, values, fixed in (
        ("walkers", "muller-brown", "sampling.walkers", (640, 6400), ["windows.count=16"]),
        ("windows", "muller-brown", "windows.count", (160, 1600), []),
        ("lattice sites", "allen-cahn", "parameters.size", (12, 38), ["windows.count=8"]),
    ):
        small, large = (cost(problem, f"{key}={value}", *fixed) for value in values)
        print(
            f"| {label} | {large[0] / small[0]:.1f} "
            f"| {small[1] / 1e6:.0f} to {large[1] / 1e6:.0f} |",
            flush=True,
        )
