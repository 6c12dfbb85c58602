"""The paper's Muller-Brown and Allen-Cahn experiments."""

import csv
from pathlib import Path

import numpy as np
from common import RATES, print_table, rms_error, run_once
from matplotlib.figure import Figure

import parallel_ais

METHODS = {
    "`paper`": {"run.preset": "paper"},
    "`paper-control`": {"run.preset": "paper-control"},
    "default": {},
    "default, concurrent": {"training.concurrent": True},
}


def muller_brown(out: Path, figures: Path) -> None:
    figure, rows = Figure(figsize=(11, 6.5), layout="constrained"), []
    grid = figure.subplots(2, 3)
    mesh = np.meshgrid(np.linspace(-1.5, 1.1, 150), np.linspace(-0.3, 2, 150))
    points = np.stack(mesh).reshape(2, -1)
    for index, (name, settings) in enumerate(METHODS.items()):
        runs, seconds = zip(
            *(run_once("muller-brown", out / f"mb-{index}-{s}", settings, s) for s in range(1, 6)),
            strict=True,
        )
        errors = [rms_error(run, "muller-brown") for run in runs]
        flux = [run.reactive_flux.value / RATES["muller-brown"]["reactive_flux"] for run in runs]
        spans = [f"{min(values):.3g} to {max(values):.3g}" for values in (errors, flux)]
        trusted = f"{sum(run.trusted for run in runs)} of {len(runs)}"
        rows.append([name, *spans, f"{np.mean(seconds):.0f}", trusted])
        if index < 3:
            above, below = grid[:, index]
            energy = runs[0].problem.potential.field(points)[0].reshape(mesh[0].shape)
            above.contourf(*mesh, energy, np.linspace(-150, 20, 18), cmap="bone", alpha=0.6)
            q = runs[0].q(points.T).reshape(mesh[0].shape)
            above.clabel(above.contour(*mesh, q, [0.1, 0.3, 0.5, 0.7, 0.9], cmap="plasma"))
            above.set_title(name.strip("`"))
            shots = parallel_ais.validate(runs[0].path, configurations=30, shots=20)["levels"]
            pairs = [
                (row["predicted"], row["observed"]) for row in shots if row["observed"] is not None
            ]
            below.plot([0, 1], [0, 1], "0.7", *np.reshape(pairs, (-1, 2)).T, "o")
            below.set(xlabel="predicted q", ylabel="share of shots that reached B")
    figure.savefig(figures / "paper-muller-brown.png", dpi=75)
    print_table(["method", "RMS error in q", "flux / reference", "CPU seconds", "trusted"], rows)


def allen_cahn(out: Path, figures: Path, steps: int) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=[2.4, 1])
    axes, flux = above.subplots(), []
    settings = {"run.preset": "paper", "windows.count": 12, "training.rounds": 2}
    settings |= {"training.iterations": steps, "estimate.max_steps": 2e5}
    settings |= {"sampling.leapfrog_steps": 2}
    for seed in range(1, 11):
        run, _ = run_once("allen-cahn", out / f"ac-{steps}-{seed}", settings, seed)
        with open(run.path / "history.csv") as file:
            axes.semilogy(
                [float(r["loss"]) for r in csv.DictReader(file) if r["phase"] == "training"], lw=0.6
            )
        flux.append(run.reactive_flux.value / RATES["allen-cahn"]["reactive_flux"])
    axes.set(xlabel="step", ylabel="loss")
    for window, panel in enumerate(below.subplots(1, 12)):
        field = run.samples["x"][run.samples["window"] == window].mean(0)
        panel.imshow(field.reshape(12, 12), cmap="RdBu_r", vmin=-1.2, vmax=1.2)
        panel.set(xticks=[], yticks=[], title=str(window))
    figure.savefig(figures / "paper-allen-cahn.png", dpi=80)
    print(
        f"Allen-Cahn, {steps} steps: flux / reference "
        f"from {np.nanmin(flux):.3g} to {np.nanmax(flux):.3g}.\n"
    )
