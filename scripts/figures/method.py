"""Draws the picture of docs/method.md, from a toy version of the method that needs only numpy.

python scripts/figures/method.py docs/figures/method.svg
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

RNG = np.random.default_rng(1)
WELLS, RADIUS = {"A": (-1, 0), "B": (1, 0)}, 0.2
CENTRES, WIDTH = np.linspace(-1, 1, 7), 0.13
"""Of the windows, which lie along x."""
COLOURS = plt.colormaps["turbo"](np.linspace(0.08, 0.92, len(CENTRES)))
TIME_STEP, FRICTION = 0.01, 3.0


def energy(points):
    """In kT."""
    x, y = np.moveaxis(points, -1, 0)
    return 9 * (x**2 - 1) ** 2 + 14 * (y + 0.7 * (x**2 - 1)) ** 2


def force(point, step=1e-5):
    shifts = step * np.eye(2)
    return (energy(point - shifts) - energy(point + shifts)) / (2 * step)


def log_window(x, centre):
    """A bell, times a factor that levels the free energy under it."""
    return 9 * (x**2 - 1) ** 2 - (x - centre) ** 2 / (2 * WIDTH**2)


def sample(walkers=4000, steps=150):
    """By Metropolis moves, with the shape (windows, walkers, 2)."""
    points = np.repeat(np.column_stack([CENTRES, 0.7 * (1 - CENTRES**2)])[:, None], walkers, 1)

    def cost(points):
        return energy(points) - log_window(points[..., 0], CENTRES[:, None])

    for _ in range(steps):
        trials = points + RNG.normal(0, 0.15, points.shape)
        accepted = RNG.exponential(size=points.shape[:2]) > cost(trials) - cost(points)
        points[accepted] = trials[accepted]
    return points


def equilibrium_weights(x):
    shapes, means = np.exp(log_window(x[:, None], CENTRES)), np.ones(len(CENTRES))
    for _ in range(300):
        weights = 1 / (shapes @ (1 / means))
        means = weights @ shapes / weights.sum()
    return weights / weights.sum()


def state_of(point):
    return next((name for name, at in WELLS.items() if np.hypot(*(point - at)) < RADIUS), None)


def shot(point, velocity):
    path, kept = [point], np.exp(-FRICTION * TIME_STEP)
    while not state_of(path[-1]):
        velocity = kept * velocity + np.sqrt(1 - kept**2) * RNG.normal(size=2)
        velocity = velocity + TIME_STEP * force(path[-1])
        path.append(path[-1] + TIME_STEP * velocity)
    return np.array(path)


def draw_landscape(axes, title):
    x, y = np.meshgrid(np.linspace(-1.5, 1.5, 70), np.linspace(-0.9, 1.45, 60))
    axes.contour(x, y, energy(np.stack([x, y], -1)), [2, 5, 8, 11, 14], colors="0.8", linewidths=1)
    for name, centre in WELLS.items():
        axes.add_patch(plt.Circle(centre, RADIUS, fc="#ffffffcc", ec="k", zorder=3))
        axes.text(*centre, name, ha="center", va="center_baseline", size=12, zorder=4)
    axes.set(title=title, xlabel="the coordinate", xticks=[], yticks=[], xlim=(-1.5, 1.5))


def draw_samples(axes, points):
    draw_landscape(axes, "1. Each window holds its walkers\nat one stage of the transition")
    for centre, colour, own in zip(CENTRES, COLOURS, points, strict=True):
        axes.axvspan(centre - WIDTH, centre + WIDTH, color=colour, alpha=0.12, linewidth=0)
        axes.plot(*own[:45].T, ".", color=colour, markersize=4)


def draw_weights(axes, points):
    x, edges = points[..., 0], np.linspace(-1.3, 1.3, 53)
    for colour, own in zip(COLOURS, x, strict=True):
        counts = np.histogram(own, edges, density=True)[0]
        axes.stairs(np.where(counts > 0.02, counts, np.nan), edges, baseline=None, color=colour)
    density = np.histogram(x.ravel(), edges, weights=equilibrium_weights(x.ravel()), density=True)
    axes.plot((edges[1:] + edges[:-1]) / 2, density[0], "k")
    axes.text(0, 7, "as sampled", ha="center")
    axes.text(0, 6e-5, "weighted back", ha="center")
    axes.set(xlabel="the coordinate", xticks=[], yscale="log", ylim=(3e-5, 30))
    axes.set(ylabel="probability density", title="2. Their overlaps say\nhow rare the barrier is")
    axes.minorticks_off()


def draw_shots(axes, starts):
    draw_landscape(axes, "3. Pairs of shots say how often\na visit there is a transition")
    wanted = {True: ("C3", "crosses"), False: ("0.35", "falls back")}
    for start in starts:
        velocity = RNG.normal(size=2)
        pair = np.vstack([shot(start, -velocity)[::-1], shot(start, velocity)])
        if style := wanted.pop(state_of(pair[0]) != state_of(pair[-1]), None):
            axes.plot(*pair.T, color=style[0], linewidth=1.3, label=style[1])
            axes.plot(*start, "o", color=style[0], zorder=5)
        if not wanted:
            break
    axes.legend(loc="lower center", frameon=False)


if __name__ == "__main__":
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "method", "axes.titlesize": 11})
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.3), layout="constrained")
    samples = sample()
    draw_samples(panels[0], samples)
    draw_weights(panels[1], samples)
    draw_shots(panels[2], samples[len(CENTRES) // 2])
    figure.savefig(sys.argv[1], metadata={"Date": None})
