"""Both gradient estimators against finite differences of the loss by quadrature."""

from dataclasses import replace

import numpy as np
import pytest

import parallel_ais
from parallel_ais.compiler.backends.torch_backend import value_and_gradient
from parallel_ais.loop.phases import trainer
from parallel_ais.models.committor import Committor
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems.builtins import BUILTINS
from parallel_ais.problems.dynamics import Dynamics
from parallel_ais.training.objectives.committor import CommittorObjective

GRIDS = {
    "double-well": [np.linspace(-0.9, 0.9, 4001)[:-1] + 0.9 / 4000],
    "three-hole": [np.linspace(-2.6, 2.6, 420), np.linspace(-2.2, 3, 420)],
}


def quadrature(name):
    problem = BUILTINS[name].build(name, 2.0)
    d, rng = problem.dimension, np.random.default_rng(1)
    problem = replace(problem, dynamics=Dynamics(np.array([1.3, 0.4])[:d]))
    network = Perceptron(d, (4,), "algebraic", bypass=True)
    model = Model(problem.features, np.zeros(d), np.ones(d), network, np.ones(d))
    model.set_weights(rng.normal(size=len(model.get_weights())) * 0.7)
    distances = [StateDistance(state.region, [0.8], d) for state in (problem.a, problem.b)]
    x = np.stack(np.meshgrid(*GRIDS[name])).reshape(d, -1)
    weights = np.exp(-problem.beta * problem.potential.field(x)[0])
    return (
        CommittorObjective(problem, Committor(model, *distances), 2.0),
        x,
        weights / weights.sum(),
    )


@pytest.mark.parametrize("name", GRIDS)
def test_both_estimators_match_quadrature(name):
    objective, x, weights = quadrature(name)
    model, at = objective.model, objective.measure(x)
    theta, means = model.get_weights(), at.terms @ weights
    estimates = [objective.gradient(at, weights, means, residual) for residual in (False, True)]

    def log_loss(shift):
        model.set_weights(theta + shift)
        gradient = value_and_gradient(objective.committor, x)[1]
        return np.log(objective.problem.dynamics.mobility @ gradient**2 @ weights)

    assert objective.loss(means) == pytest.approx(log_loss(0), abs=1e-5)
    exact = np.array([(log_loss(h) - log_loss(-h)) / 2e-5 for h in 1e-5 * np.eye(len(theta))])
    np.testing.assert_allclose(estimates[0], exact, atol=1e-5 * np.abs(exact).max())
    # In 2-D the grid cuts the states' rims, where integration by parts is not exact on it.
    tolerance = 1e-3 if name == "double-well" else 2e-2
    np.testing.assert_allclose(estimates[1], exact, atol=tolerance * np.abs(exact).max())


@pytest.mark.statistical
def test_metric_is_the_squared_change_of_the_gradient():
    objective, x, weights = quadrature("three-hole")
    rng, model, at = np.random.default_rng(2), objective.model, objective.measure(x)
    means, theta = at.terms @ weights, model.get_weights()
    odds = at.terms[0] * weights
    points = x[:, rng.choice(len(odds), 20_000, p=odds / odds.sum())]
    direction = rng.normal(size=len(theta))
    predicted = np.sum((objective.metric_rows(points, means, rng) @ direction) ** 2)
    before = value_and_gradient(objective.committor, x)[1]
    model.set_weights(theta + 1e-6 * direction)
    change = (value_and_gradient(objective.committor, x)[1] - before) / 1e-6
    mobility = objective.problem.dynamics.mobility
    exact = (mobility @ change**2 @ weights) / (mobility @ before**2 @ weights)
    assert predicted == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("recall", [trainer._RECALL, 0.0])
@pytest.mark.statistical
@pytest.mark.slow
def test_a_ridge_of_z_inside_a_state_is_worn_down(recall, tmp_path, monkeypatch):
    """The loss cannot see it, and it would draw the barrier's walkers into the state."""

    def with_ridge(self, cloud, logits):
        return cloud, logits + 14 * np.exp(-(((cloud[0] + 1.1) / 0.15) ** 2)) * (cloud[1] > 0.3)

    monkeypatch.setattr(CommittorObjective, "first_targets", with_ridge)
    monkeypatch.setattr(trainer, "_RECALL", recall)
    problem = {
        "system": {"beta": 3, "coordinates": ["x", "y"], "potential": "5*(x^2 - 1)^2 + y^2"},
        "states": {
            "A": {"condition": "x < -0.6", "start": [-1, 0]},
            "B": {"condition": "x > 0.6", "start": [1, 0]},
        },
    }
    settings = {"training.iterations": 45, "sampling.walkers": 32, "estimate.max_steps": 1e5}
    run = parallel_ais.run(problem, tmp_path, settings=settings)
    inside = run.samples["x"][:, 0] < -0.8
    share_of_depth = np.quantile(run.samples["z"][inside], 0.95) / run.z([-1, 0])[0]
    assert (share_of_depth > 0.25) == bool(recall)
