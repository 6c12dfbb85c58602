"""What a study reads from its runs, beside quadrature, over several seeds.

    python scripts/benchmarks/by_quadrature.py profiles --error 0.03  # how often intervals cover
    python scripts/benchmarks/by_quadrature.py slope --error 0.03     # a sweep over temperature
    python scripts/benchmarks/by_quadrature.py tabulated --seeds 6    # examples/tabulated

The quadratures use the formulas that are written here, and none of the package's code.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid

import parallel_ais

EXAMPLES = Path(__file__).parents[2] / "examples"
WELLS = [(-200, -1, 0, -10, 1, 0), (-100, -1, 0, -10, 0, 0.5)]
WELLS += [(-170, -6.5, 11, -6.5, -0.5, 1.5), (15, 0.7, 0.6, 0.7, -1, 1)]
X = np.linspace(-2, 2, 400_001)


def muller_brown(x, y):
    """In kT."""
    return 0.1 * sum(
        h * np.exp(a * (x - u) ** 2 + b * (x - u) * (y - v) + c * (y - v) ** 2)
        for h, a, b, c, u, v in WELLS
    )


def profile_of(density, edges):
    points = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(50) + 0.5) / 50
    value = -np.log(density(points).mean(1))
    return value - value.min()


def profiles(folder, seeds, goal):
    """Each profile is taken as it is returned, with no shift towards the truth."""
    others = np.linspace(-2.5, 3, 600)
    cases = {
        "muller-brown": [
            ("x", (-1.3, 1), lambda x: np.exp(-muller_brown(x[..., None], others)).sum(-1)),
            ("y", (-0.2, 1.9), lambda y: np.exp(-muller_brown(others, y[..., None])).sum(-1)),
        ],
        EXAMPLES / "periodic" / "problem.toml": [
            (
                "phi",
                (-np.pi, np.pi),
                lambda a: np.exp(-4 * np.cos(2 * a) - 0.4 * np.cos(a) - 0.8 * np.sin(a)),
            )
        ],
    }
    for number, (problem, variables) in enumerate(cases.items()):
        runs = [
            parallel_ais.run(problem, folder / f"{number}-{seed}", seed=seed, settings=goal)
            for seed in seeds
        ]
        for name, ends, density in variables:
            truth = profile_of(density, edges := np.linspace(*ends, 26))
            value, stderr = np.swapaxes([run.free_energy(name, edges) for run in runs], 0, 1)
            print(
                f"{name}: {np.mean(np.abs(value - truth) <= 1.96 * stderr):.1%} of {value.size} "
                f"bins are covered. RMS miss {np.sqrt(np.nanmean((value - truth) ** 2)):.2f} kT, "
                f"median error {np.nanmedian(stderr):.2f} kT."
            )


def exact(energy, diffusion=1.0):
    """Between x < -0.9 and x > 0.9, with the energy in kT."""
    density = np.exp(-energy) / np.trapezoid(np.exp(-energy), X)
    resistance = cumulative_trapezoid((np.abs(X) < 0.9) / (diffusion * density), X, initial=0)
    flux, q = 1 / resistance[-1], resistance / resistance[-1]
    after_b = np.trapezoid(density * q, X)
    return {
        "k_ab": flux / (1 - after_b),
        "k_ba": flux / after_b,
        "free_energy_difference": np.log(1 / after_b - 1),
        "duration": np.trapezoid(density * q * (1 - q), X) / flux,
    }


def slope(folder, seeds, goal):
    betas = [5, 6, 7, 8, 9]
    problem = {
        "system": {"beta": 1, "coordinates": ["x"], "potential": "(1 - x^2)^2"},
        "states": {
            "A": {"condition": "x < -0.9", "start": [-1]},
            "B": {"condition": "x > 0.9", "start": [1]},
        },
    }
    rates = [exact(beta * (1 - X**2) ** 2, 1 / beta)["k_ab"] for beta in betas]
    print(f"By quadrature, E = {-np.polyfit(betas, np.log(rates), 1)[0]:.4f}")
    for seed in seeds:
        settings = goal | {"run.seed": seed}
        found = parallel_ais.sweep(
            problem, folder / str(seed), "system.beta", betas, settings=settings
        )
        print(
            "{value:.4f} +- {stderr:.4f}".format(**found["arrhenius"]["k_ab"]["activation_energy"])
        )


def tabulated(folder, seeds, goal):
    truth = exact(5 * (1 - X**2) ** 2 + 0.5 * X, 0.01 * np.exp(1.2 * np.sin(2 * X - 0.5)))
    print("By quadrature:", ", ".join(f"{name} = {value:.5g}" for name, value in truth.items()))
    for seed in seeds:
        run = parallel_ais.run(
            EXAMPLES / "tabulated" / "problem.toml", folder / str(seed), seed=seed, settings=goal
        )
        found, cells = run.result | run.result["mechanism"], []
        for name, value in truth.items():
            ratio, error = (found[name][part] / value for part in ("value", "stderr"))
            cells.append(f"{name} {ratio - 1:+.2%} +- {error:.2%}")
        print(f"seed {seed}: {', '.join(cells)}{'' if run.trusted else ', not trusted'}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (profiles, slope, tabulated)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--error", type=float, default=0.01, help="estimate.relative_error")
    asked = parser.parse_args()
    goal = {"estimate.relative_error": asked.error}
    with tempfile.TemporaryDirectory() as scratch:
        studies[asked.study](Path(scratch), range(1, asked.seeds + 1), goal)
