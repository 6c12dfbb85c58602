"""Benchmarks of the two-way shots that need a truth of their own.

python scripts/benchmarks/shots.py friction    Kramers' turnover, against counted transitions
python scripts/benchmarks/shots.py routes      the routes' shares on three-hole, against a grid
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from counting import count_double_well
from scipy.signal import argrelmin

import parallel_ais
from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition

sys.path.append(str(Path(__file__).parents[1]))
from grid_solution import solve, solve_problem

BETA, MAX_ENERGY = 5.0, 0.4
FRICTIONS = (0.01, 0.1, 1.0, 10.0, 100.0)
TRANSITIONS, LONGEST_COUNT = 6000, 1.2e7
"""At the highest friction, that much time takes minutes and holds only 700 transitions."""


def double_well(friction: float, **more: float) -> dict:
    return {
        "system": {"beta": BETA, "coordinates": ["x"], "potential": "(1 - x^2)^2"},
        "dynamics": {"kind": "langevin", "friction": friction},
        "states": {
            "A": {"condition": "x < -0.9", "start": [-1], **more},
            "B": {"condition": "x > 0.9", "start": [1], **more},
        },
    }


def friction_sweep(out: Path, seeds: list[int]) -> None:
    grid = solve(
        lambda p: (1 - p[0] ** 2) ** 2,
        lambda p: p[0] < -0.9,
        lambda p: p[0] > 0.9,
        BETA,
        [(-2.2, 2.2)],
    )
    print("| states | friction | k_ab | / counted | / overdamped | verdict |\n" + "|---" * 6 + "|")
    settings = {"estimate.relative_error": 0.02, "training.iterations": 60}
    for more in ({"max_energy": MAX_ENERGY}, {}):
        for friction in FRICTIONS:
            problem = double_well(friction, **more)
            run = parallel_ais.run(problem, out, seed=seeds[0], settings=settings, overwrite=True)
            value, stderr = run.k_ab
            time = min(TRANSITIONS / value, LONGEST_COUNT)
            counted, error = count_double_well(BETA, friction, time, **more)["k_ab"]
            both = np.hypot(stderr / value, error / counted)
            print(
                f"| {'with `max_energy`' if more else 'positions alone'} | {friction:g} "
                f"| {value:.3g} | {value / counted:.3f} ± {both:.3f} "
                f"| {value * friction / grid.rates['k_ab']:.3f} "
                f"| {', '.join(run.result['warning_codes']) or 'trusted'} |",
                flush=True,
            )


def upper_share(problem) -> float:
    """Of the reactive current through x = 0, above the valley that the central bump makes in it."""
    q, y = solve_problem(problem, [-2.5, 2.5, -2, 3]).q, np.linspace(-1.5, 2.6, 821)
    left, middle, right = (np.column_stack([0 * y + x, y]) for x in (-0.02, 0, 0.02))
    current = np.exp(-problem.beta * problem.potential.field(middle.T)[0]) * (q(right) - q(left))
    valley = min(argrelmin(current)[0], key=lambda index: abs(y[index] - 0.4))
    return float(current[valley:].sum() / current.sum())


def routes(out: Path, seeds: list[int]) -> None:
    print("| problem | seed | routes | upper route's share | grid |\n" + "|---" * 5 + "|")
    for name in ("three-hole", "three-hole-cold"):
        for seed in seeds:
            folder = out / f"{name}-{seed}"  # scripts/accuracy.py may have left it there
            if not (folder / "result.json").exists():
                parallel_ais.run(name, folder, seed=seed, overwrite=True)
            problem = build_problem(read_definition({"system": {"builtin": name}}))
            found = parallel_ais.load(folder).result["mechanism"]["routes"]
            upper = sum(route["share"]["value"] for route in found if route["crossing"][1] > 0.4)
            share = f"{upper:.3f} ± {found[0]['share']['stderr']:.3f}"
            print(f"| `{name}` | {seed} | {len(found)} | {share} | {upper_share(problem):.3f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("benchmark", choices=("friction", "routes"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--out", type=Path, default=Path("runs/accuracy"))
    arguments = parser.parse_args()
    if arguments.benchmark == "friction":
        friction_sweep(arguments.out / "friction", arguments.seeds)
    else:
        routes(arguments.out, arguments.seeds)


if __name__ == "__main__":
    main()
