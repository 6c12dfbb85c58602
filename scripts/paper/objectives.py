"""Point charges and eigenvalue problems against grid solutions and closed forms."""

from pathlib import Path

import numpy as np
from common import print_table, rms_error, run_once
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import eigsh

from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition


def generator_spectrum(name: str, box: list[tuple[float, float]], cells: int):
    """The lowest non-zero eigenvalues of the symmetrised finite-volume generator."""
    problem = build_problem(read_definition(name))
    x = np.stack(np.meshgrid(*(np.linspace(*side, cells) for side in box), indexing="ij"))
    energy = problem.beta * problem.potential.field(x.reshape(len(box), -1))[0]
    index, matrix = np.arange(len(energy)).reshape(x.shape[1:]), 0
    for axis, (low, high) in enumerate(box):
        i, j = (np.delete(index, end, axis).ravel() for end in (-1, 0))
        up = np.exp((energy[i] - energy[j]) / 2)
        entries = np.concatenate([up, 1 / up, -np.ones(2 * len(i))])
        places = np.concatenate([i, j, i, j]), np.concatenate([i, j, j, i])
        matrix = matrix + sparse.csc_array((entries, places)) * ((cells - 1) / (high - low)) ** 2
    return np.sort(eigsh(matrix / problem.beta, 3, sigma=-1e-6)[0])[1:]


def ground_state(potential: str, dimension: int, beta: float) -> dict:
    return {
        "system": {"beta": beta, "dimension": dimension, "potential": potential},
        "states": {"A": {"start": [-1.0] * dimension}, "B": {"start": [1.0] * dimension}},
        "objective": {"kind": "ground-state"},
    }


def main(out: Path) -> None:
    rows = []

    def add(label, run, seconds, measured, truth=""):
        verdict = ", ".join(run.result["warning_codes"]) or "trusted"
        rows.append([label, measured, truth, f"{seconds:.0f}", verdict])

    def eigen(label, problem, settings, truth, quantity="eigenvalue"):
        run, seconds = run_once(problem, out / f"objective-{len(rows)}", settings)
        value, stderr = run.estimate(quantity)
        add(label, run, seconds, f"{value:.5g} ± {stderr:.2g}", f"{truth:.5g}")
        return run

    for name in ("double-well", "muller-brown"):
        run, seconds = run_once(name, out / f"charges-{name}", {"objective.kind": "point-charges"})
        add(f"point charges, `{name}`: RMS error in q", run, seconds, f"{rms_error(run, name):.4f}")
    modes = {"objective.kind": "eigenfunction"}
    eigen(
        "`double-well`, first eigenvalue",
        "double-well",
        modes,
        generator_spectrum("double-well", [(-1.8, 1.8)], 2000)[0],
    )
    truth = generator_spectrum("three-hole", [(-2.8, 2.8), (-2.4, 3.2)], 220)
    first = eigen("`three-hole`, first eigenvalue", "three-hole", modes, truth[0])
    eigen(
        "`three-hole`, second eigenvalue",
        "three-hole",
        modes | {"objective.lower": [str(first.path)]},
        truth[1],
    )
    tight = {"estimate.relative_error": 0.003}
    springs = " + ".join(f"x{i}^2/2" for i in range(1, 11))
    # beta = 2 would make the first guess exact.
    eigen("10-D oscillator, ground state", ground_state(springs, 10, 1.2), tight, 5.0, "energy")
    x, h = np.linspace(-4, 4, 4001, retstep=True)
    exact = eigh_tridiagonal(
        1 / h**2 + 2 * (x**2 - 1) ** 2, np.full(4000, -0.5 / h**2), select="i", select_range=(0, 0)
    )[0][0]
    eigen(
        "V = 2(x² - 1)², ground state",
        ground_state("2*(x1^2 - 1)^2", 1, 0.5),
        tight,
        exact,
        "energy",
    )
    print_table(["problem", "measured", "truth", "CPU seconds", "verdict"], rows)
