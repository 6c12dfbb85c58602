"""The parts of a lesson's loss, on a double well whose committor is known."""

import numpy as np
import pytest
from scipy.special import logit

from parallel_ais.definition.reading import read_definition
from parallel_ais.loop.epochs.begin import first_memory
from parallel_ais.store.reopening import builder_for
from parallel_ais.training.frame_losses import (
    BoundLoss,
    GradientLoss,
    LabelLoss,
    TubeLoss,
    is_held_out,
)
from parallel_ais.training.from_frames import Freedom, minimised

X = np.linspace(-0.8, 0.8, 1601)[1:-1]
ENERGY = 12 * (X**2 - 1) ** 2
Q = (np.cumsum(np.exp(ENERGY)) - np.exp(ENERGY) / 2) / np.exp(ENERGY).sum()


def untrained(dimension):
    rest = " + ".join(f"x{axis + 1}^2" for axis in range(1, dimension))
    states = {
        name: {"condition": condition, "start": [start] + [0] * (dimension - 1)}
        for name, condition, start in (("A", "x1 < -0.8", -1), ("B", "x1 > 0.8", 1))
    }
    system = {"beta": 1, "dimension": dimension, "potential": f"12*(x1^2 - 1)^2 + {rest}"}
    builder = builder_for(read_definition({"system": system, "states": states}))
    memory = first_memory(builder)
    freedom = Freedom.of(builder.network(memory.blueprint, memory.hidden), slice(0))
    return builder(memory.blueprint, memory.hidden, memory.weights), freedom


def points(rng, dimension, count, density=None):
    chosen = rng.choice(len(X), count, p=None if density is None else density / density.sum())
    return np.vstack([X[chosen], rng.normal(size=(dimension - 1, count))]), chosen


@pytest.mark.parametrize("kind", ["labels", "gradients", "bounds", "frames", "paths"])
def test_each_gradient_is_that_of_its_value(kind):
    (objective, _), rng = untrained(3), np.random.default_rng(1)
    model, (x, _), held_out = objective.model, points(rng, 3, 200), is_held_out(np.arange(200))
    weights = model.get_weights() + 0.1 * rng.normal(size=len(model.get_weights()))
    some, sizes = rng.uniform(0.5, 2, 200), np.array([3.0, 2.0])
    if kind == "labels":
        loss = LabelLoss(objective, x, rng.integers(0, 3, 200), some > 1.5)
    else:
        part = {
            "gradients": lambda: GradientLoss(objective, x, some, held_out),
            "bounds": lambda: BoundLoss(objective, x, 12 * x[0] * some),
        }.get(
            kind, lambda: TubeLoss(objective, x, 3 * some, some, held_out, kind == "paths", 0.7)
        )()
        loss = lambda: part(sizes)  # noqa: E731

    def at(shift):
        model.set_weights(weights + shift)
        return loss()

    nudge = 1e-3 * rng.normal(size=len(weights))
    assert at(0).gradient @ nudge == pytest.approx((at(nudge).value - at(-nudge).value) / 2, 0.01)


@pytest.mark.statistical
def test_telling_paths_from_frames_gives_q_far_down_the_flanks():
    """The frames are spread evenly. No shot could tell a q of 1e-3 from one of 1e-4."""
    (objective, freedom), rng = untrained(2), np.random.default_rng(1)
    on_paths, held_out = 2 * Q * (1 - Q) * np.exp(-ENERGY), is_held_out(np.arange(3000))
    log_odds, parts = np.log(2 * len(X) / on_paths.sum()) - ENERGY, []
    for density in (None, on_paths):
        x, chosen = points(rng, 2, 3000, density)
        masses, is_of_paths = np.ones(3000), density is not None
        parts.append(TubeLoss(objective, x, log_odds[chosen], masses, held_out, is_of_paths, 1.0))

    def loss(weights):
        objective.model.set_weights(weights)
        return parts[0](parts[0].sizes()) + parts[1](parts[1].sizes())

    def miss():
        at = [200, 300, 400, 1200, 1300, 1400]
        q = objective.solution(np.array([X[at], np.zeros(6)]))[0]
        return np.abs(logit(q) - logit(Q[at])).max()

    assert miss() > 2
    objective.model.set_weights(
        minimised(loss, objective.model.get_weights(), freedom, 3000, 200)[0]
    )
    assert miss() < 0.6


@pytest.mark.statistical
def test_inputs_that_explain_nothing_are_dropped():
    (objective, freedom), rng = untrained(30), np.random.default_rng(1)

    def true_logit(x):
        return 6 * (x[0] - 0.4 * np.sin(2 * x[1]))

    x, fresh = points(rng, 30, 1500)[0], points(rng, 30, 1000)[0]
    in_b = rng.binomial(2, 1 / (1 + np.exp(-true_logit(x))))
    labels, start = (
        LabelLoss(objective, x, in_b, np.ones(1500, bool)),
        objective.model.get_weights(),
    )

    def loss(weights):
        objective.model.set_weights(weights)
        return labels()

    def miss(freedom):
        objective.model.set_weights(minimised(loss, start, freedom, 1500, 200)[0])
        return np.std(objective.solution(fresh)[0] - 1 / (1 + np.exp(-true_logit(fresh))))

    assert miss(freedom) < 0.8 * miss(Freedom(freedom.free, 0 * freedom.inputs))
