"""The accuracy benchmark: whole runs on defaults against the reference solutions.

    python scripts/accuracy.py [PROBLEM ...] [--seeds 1 2 3] [--set section.key=value ...]
    python scripts/accuracy.py [PROBLEM] --coverage 40

A PROBLEM is a built-in, which are the default, or the name of a file in tests/reference/hard.
Coverage also takes those of scripts/user_problems.py. docs/benchmarks.md sums up its tables.
Runs already in the --out folder are reused.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats
from user_problems import cases

import parallel_ais

REFERENCE = Path(__file__).parent.parent / "tests" / "reference"
BUILT_IN = json.loads((REFERENCE / "rates.json").read_text())
RATES = BUILT_IN | json.loads((REFERENCE / "hard" / "rates.json").read_text())
QUANTITIES = ("reactive_flux", "k_ab", "k_ba")
SHORT_RUN = {"estimate.relative_error": 0.03}


def source(name: str) -> str:
    return name if name in BUILT_IN else str(REFERENCE / "hard" / f"{name}.toml")


def timed_run(name: str, seed: int, folder: Path, ranks: int, settings: list[str]) -> float:
    """Seconds for the whole process, launcher and imports included."""
    record = folder.with_name(f"{folder.name}.seconds")
    if not record.exists():
        launcher = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or "mpiexec"
        command = [launcher, "-n", str(ranks)] if ranks > 1 else []
        command += [sys.executable, "-m", "parallel_ais", "run", source(name), "--out", str(folder)]
        command += ["--seed", str(seed), "--overwrite", *(f"--set={item}" for item in settings)]
        start = time.perf_counter()
        finished = subprocess.run(command, capture_output=True, text=True)
        if finished.returncode not in (0, 3):
            sys.exit(f"{' '.join(command)} failed:\n{finished.stderr}")
        record.write_text(str(time.perf_counter() - start))
    return float(record.read_text())


def rms_error(run: parallel_ais.Run, name: str, kind: str) -> str:
    path = REFERENCE / f"{name}.{kind}.csv"
    if not path.exists():
        return ""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    # The harmonic coordinates of rugged-muller-10d, on which the true q does not depend.
    shape = (len(table), run.problem.dimension - table.shape[1] + 1)
    rest = np.random.default_rng(0).normal(size=shape) * 0.05 / np.sqrt(run.problem.beta)
    error = run.q(np.hstack([table[:, :-1], rest])) - table[:, -1]
    return f"{np.sqrt(np.mean(error**2)):.5f}"


def accuracy(arguments: argparse.Namespace) -> None:
    """With another beta there is no reference, so the values themselves are shown."""
    compare = not any(item.startswith(("system.", "parameters.")) for item in arguments.set)
    rates = "flux | k_ab | k_ba | bound / flux"
    print(f"| problem | seed | {rates} | RMS, reactive | RMS, flux | seconds | verdict |")
    print("|---" * 10 + "|")
    for name in arguments.problems or BUILT_IN:
        for seed in arguments.seeds:
            folder = arguments.out / f"{name}-{seed}"
            seconds = timed_run(name, seed, folder, arguments.ranks, arguments.set)
            run, cells = parallel_ais.load(folder), [f"`{name}`", str(seed)]
            for quantity in QUANTITIES:
                value, stderr = run.estimate(quantity)
                truth = RATES[name][quantity]
                ratio = f"{value / truth:.3f} ± {stderr / truth:.3f}"
                cells.append(ratio if compare else f"{value:.3g} ± {stderr / value:.0%}")
            bound = run.result.get("variational_flux", {}).get("value")
            cells.append(f"{bound / run.reactive_flux.value:.3g}" if bound else "")
            cells += [rms_error(run, name, k) if compare else "" for k in ("reactive", "flux")]
            cells += [f"{seconds:.0f}", ", ".join(run.result["warning_codes"]) or "trusted"]
            print(f"| {' | '.join(cells)} |", flush=True)


def coverage(arguments: argparse.Namespace) -> None:
    """Do the error bars of short runs match their scatter about the reference?"""
    runs, name = [], (arguments.problems or ["muller-brown"])[0]
    case = None if name in RATES else cases()[name]
    problem, truth = (case.source, case.truth()) if case else (source(name), RATES[name])
    settings = SHORT_RUN | (case.settings if case else {})
    for seed in range(1, arguments.coverage + 1):
        folder = arguments.out / f"coverage-{name}-{seed}"
        if not (folder / "result.json").exists():
            parallel_ais.run(problem, folder, seed=seed, settings=settings, overwrite=True)
        runs.append(parallel_ais.load(folder))
    factor = stats.norm.ppf(0.975)
    own_error = truth.get("relative_stderr", 0.0)
    inside = "inside the 95% interval | with the reference's error"
    print(f"| quantity | {inside} | mean error bar / spread | mean / reference |")
    print("|---" * 5 + "|")
    for quantity in QUANTITIES:
        ratios = np.array([run.estimate(quantity) for run in runs]) / truth[quantity]
        values, errors = ratios.T
        spread, misses = values.std(ddof=1), np.abs(values - 1) / factor
        counts = [f"{np.sum(misses < np.hypot(errors, e))} of {len(runs)}" for e in (0, own_error)]
        print(
            f"| {quantity} | {' | '.join(counts)} | {errors.mean() / spread:.2f} "
            f"| {values.mean():.3f} ± {spread / np.sqrt(len(runs)):.3f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", metavar="PROBLEM")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--set", nargs="+", default=[], metavar="SECTION.KEY=VALUE")
    parser.add_argument("--coverage", type=int, metavar="SEEDS")
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    (coverage if arguments.coverage else accuracy)(arguments)


if __name__ == "__main__":
    main()
