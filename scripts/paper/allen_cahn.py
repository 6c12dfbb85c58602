"""The paper's Allen-Cahn experiment."""

from pathlib import Path
from unittest import mock

import numpy as np
from common import RATES
from matplotlib.figure import Figure
from tracing import traced_run

import parallel_ais
from parallel_ais.training import line_start

SIDE, WINDOWS, BETA = 12, 12, 5.0
MEAN = f"({' + '.join(f'rho_{i}_{j}' for i in range(SIDE) for j in range(SIDE))})/{SIDE**2}"
PROBLEM = {
    "system": {"builtin": "allen-cahn", "beta": BETA},
    # The built-in's states, but with uniform starts: the line between them holds no hourglass.
    "states": {
        "A": {"condition": f"{MEAN} < -0.5", "start": [-0.6] * SIDE**2},
        "B": {"condition": f"{MEAN} > 0.5", "start": [0.6] * SIDE**2},
    },
}
SETTINGS = {
    "run.preset": "paper",
    "network.inputs": "raw",
    "windows.count": WINDOWS,
    "training.learning_rate": 0.05,
    "training.samples": 25,
    "training.rounds": 2,
    "sampling.leapfrog_steps": 2,
    "estimate.max_steps": 5e4,
}
SMOOTHED = 50
"""Steps in a running median of the loss."""
UNFITTED_SHOWN = 24
"""Iterations, which are not smoothed, since a jump might last for only one."""


def mean_fields(folder: Path) -> np.ndarray:
    samples = parallel_ais.load(folder).samples
    fields = [samples["x"][samples["window"] == window].mean(0) for window in range(WINDOWS)]
    return np.reshape(fields, (WINDOWS, SIDE, SIDE))


def hourglass_likeness(fields: np.ndarray) -> float:
    """The correlation of the two middle windows' field with the sign of |x| - |y|."""
    offset = np.abs(np.arange(SIDE) - (SIDE - 1) / 2)
    middle = fields[WINDOWS // 2 - 1 : WINDOWS // 2 + 1].mean(0)
    return np.corrcoef(middle.ravel(), np.sign(offset - offset[:, None]).ravel())[0, 1]


def smoothed(loss: list[float]) -> list[float]:
    return [np.median(loss[max(i - SMOOTHED, i * 3 // 4) : i + 1]) for i in range(len(loss))]


def after_one_fitting_step(out: Path) -> list[float]:
    """The loss if the first fit is cut short, as it is in the authors' script."""
    settings = SETTINGS | {"training.iterations": 200}
    with mock.patch.object(line_start, "_STEPS", 1):
        return traced_run(PROBLEM, out / "ac-unfitted", settings, seed=1)["means"]


def main(out: Path, figures: Path, steps: int, seeds: int) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=[2.6, 1])
    axes, least = above.subplots(), BETA * RATES["allen-cahn"]["reactive_flux"]
    for seed in range(1, seeds + 1):
        folder = out / f"ac-{steps}-{seed}"
        trace = traced_run(PROBLEM, folder, SETTINGS | {"training.iterations": steps}, seed)
        loss, fields = np.array(trace["means"]), mean_fields(folder)
        smooth = smoothed(loss)
        axes.loglog(np.arange(len(loss)) + 1, smooth, lw=0.7)
        print(
            f"seed {seed}: loss {loss[0]:.2g} at first, at most {max(smooth):.2g}, "
            f"{np.mean(loss[-steps // 10 :]):.2g} in the last tenth (the least is {least:.2g}); "
            f"hourglass {hourglass_likeness(fields):.2f}; {trace['seconds']:.0f} s",
            flush=True,
        )
        if seed == 1:
            for window, panel in enumerate(below.subplots(1, WINDOWS)):
                panel.imshow(fields[window], cmap="RdBu_r", vmin=-1.2, vmax=1.2)
                panel.set(xticks=[], yticks=[], title=str(window + 1))
    unfitted = after_one_fitting_step(out)[:UNFITTED_SHOWN]
    axes.loglog(np.arange(len(unfitted)) + 1, unfitted, "k--", lw=1, label="a first fit of 1 step")
    print(f"After a fit of 1 step: {unfitted[0]:.2g} at first, at most {max(unfitted):.2g}.\n")
    axes.legend()
    axes.axvline(len(loss) - steps, color="0.7", lw=0.7)
    axes.set(xlabel="iteration (training begins at the grey line)", ylabel="E |∇q|²")
    figure.savefig(figures / "paper-allen-cahn.png", dpi=80)
