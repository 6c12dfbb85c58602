"""A scaling study: time per phase, traffic per rank, efficiency, and a model out to 1024 ranks.

    python scripts/scaling.py strong --out runs/strong [--problem allen-cahn] [--most-ranks 8]

Strong scaling keeps the work fixed. Weak scaling gives every rank the same number of windows.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

PHASES = ("sampling", "measuring", "gradient", "swaps", "metric", "reduction", "root", "waiting")
SHARED = PHASES[:4]
METRIC_PARTS = 6
"""The most ranks that the metric's rows, the least divisible of its work, are spread over."""
NETWORK_LATENCY, NETWORK_BANDWIDTH, UNPACKING_RATE = 2e-6, 1e10, 2e9
"""Assumed, in seconds and bytes per second: one machine cannot measure a cluster's network."""


@dataclass(frozen=True)
class Point:
    ranks: int
    windows: int
    usage: list[dict]
    iterations: int
    walker_steps: float

    def seconds(self, phase: str) -> float:
        """The root's own step, and the mean over ranks of any other phase."""
        times = [rank["seconds"].get(phase, 0.0) for rank in self.usage]
        return times[0] if phase == "root" else float(np.mean(times))

    @property
    def total(self) -> float:
        return sum(self.usage[0]["seconds"].get(phase, 0.0) for phase in PHASES)

    def most(self, *counters: str) -> float:
        return max(sum(rank.get(name, 0) for name in counters) for rank in self.usage)


def measure(arguments: argparse.Namespace, ranks: int, windows: int) -> Point:
    folder = arguments.out / f"ranks-{ranks}"
    # The estimate has a fixed length too: no error goal is ever met before max_steps.
    settings = [f"windows.count={windows}", f"training.iterations={arguments.iterations}"]
    settings += ["estimate.relative_error=1e-9", f"estimate.max_steps={arguments.steps * windows}"]
    command = [*shlex.split(arguments.launcher), "-n", str(ranks), sys.executable, "-m"]
    command += ["parallel_ais", "run", arguments.problem, "--out", str(folder), "--overwrite"]
    done = subprocess.run([*command, "--set", *settings, *arguments.set], capture_output=True)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr.decode())
    status, timing = (json.loads((folder / f"{n}.json").read_text()) for n in ("status", "timing"))
    return Point(ranks, windows, timing["ranks"], status["iteration"], status["walker_steps"])


def measured_table(points: list[Point], cores: int) -> list[str]:
    head = [
        "ranks",
        "windows",
        "seconds",
        *PHASES,
        "MB per rank",
        "messages per rank",
        "efficiency",
    ]
    lines = ["| " + " | ".join(head) + " |", "|---" * len(head) + "|"]
    kinds = ("swap", "reduction", "broadcast", "metric")
    for point in points:
        cells = [str(point.ranks) + " (oversubscribed)" * (point.ranks > cores), str(point.windows)]
        cells += [f"{value:.1f}" for value in (point.total, *map(point.seconds, PHASES))]
        cells += [f"{point.most(*(f'{kind}_bytes' for kind in kinds)) / 1e6:.0f}"]
        cells += [f"{point.most(*(f'{kind}_messages' for kind in kinds)):.0f}"]
        lines.append("| " + " | ".join([*cells, f"{efficiency(point, points[0]):.0%}"]) + " |")
    return lines


def efficiency(point: Point, single: Point) -> float:
    return point.walker_steps / point.total / point.ranks / (single.walker_steps / single.total)


def model(single: Point, pair: Point, ranks: int, weak: bool, blocks: int) -> dict[str, float]:
    """Seconds by part, from the 1-rank times and the 2-rank traffic."""
    growth = ranks if weak else 1
    busy = min(ranks, blocks * growth)
    swaps = (
        pair.most("swap_messages") * NETWORK_LATENCY + pair.most("swap_bytes") / NETWORK_BANDWIDTH
    )
    # Every window's rows reach the root, which must unpack them.
    sent = 2 * pair.most("reduction_bytes") * growth * single.windows / pair.windows
    rows = sent * (1 / NETWORK_BANDWIDTH + 1 / UNPACKING_RATE)
    hops = pair.most("reduction_messages", "broadcast_messages") * np.log2(ranks) * NETWORK_LATENCY
    tree = pair.most("broadcast_bytes") * np.log2(ranks) / NETWORK_BANDWIDTH
    return {
        "walkers": sum(map(single.seconds, SHARED)) * growth / busy,
        "metric": single.seconds("metric") / min(ranks, METRIC_PARTS)
        + pair.most("metric_bytes") * np.log2(ranks) / NETWORK_BANDWIDTH,
        "root's step": single.seconds("root"),
        "swap messages": 2 * swaps * (ranks > 1),
        "reductions": (rows + hops + tree) * (ranks > 1),
    }


def modelled_table(points: list[Point], weak: bool, blocks: int) -> tuple[list[str], dict]:
    parts = {2**k: model(points[0], points[1], 2**k, weak, blocks) for k in range(11)}
    base = sum(parts[1].values())
    shares = {n: base / sum(p.values()) / (1 if weak else n) for n, p in parts.items()}
    lines = ["", "A model, not a measurement:", ""]
    lines += ["| ranks | " + " | ".join(parts[1]) + " | efficiency |", "|---" * 7 + "|"]
    for ranks, part in parts.items():
        cells = " | ".join(f"{seconds:.2f}" for seconds in part.values())
        lines.append(f"| {ranks} | {cells} | {shares[ranks]:.0%} |")
    limit = next((ranks for ranks, share in shares.items() if share < 0.5), None)
    if limit is None:
        return [*lines, "", "Modelled efficiency stays above 50% up to 1024 ranks."], shares
    overheads = {name: seconds for name, seconds in parts[limit].items() if name != "walkers"}
    cause = max(overheads, key=overheads.get)
    if not weak and limit > blocks and overheads[cause] < parts[limit]["walkers"]:
        cause = "number of blocks (raise sampling.walkers)"
    return [*lines, "", f"First bottleneck: the {cause}, below 50% at {limit} ranks."], shares


def plot(points: list[Point], modelled: dict, cores: int, path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    labels = [f"{p.ranks}{'*' * (p.ranks > cores)}" for p in points]
    bottom = np.zeros(len(points))
    for phase in PHASES:
        heights = [p.seconds(phase) / (p.ranks if phase == "root" else 1) for p in points]
        left.bar(labels, heights, bottom=bottom, label=phase)
        bottom += heights
    left.set(xlabel="ranks (* oversubscribed)", ylabel="seconds, mean over ranks")
    left.legend()
    right.plot(list(modelled), list(modelled.values()), "--", label="model")
    for over, marker, label in ((False, "o", "measured"), (True, "x", "oversubscribed")):
        some = [p for p in points if (p.ranks > cores) == over]
        right.plot(
            [p.ranks for p in some], [efficiency(p, points[0]) for p in some], marker, label=label
        )
    right.set(xscale="log", xlabel="ranks", ylabel="efficiency", ylim=(0, 1.1))
    right.legend()
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=("strong", "weak"))
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--problem", default="allen-cahn")
    parser.add_argument("--launcher", default="mpiexec")
    parser.add_argument("--most-ranks", type=int, default=max(os.cpu_count() or 2, 2))
    parser.add_argument("--windows", type=int, default=32, help="per rank for weak scaling")
    parser.add_argument("--iterations", type=int, default=30)
    parser.add_argument("--steps", type=float, default=3e5, help="of the estimate, per window")
    parser.add_argument("--set", nargs="+", default=[], metavar="SECTION.KEY=VALUE")
    arguments = parser.parse_args()
    weak = arguments.kind == "weak"
    cores = (os.cpu_count() or 1) * int(os.environ.get("SLURM_JOB_NUM_NODES", 1))
    counts = [2**k for k in range(max(arguments.most_ranks, 2).bit_length())]
    points = [measure(arguments, n, arguments.windows * (n if weak else 1)) for n in counts]
    method = json.loads((arguments.out / "ranks-1" / "result.json").read_text())["method"]
    projection, shares = modelled_table(points, weak, method["blocks"])
    text = "\n".join(measured_table(points, cores) + projection) + "\n"
    (arguments.out / "scaling.md").write_text(text)
    plot(points, shares, cores, arguments.out / "scaling.png")
    print(text, end="")


if __name__ == "__main__":
    main()
