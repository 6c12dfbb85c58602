"""Where the sampled loss says little: thin layers at the states' rims, and the flanks."""

import importlib
import json

import numpy as np
import pytest
from known_systems import double_well
from launching import ROOT

import parallel_ais
from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.models.committor import Committor
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.training.thin_layers import ThinLayers, passing_thin_layers

HARD = ROOT / "tests" / "reference" / "hard"


def with_constant_z(z):
    problem, network = (
        build_problem(read_definition(double_well(beta=1))),
        Perceptron(1, (), "algebraic", False),
    )
    network.biases[0][:] = z
    model = Model(problem.features, np.zeros(1), np.ones(1), network, np.ones(1))
    return Committor(model, *(StateDistance(s.region, [0.2], 1) for s in (problem.a, problem.b)))


def evenly_between_the_states(count):
    return 1.8 * (np.arange(count)[None] + 0.5) / count - 0.9


@pytest.mark.parametrize("z", [-7.0, 7.0])
def test_points_that_all_miss_a_thin_layer_give_its_pull_on_the_loss(z):
    def cost(z, x):
        return np.mean(with_constant_z(z).values(x).gradient ** 2)

    few, many = map(evenly_between_the_states, (100, 400_000))
    rest = cost(z, many)  # as if the barrier cost as much as the layer
    assert cost(z, few) < 1e-3 * rest
    exact = np.log((rest + cost(z + 0.01, many)) / (rest + cost(z - 0.01, many))) / 0.02
    committor = with_constant_z(z)
    passers = few[:, passing_thin_layers(committor.values(few))]
    layers = ThinLayers.beside(committor, np.ones(1), passers, 0 * passers[0] + 0.01, rest)
    assert layers.gradient(committor.model)[-1] == pytest.approx(exact, rel=0.15)
    assert np.allclose(layers.x, -np.sign(z) * 0.9, atol=0.03)


def test_a_layer_that_samples_find_gets_no_stand_in():
    committor, x = with_constant_z(-2.0), evenly_between_the_states(1000)
    layers = ThinLayers.beside(committor, np.ones(1), x[:, -50:], np.ones(50), 1.0)
    assert not len(passing_thin_layers(committor.values(x))) and not len(layers.pull)


@pytest.mark.long
@pytest.mark.statistical
@pytest.mark.slow(seconds=25)
def test_a_state_that_a_vibration_can_reach_gives_the_counted_rate(tmp_path):
    settings = {"training.iterations": 175, "estimate.max_steps": 4e6}
    run = parallel_ais.run(HARD / "six-atoms.toml", tmp_path, settings=settings)
    truth = json.loads((HARD / "rates.json").read_text())["six-atoms"]["k_ab"]
    assert run.k_ab.stderr < 0.06 * truth and run.k_ab.value == pytest.approx(truth, rel=0.15)


@pytest.mark.long
@pytest.mark.statistical
@pytest.mark.slow(seconds=15)
def test_a_route_that_doubles_back_leaves_no_window_with_trapped_walkers(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    problem = importlib.import_module("user_problems").z_shaped().source
    settings = {"training.iterations": 200, "estimate.max_steps": 1e7, "estimate.shots": False}
    figures = parallel_ais.run(problem, tmp_path, settings=settings).result["diagnostics"]
    assert min(figures["effective_samples"]) > figures["estimate_rounds"] * 64 / 30
