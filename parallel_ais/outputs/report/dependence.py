"""This module plots the features that q depends on most, and q and the free energy along them."""

from collections.abc import Iterator

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.outputs.finished import Run
from parallel_ais.outputs.report.figures import Captioned, canvas
from parallel_ais.problems.problem import Features
from parallel_ais.problems.state_functions import usable_state_functions, with_state_functions

_NAMED, _PLOTTED, _BINS = 10, 3, 40
_RANDOM_DIRECTIONS, _NUDGE = 16, 1e-5
"""This many random directions give the size of each feature's gradient at every transition state.
The nudge is the step along them, in typical lengths."""


def ranked_features(run: Run) -> tuple[Features, Array]:
    """Return the network's named inputs and the states' functions, and for each the share of grad q
    that lies along its own gradient on the barrier. A perfect reaction coordinate has 1."""
    problem, model, x = run.problem, run.objective.model, run.transition_states().T
    features, root_mobility = model.features, problem.dynamics.root_mobility[:, None]
    seen = run.folder.read_model()[0].state_functions
    numbers = usable_state_functions(problem, x, lambda term: True)
    unseen = numbers if seen is None else np.setdiff1d(numbers, seen)
    features = with_state_functions(features, problem, unseen)
    step = _NUDGE * np.min(model.lengths / root_mobility[:, 0]) * root_mobility
    here, along = features.values(x).T, run.gradient(x.T).T * root_mobility

    def squared_rise(direction: Array) -> Array:
        return np.mean((features.values(x + step * direction).T - here) ** 2, axis=0)

    directions = np.random.default_rng(0).normal(size=(_RANDOM_DIRECTIONS, *x.shape))
    whole = np.mean([squared_rise(direction) for direction in directions], axis=0)
    shares = squared_rise(along / np.linalg.norm(along, axis=0)) / np.maximum(whole, 1e-300)
    return features, np.minimum(shares, 1.0)


def dependence_figures(run: Run) -> Iterator[Captioned]:
    if len(run.transition_states()) < 2:
        return
    features, shares = ranked_features(run)
    if not len(order := np.argsort(-shares, kind="stable")[:_NAMED]):
        return
    names = [features.names[index].replace("$", "") for index in order]
    figure, (axes,) = canvas()
    axes.barh(np.arange(len(order))[::-1], shares[order], tick_label=names)
    axes.set(xlabel="share of the gradient of q that lies along the feature", xlim=(0, 1))
    yield "features", f"q depends most on {', '.join(names[:_PLOTTED])}.", figure

    values, weight = features.values(run.samples["x"].T).T, run.samples["weight"]
    figure, grid = canvas(min(len(order), _PLOTTED))
    for axes, index, name in zip(grid, order, names, strict=False):
        edges = np.histogram_bin_edges(values[:, index], _BINS)
        # The running sum of np.histogram would swallow the barrier's tiny weights.
        bins = np.digitize(values[:, index], edges[1:-1])
        mass, committed = (np.bincount(bins, w, _BINS) for w in (weight, weight * run.samples["q"]))
        centres, mass = (edges[1:] + edges[:-1]) / 2, np.where(mass > 0, mass, np.nan)
        axes.plot(centres, committed / mass)
        axes.set(xlabel=name, ylabel="mean q")
        behind = axes.twinx()
        behind.plot(centres, np.log(np.nanmax(mass) / mass), color="0.6")
        behind.set_ylabel("free energy / kT")
    yield "along-features", "The mean of q in blue, and the free energy in grey.", figure
