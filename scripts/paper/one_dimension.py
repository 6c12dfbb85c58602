"""The 1-D example: a two-parameter sigmoid, Proposition 1, and direct reweighting."""

from pathlib import Path

import numpy as np
from common import print_table, run_once
from matplotlib.figure import Figure
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import minimize
from scipy.special import expit

BETA = 8.0
LOW, _, HIGH = np.sort(np.roots([4, 0, -4, 0.1]).real)
X = LOW + (np.arange(400) + 0.5) * (HIGH - LOW) / 400
DENSITY = np.exp(-BETA * ((1 - X**2) ** 2 + X / 10))
DENSITY /= DENSITY.sum()


def integrand(a, b):
    """|q'|^2 on the grid, for q = sigmoid((x - a) / b). a and b may be arrays."""
    t = (X - np.asarray(a)[..., None]) / np.asarray(b)[..., None]
    return (expit(t) * expit(-t) / np.asarray(b)[..., None]) ** 2


def gradients(a, b):
    """The integrand's derivatives by a and b, along the first axis."""
    width = np.asarray(b)[..., None]
    t = (X - np.asarray(a)[..., None]) / width
    pull = np.tanh(t / 2)
    return 2 * integrand(a, b) / width * np.array([pull, t * pull - 1])


def loss(theta):
    return integrand(*theta) @ DENSITY


OPTIMUM = minimize(lambda t: np.log(loss(t)), [0.04, 0.11], method="Nelder-Mead", tol=1e-12).x


def landscapes(figures: Path) -> None:
    a, b = np.meshgrid(np.linspace(-0.3, 0.4, 90), np.linspace(0.03, 0.2, 90))
    values, counts = integrand(a, b), np.random.default_rng(1).multinomial(10_000, DENSITY)
    population = values @ DENSITY
    relative = np.sqrt(values**2 @ DENSITY - population**2) / population
    panels = {
        "log10 population loss": np.log10(population),
        "log10 empirical loss": np.log10(values @ counts / 10_000),
        "relative error of one sample": relative,
    }
    figure = Figure(figsize=(11, 6), layout="constrained")
    above, below = figure.subfigures(2, 1)
    solutions, histogram = above.subplots(1, 2)
    solutions.plot(X, np.cumsum(1 / DENSITY) / np.sum(1 / DENSITY), "k", lw=3, label="exact")
    for name, losses in (("population", population), ("empirical", values @ counts)):
        best = losses.argmin()
        solutions.plot(X, expit((X - a.flat[best]) / b.flat[best]), label=f"least {name} loss")
    solutions.set(xlabel="x", ylabel="q")
    solutions.legend()
    histogram.bar(X, counts, X[1] - X[0], label="10,000 samples")
    histogram.semilogy(X, 10_000 * DENSITY, "k", label="expected")
    histogram.set(xlabel="x", ylabel="count")
    histogram.legend()
    for axes, (title, panel) in zip(below.subplots(1, 3), panels.items(), strict=True):
        below.colorbar(axes.contourf(a, b, panel, 20), format="%.1f")
        axes.plot(*OPTIMUM, "r.")
        axes.set(title=title, xlabel="a", ylabel="b")
    figure.savefig(figures / "paper-1d.png", dpi=80)
    at = integrand(*OPTIMUM)
    error = np.sqrt(at**2 @ DENSITY / loss(OPTIMUM) ** 2 - 1)
    print(
        f"Optimum a = {OPTIMUM[0]:.4f}, b = {OPTIMUM[1]:.4f}; relative error there {error:.0f}.\n"
    )


def proposition_1() -> None:
    """SGD on independent samples, drawn as counts on the grid so that any batch size is cheap."""
    rng, slopes = np.random.default_rng(2), gradients(*OPTIMUM)
    shifts = 1e-5 * np.eye(2)
    hessian = (
        np.array([(gradients(*OPTIMUM + h) - gradients(*OPTIMUM - h)) @ DENSITY for h in shifts])
        / 2e-5
    )
    norms = np.linalg.norm(slopes, axis=0)
    samplers = {"plain": DENSITY, "importance": DENSITY * norms / (DENSITY @ norms)}
    rows = []
    for name, odds in samplers.items():
        noise = (slopes * DENSITY**2 / odds) @ slopes.T
        for step in (0.1, 0.5):
            rate = step / np.linalg.eigvalsh(hessian).max()
            # H C + C H - rate H C H = B, the paper's equation with its misprint mended.
            covariance = solve_discrete_lyapunov(np.eye(2) - rate * hessian, rate * noise)
            cells = []
            for batch in (10**4, 10**5, 10**7):
                theta, excess = np.tile(OPTIMUM[:, None], 40), []
                for _ in range(300):
                    weights = rng.multinomial(batch, odds, size=40) * DENSITY / odds / batch
                    theta = theta - rate * (gradients(*theta) * weights).sum(-1)
                    excess.append(loss(theta).mean() - loss(OPTIMUM))
                predicted = 0.5 * rate * np.trace(covariance @ hessian) / batch
                cells.append(f"{np.mean(excess[100:]) / predicted:.2f}")
            rows.append([name, str(step), f"{predicted * batch / loss(OPTIMUM):.3g}", *cells])
    head = ["sampling", "rate x largest curvature", "predicted n x excess / loss"]
    print_table([*head, "measured / predicted, n = 1e4", "1e5", "1e7"], rows)


def reweighting(out: Path) -> None:
    problem = {
        "system": {
            "beta": BETA,
            "coordinates": ["x"],
            "potential": "(1 - x^2)^2 + x/10",
            "bounds": {"x": [LOW, HIGH]},
        },
        "states": {
            "A": {"condition": "x < -0.9", "start": [-1.0]},
            "B": {"condition": "x > 0.9", "start": [0.98]},
        },
    }
    # No hidden layer leaves the two-parameter sigmoid. The example has no boundary terms.
    settings = {"run.preset": "paper-reweighting", "network.hidden": [], "objective.penalty": 0}
    settings |= {"training.iterations": 300, "training.learning_rate": 0.5, "training.decay": True}
    run, _ = run_once(problem, out / "reweighting", settings | {"training.rounds": 2})
    b = 0.25 / run.gradient(X).max()
    a = np.interp(0.5, run.q(X), X)
    tilted = run.samples["x"][:, 0]
    slopes = gradients(a, b)
    mean, at_samples = slopes @ DENSITY, np.array([np.interp(tilted, X, row) for row in slopes])
    weighted = at_samples * run.samples["weight"] * len(tilted)
    ratio = ((slopes**2).sum(0) @ DENSITY - mean @ mean) / weighted.var(axis=1).sum()
    print(
        f"Reweighting ends at a = {a:.4f}, b = {b:.4f}, "
        f"loss / optimum = {loss((a, b)) / loss(OPTIMUM):.4f}. "
        f"Its samples' gradient variance is {ratio:.0f} times below that of plain sampling.\n"
    )


def main(out: Path, figures: Path) -> None:
    landscapes(figures)
    proposition_1()
    reweighting(out)
