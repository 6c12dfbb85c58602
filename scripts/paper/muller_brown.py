"""The paper's Muller-Brown experiment, the search for its learning rate, and what it hangs on."""

import hashlib
from pathlib import Path

import numpy as np
from common import RATES, print_table, rms_error, run_once
from matplotlib.figure import Figure
from tracing import traced_run

import parallel_ais
from parallel_ais.definition.reading import read_definition
from parallel_ais.outputs.validation import LEVELS
from parallel_ais.training.optimisers import adam

NAME = "muller-brown"
PAPER, CONTROL = {"run.preset": "paper"}, {"run.preset": "paper-control"}
METHODS = {"`paper`": PAPER, "`paper-control`": CONTROL, "default": {}}
SHORT_ESTIMATE = {"estimate.max_steps": 1e6, "estimate.shots": False}
"""It only has to supply configurations to shoot from. q does not depend on it."""
SEARCH_SEEDS = 1, 2
RATES_TIMES_STEPS = (60, 140, 600)
ADAM_RATE = 0.1
AUTHORS_MOVE = {
    "sampling.move": "random-walk",
    "sampling.leapfrog_steps": 1,
    "sampling.step_size": 0.13,  # in thermal widths: about their 0.01
    "training.rounds": 50,
}
FAST_CONTROL = CONTROL | {"training.learning_rate": 0.06}
CHANGES = {
    "none": PAPER,
    "the authors' rate, 0.001": PAPER | {"training.learning_rate": 1e-3},
    "the authors' uncentred inputs": PAPER | {"network.inputs": "raw"},
    "the penalty on the windows' samples": PAPER | {"objective.boundary_samples": 0},
    "the authors' sampler": PAPER | AUTHORS_MOVE,
    "4 steps a sample": PAPER | {"sampling.leapfrog_steps": 4},
    "control, at a rate of 0.06": FAST_CONTROL,
    "the same, with 4 steps a sample": FAST_CONTROL | {"sampling.leapfrog_steps": 4},
}


def trained(out: Path, settings: dict, seed: int) -> tuple[Path, dict]:
    """A folder and its trace. It is named by all values, so equal runs are made once."""
    settings = settings | SHORT_ESTIMATE
    values = read_definition(NAME, settings).settings.model_dump_json()
    folder = out / f"mb-{hashlib.sha256(values.encode()).hexdigest()[:10]}-{seed}"
    return folder, traced_run(NAME, folder, settings, seed, reference=NAME)


def errors(out: Path, settings: dict, seeds) -> str:
    return ", ".join(f"{trained(out, settings, seed)[1]['error']:.3g}" for seed in seeds)


def rates(out: Path) -> None:
    rows = [
        [name]
        + [
            errors(out, settings | {"training.learning_rate": product / steps}, SEARCH_SEEDS)
            for product in RATES_TIMES_STEPS
        ]
        for name, settings, steps in (("`paper`", PAPER, 1000), ("`paper-control`", CONTROL, 10**4))
    ]
    print_table(["rate x steps", *map(str, RATES_TIMES_STEPS)], rows)


def error_without_noise(out: Path, kinks_move: bool, seed: int) -> float:
    """After 1000 steps of Adam from the preset's start, with each gradient taken on a grid."""
    run = parallel_ais.load(trained(out, PAPER | {"training.iterations": 0}, seed)[0])
    objective, problem, spacing, memory = run.objective, run.problem, 0.06, {}
    grid = np.mgrid[-1.5:1.2:spacing, -0.4:2.1:spacing].reshape(2, -1)
    grid, rng = grid[:, problem.potential.field(grid)[0] < 0], np.random.default_rng(seed)
    free = np.concatenate(
        [
            np.full(part.size, kinks_move or index % 2 == 1)  # those of the output
            for index, part in enumerate(objective.model.network.parts)
        ]
    )
    for _ in range(1000):
        x = grid + spacing * (rng.random((2, 1)) - 0.5)  # or kinks would hide between the nodes
        density = np.exp(-problem.beta * problem.potential.field(x)[0])
        at, weights = objective.measure(x), density / density.sum()
        means = at.terms @ weights
        gradient = objective.gradient(at, weights, means, residual=False)
        step = ADAM_RATE * adam(memory, gradient + objective.unsampled_gradient(means))
        objective.model.set_weights(objective.model.get_weights() + step * free)
    return rms_error(run, NAME)


def causes(out: Path) -> None:
    rows = [[name, errors(out, settings, SEARCH_SEEDS)] for name, settings in CHANGES.items()]
    for name, kinks_move in (("no noise, Adam", True), ("the same, hidden layer fixed", False)):
        exact = (error_without_noise(out, kinks_move, seed) for seed in SEARCH_SEEDS)
        rows.append([name, ", ".join(f"{error:.3g}" for error in exact)])
    print_table(["change", "RMS error in q"], rows)


def with_windows(folder: Path) -> Path:
    """A run with samples at every level of this one's q, which a single trajectory lacks."""
    if parallel_ais.load(folder).settings.windows.count != 1:
        return folder
    settings = PAPER | {"network.start_from": str(folder), "training.iterations": 0}
    return run_once(NAME, Path(f"{folder}-windows"), settings | SHORT_ESTIMATE)[0].path


def shots(folder: Path, levels) -> list[dict]:
    rows = parallel_ais.validate(folder, levels=levels, configurations=100, shots=20)["levels"]
    return [row for row in rows if row["observed"] is not None]


def flux_ratio(folder: Path) -> float:
    """The network's flux by quadrature, over the true one."""
    run = parallel_ais.load(folder)
    points = np.stack(np.meshgrid(np.linspace(-1.8, 1.4, 160), np.linspace(-0.6, 2.3, 160)))
    points, beta = points.reshape(2, -1), run.problem.beta
    density = np.exp(-beta * run.problem.potential.field(points)[0])
    flux = np.average((run.gradient(points.T) ** 2).sum(1), weights=density) / beta
    return flux / RATES[NAME]["reactive_flux"]


def draw_committor(above, below, folder: Path) -> None:
    mesh = np.meshgrid(np.linspace(-1.5, 1.1, 150), np.linspace(-0.3, 2, 150))
    points, run = np.stack(mesh).reshape(2, -1), parallel_ais.load(folder)
    energy = run.problem.potential.field(points)[0].reshape(mesh[0].shape)
    above.contourf(*mesh, energy, np.linspace(-150, 20, 18), cmap="bone", alpha=0.6)
    q = run.q(points.T).reshape(mesh[0].shape)
    above.clabel(above.contour(*mesh, q, [0.1, 0.3, 0.5, 0.7, 0.9], cmap="plasma"))
    pairs = [(row["predicted"], row["observed"]) for row in shots(folder, LEVELS)]
    below.plot([0, 1], [0, 1], "0.7", *np.reshape(pairs, (-1, 2)).T, "o")
    below.set(xlabel="predicted q", ylabel="share of shots that reached B")


def main(out: Path, figures: Path, count: int) -> None:
    maps, cost = (Figure(figsize=size, layout="constrained") for size in ((11, 6.5), (7, 4.2)))
    panels, curves, rows = maps.subplots(2, 3), cost.subplots(), []
    for index, (name, settings) in enumerate(METHODS.items()):
        runs = (trained(out, settings, seed) for seed in range(1, count + 1))
        folders, traces = zip(*runs, strict=True)
        sampled = [with_windows(folder) for folder in folders]
        columns = (
            [trace["error"] for trace in traces],
            [row["observed"] for folder in sampled for row in shots(folder, [0.5])],
            [flux_ratio(folder) for folder in folders],
        )
        cells = [", ".join(f"{value:.3g}" for value in column) for column in columns]
        rows.append([name, *cells, f"{np.mean([trace['curve'][-1][0] for trace in traces]):.0f}"])
        draw_committor(*panels[:, index], sampled[0])
        panels[0, index].set_title(name.strip("`"))
        lines = [curves.loglog(*np.transpose(t["curve"]), f"C{index}", lw=0.8)[0] for t in traces]
        lines[0].set_label(name.strip("`"))
    curves.set(xlabel="CPU seconds, with the set-up", ylabel="RMS error in q")
    curves.legend()
    maps.savefig(figures / "paper-muller-brown.png", dpi=75)
    cost.savefig(figures / "paper-cost.png", dpi=80)
    head = ["method", "RMS error in q", "shots from q = 1/2", "flux / reference", "CPU seconds"]
    print_table(head, rows)
    print(f"Concurrent default: {errors(out, {'training.concurrent': True}, SEARCH_SEEDS)}.\n")
