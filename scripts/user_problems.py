"""Run users' kinds of problem on default settings, and compare each with a grid solution.

    python scripts/user_problems.py [NAME ...]

The grids take their own NumPy potentials and states, so they do not share the formula parser.
The exit status is 1 if a rate is more than 5% off or a run is not trusted.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from grid_solution import OnPoints, solve

import parallel_ais
from parallel_ais.errors import ParallelAISError

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "tests" / "reference"
RATES = ("reactive_flux", "k_ab", "k_ba")
TOLERANCE = 0.05

MULLER_BROWN = """
    - 200*exp(-(u - 1)^2 - 10*v^2) - 100*exp(-u^2 - 10*(v - 0.5)^2)
    - 170*exp(-6.5*(u + 0.5)^2 + 11*(u + 0.5)*(v - 1.5) - 6.5*(v - 1.5)^2)
    + 15*exp(0.7*(u + 1)^2 + 0.6*(u + 1)*(v - 1) + 0.7*(v - 1)^2)"""


@dataclass(frozen=True)
class Case:
    source: Any
    truth: Callable[[], dict[str, float]]
    settings: dict[str, Any] = field(default_factory=dict)
    place: OnPoints | None = None
    """Maps the Muller-Brown reference points to this problem's coordinates."""


def definition(potential: str, beta: float, a: tuple, b: tuple, **system: Any) -> dict[str, Any]:
    """A state is (condition, start)."""
    return {
        "system": {"beta": beta, "coordinates": ["x", "y"], "potential": potential, **system},
        "states": {name: {"condition": s[0], "start": s[1]} for name, s in (("A", a), ("B", b))},
    }


def muller_brown(source: Any, scale: float = 1, shift: Any = (0, 0), **settings: Any) -> Case:
    rates = json.loads((REFERENCE / "rates.json").read_text())["muller-brown"]
    scaled = {name: rates[name] / scale**2 for name in RATES}
    return Case(source, lambda: scaled, settings, lambda points: points * scale + shift)


def muller_brown_formula(scale: float = 1, shift: Any = (0, 0), offset: float = 0) -> Case:
    a, b = (
        (f"(u - {u})^2 + (v - {v})^2 < 0.1^2", np.array([u, v]) * scale + shift)
        for u, v in ((-0.558, 1.441), (0.623, 0.028))
    )
    source = definition(f"{offset} {MULLER_BROWN}", 0.1, a, b)
    source["parameters"] = {"u": f"(x - {shift[0]})/{scale}", "v": f"(y - {shift[1]})/{scale}"}
    return muller_brown(source, scale, shift)


def between_discs(
    formula: str, energy: Callable, beta: float, discs: tuple, box: list, **system: Any
) -> Case:
    """A disc is (x, y, radius)."""
    a, b = ((f"(x - {x})^2 + (y - {y})^2 < {r}^2", [x, y]) for x, y, r in discs)
    in_a, in_b = (lambda p, c=c: np.hypot(p[0] - c[0], p[1] - c[1]) < c[2] for c in discs)
    mobility = system.get("mobility", (1, 1))
    return Case(
        definition(formula, beta, a, b, **system),
        lambda: solve(lambda p: energy(*p), in_a, in_b, beta, box, mobility=mobility).rates,
    )


def with_third_basin(depth: float) -> Case:
    wells = ((6, -1, 0), (6.3, 1, 0), (depth, 0, 0.8))

    def energy(x, y):
        dips = sum(size * np.exp(-6 * ((x - u) ** 2 + (y - v) ** 2)) for size, u, v in wells)
        return 0.4 * (x**4 + y**4) - dips

    dips = "".join(f" - {size}*exp(-6*((x - ({u}))^2 + (y - {v})^2))" for size, u, v in wells)
    discs, box = ((-1, 0, 0.2), (1, 0, 0.2)), [(-2.3, 2.3)] * 2
    return between_discs(f"0.4*(x^4 + y^4){dips}", energy, 2.0, discs, box)


def z_shaped() -> Case:
    """Of Rogal, Lechner, Juraszek, Ensing and Bolhuis (2010): the route doubles back twice."""

    def half(x, y):
        well = 3 * np.exp(-0.01 * (x + 5) ** 2 - 0.2 * (y + 5) ** 2)
        return 5 * np.exp(-0.2 * (x + 3 * (y - 3)) ** 2) / (1 + np.exp(-x - 3)) - well

    def energy(x, y):
        return half(x, y) + half(-x, -y) + (x**4 + y**4) / 20480 + 3 * np.exp(-(x**2 + y**2) / 100)

    formula = """(x^4 + y^4)/20480 + 3*exp(-(x^2 + y^2)/100)
        - 3*exp(-0.01*(x + 5)^2 - 0.2*(y + 5)^2) - 3*exp(-0.01*(x - 5)^2 - 0.2*(y - 5)^2)
        + 5*exp(-0.2*(x + 3*(y - 3))^2)/(1 + exp(-x - 3))
        + 5*exp(-0.2*(x + 3*(y + 3))^2)/(1 + exp(x - 3))"""
    return between_discs(formula, energy, 3.0, ((-7.2, -5.1, 1), (7.2, 5.1, 1)), [(-20, 20)] * 2)


def rotor_rates() -> dict[str, float]:
    return solve(
        lambda p: np.cos(2 * p[0]) + 0.1 * np.cos(p[0]) + 0.2 * np.sin(p[0]),
        lambda p: np.abs(p[0] + np.pi / 2) < 0.3,
        lambda p: np.abs(p[0] - np.pi / 2) < 0.3,
        4.0,
        [(-np.pi, np.pi)],
        periodic=[True],
    ).rates


def cases() -> dict[str, Case]:
    examples, wells = ROOT / "examples", ((-1, 0, 0.2), (1, 0, 0.2))
    numba_file = examples / "numba_potential" / "problem.toml"
    return {
        "built-in": muller_brown("muller-brown"),
        "formula": muller_brown_formula(),
        "numba": muller_brown(numba_file),
        "torch": muller_brown(examples / "torch_potential" / "problem.toml"),
        "energy-only": muller_brown(numba_file, **{"system.gradient": False}),
        "rescaled": muller_brown_formula(100, (5000, -3000), 10_000),
        "periodic": Case(examples / "periodic" / "problem.toml", rotor_rates),
        # The energy is 0 all along y = 0: the barrier is only the narrowness of the neck.
        "entropic": between_discs(
            "y^2*(0.5 + 200*exp(-(x/0.3)^2))",
            lambda x, y: y**2 * (0.5 + 200 * np.exp(-((x / 0.3) ** 2))),
            1.0,
            wells,
            [(-1.5, 1.5), (-1, 1)],
            bounds={"x": [-1.5, 1.5], "y": [-1, 1]},
        ),
        "mobilities": between_discs(
            "3*(x^2 - 1)^2 + 2*(y - x)^2",
            lambda x, y: 3 * (x**2 - 1) ** 2 + 2 * (y - x) ** 2,
            2.5,
            ((-1, -1, 0.25), (1, 1, 0.25)),
            [(-2, 2), (-3.5, 3.5)],
            mobility=[1.0, 0.1],
        ),
        "curved-valley": between_discs(
            "3*(x^2 - 1)^2 + 12*(y - 2*(1 - x^2))^2",
            lambda x, y: 3 * (x**2 - 1) ** 2 + 12 * (y - 2 * (1 - x**2)) ** 2,
            3.0,
            wells,
            [(-1.7, 1.7), (-3.5, 3)],
        ),
        "wolfe-quapp": between_discs(
            "x^4 + y^4 - 2*x^2 - 4*y^2 + x*y + 0.3*x + 0.1*y",
            lambda x, y: x**4 + y**4 - 2 * x**2 - 4 * y**2 + x * y + 0.3 * x + 0.1 * y,
            2.0,
            ((-1.17, 1.48, 0.25), (1.12, -1.49, 0.25)),
            [(-2.6, 2.6), (-2.6, 2.6)],
        ),
        "ring": between_discs(
            "8*(x^2 + y^2 - 1)^2 + 3*y^2 + 0.2*y + 0.3*x",
            lambda x, y: 8 * (x**2 + y**2 - 1) ** 2 + 3 * y**2 + 0.2 * y + 0.3 * x,
            3.0,
            wells,
            [(-1.7, 1.7), (-1.7, 1.7)],
        ),
        "basin-10-kT": with_third_basin(6.5),
        "basin-15-kT": with_third_basin(9.0),
        "z-shaped": z_shaped(),
    }


def committor_error(run: Any, place: OnPoints, measure: str) -> float:
    table = np.loadtxt(REFERENCE / f"muller-brown.{measure}.csv", delimiter=",", skiprows=1)
    return float(np.sqrt(np.mean((run.q(place(table[:, :2])) - table[:, 2]) ** 2)))


def measure(case: Case, folder: Path, seed: int) -> tuple[list[str], bool]:
    started, cpu = time.perf_counter(), time.process_time()
    run = parallel_ais.run(case.source, folder, seed=seed, settings=case.settings, overwrite=True)
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    truth = case.truth()
    ratios = [run.estimate(name).value / truth[name] for name in RATES]
    errors = [
        f"{committor_error(run, case.place, name):.4f}" if case.place else ""
        for name in ("flux", "reactive")
    ]
    row = [
        f"{truth['reactive_flux']:.4e}",
        f"{ratios[0]:.3f} +- {run.reactive_flux.stderr / truth['reactive_flux']:.3f}",
        *(f"{ratio:.3f}" for ratio in ratios[1:]),
        *errors,
        f"{seconds:.1f} ({cpu:.1f})",
        "yes" if run.trusted else "no: " + " ".join(run.warnings),
    ]
    return row, run.trusted and all(abs(ratio - 1) <= TOLERANCE for ratio in ratios)


def main() -> int:
    known = cases()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="keep the run folders here")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(known)}")
    print(
        "| problem | true flux | flux / true | k_ab / true | k_ba / true | RMS q, flux points "
        "| RMS q, reactive points | seconds (CPU) | trusted |\n" + "|---" * 9 + "|"
    )
    passed = True
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names or known:
            try:
                folder = (arguments.out or Path(scratch)) / name
                row, good = measure(known[name], folder, arguments.seed)
            except ParallelAISError as error:
                row, good = [f"failed: {error}"], False
            print("| " + " | ".join([name, *row]) + " |", flush=True)
            passed &= good
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
