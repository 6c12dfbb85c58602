"""The compiled network, state distances and committor against torch."""

import platform
import re

import numpy as np
import pytest
import torch
from known_systems import X, Y

from parallel_ais.compiler.backends.shared_rows import those_that_share
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.backends.torch_backend import value_and_gradient
from parallel_ais.compiler.graphs.expression import node, total, variable
from parallel_ais.models.activations import activate
from parallel_ais.models.committor import Committor
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.models.network import UsersNetwork
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.problems import geometry
from parallel_ais.problems.problem import Features
from parallel_ais.problems.states import AllOf, AnyOf, Below, contains

RNG = np.random.default_rng(0)


def make_model(hidden=(20, 7), activation="algebraic", squash=False):
    corners = [geometry.particle(i) for i in range(4)]
    terms = (
        Term.over(X, np.arange(3)[:, None]),
        Term.over(geometry.distance(*corners[:2]), geometry.coordinate_table([[0, 1], [1, 3]])),
        Term.over(geometry.dihedral_cosine_sine(*corners)[1], [range(12)]),
    )
    network = Perceptron(6, hidden, activation, bypass=True)
    scaling = RNG.normal(size=6), RNG.uniform(1, 2, 6)
    model = Model(Features(terms, tuple("abcdef")), *scaling, network, np.ones(12), squash)
    model.set_weights(RNG.normal(size=len(model.get_weights())) * 0.4)
    return model


@pytest.mark.parametrize(
    "shape",
    [
        ((20, 7), "algebraic", False),
        ((12,), "tanh", False),
        ((100,), "relu", True),
        ((), "tanh", False),
    ],
)
def test_compiled_network_equals_torch(shape):
    model, x = make_model(*shape), RNG.normal(size=(12, 53))
    assert model.field.compiled
    for ours, theirs in zip(model.field(x), value_and_gradient(model, x), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=2e-5)


def test_inputs_with_parts_in_common_are_computed_together():
    x = [variable(i) for i in range(5)]
    u, v = total(0.3 * (i + 1) * each for i, each in enumerate(x)), x[0] * x[1] - x[4]
    formulas = [u * u + v, x[2] * x[3], node("sin", u) * v, u, u * u + v]
    terms = [Term.over(X, np.arange(2)[:, None]), *(Term.single(each, 5) for each in formulas)]
    network = Perceptron(7, (9,), "algebraic", bypass=True)
    model = Model(
        Features(terms, tuple("abcdefg")), np.zeros(7), np.full(7, 3.0), network, np.ones(5)
    )
    model.set_weights(RNG.normal(size=len(model.get_weights())) * 0.4)
    points = RNG.normal(size=(5, 21))
    assert set(those_that_share(dict(enumerate(formulas)))) == {0, 2, 3, 4}
    np.testing.assert_allclose(3 * model.inputs(points), model.features.values(points), atol=1e-12)
    for ours, theirs in zip(model.field(points), value_and_gradient(model, points), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=2e-5)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_network_is_vector_code():
    assembly = make_model().kernel.routine.assembly()
    assert re.search(r"rsqrt\d*ps", assembly) and not re.search(r"sqrt\d*ss", assembly)


@pytest.mark.parametrize("own_module, squash", [(False, False), (False, True), (True, False)])
def test_per_sample_gradients_match_autograd(own_module, squash):
    model = make_model(squash=squash)
    if own_module:
        network = torch.nn.Sequential(torch.nn.Linear(6, 5), torch.nn.Tanh(), torch.nn.Linear(5, 1))
        model = Model(model.features, np.zeros(6), np.ones(6), UsersNetwork(network), np.ones(12))
    x, a, b = RNG.normal(size=(12, 4)), RNG.normal(size=4), RNG.normal(size=(12, 4))
    expected = [model.pull_back_by_autograd(x[:, [i]], a[[i]], b[:, [i]]) for i in range(4)]
    np.testing.assert_allclose(model.pull_back_each(x, a, b), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("activation", ["algebraic", "tanh", "relu"])
@pytest.mark.parametrize("hidden", [(), (9,), (20, 7, 5)])
@pytest.mark.parametrize("with_slope", [False, True])
def test_the_weight_gradient_by_hand_matches_autograd(hidden, activation, with_slope):
    model, a = make_model(hidden, activation), RNG.normal(size=37)
    x, b = RNG.normal(size=(2, 12, 37))
    ours = model.pull_back(x, a, b if with_slope else None)
    np.testing.assert_allclose(
        ours, model.pull_back_by_autograd(x, a, with_slope * b), rtol=1e-5, atol=1e-6
    )


def test_widening_keeps_the_function():
    network, inputs = make_model().network, RNG.normal(size=(6, 9))
    np.testing.assert_allclose(
        network.widened((40, 11), RNG).values(inputs), network.values(inputs)
    )


def test_kinks_are_noticed():
    assert make_model().smooth
    assert not make_model(activation="relu").smooth


def test_coincident_particles_have_finite_gradients():
    model, x = make_model(), np.zeros((12, 1))
    assert np.isfinite(model.field(x)[1]).all()
    assert np.isfinite(value_and_gradient(model, x)[1]).all()


def test_committor_has_exact_boundary_values_and_the_gradient_of_torch():
    a = AnyOf((Below(X + 1), AllOf((Below(Y - 0.2), Below(-0.2 - Y), Below(X + 0.3)))))
    b = Below((X - 1) ** 2 + Y**2 - 0.3)
    committor = Committor(
        make_model(), StateDistance(a, [1, 0.5, 0.5, 2], 12), StateDistance(b, [0.7], 12)
    )
    x = RNG.normal(size=(12, 600))
    at, (q, gradient) = committor.values(x), value_and_gradient(committor, x)
    np.testing.assert_array_equal(at.q == 0, contains(a, x))
    np.testing.assert_array_equal(at.one_minus_q == 0, contains(b, x))
    np.testing.assert_allclose(at.q, q, atol=1e-5)
    np.testing.assert_allclose(at.gradient, gradient, rtol=1e-3, atol=1e-5)
    for part in (slice(0), slice(1), slice(5, 42), slice(None, None, -7)):  # tiles end anywhere
        np.testing.assert_array_equal(committor.values(x[:, part]).gradient, at.gradient[:, part])


def test_a_condition_too_long_to_optimise_still_matches_torch():
    d = 450
    distance = StateDistance(Below(total(map(variable, range(d))) / d), [0.1], d)
    x = np.random.default_rng(0).normal(size=(d, 40))
    for ours, theirs in zip(
        distance.field(x), value_and_gradient(distance.in_torch, x), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)
    assert 0 < np.count_nonzero(distance.field(x)[0]) < 40


def test_the_algebraic_activation_has_all_its_digits_and_levels_off():
    t = np.append(np.logspace(-12, 15, 999) * (-1) ** np.arange(999), 0)
    signal, slope = activate("algebraic", t)
    np.testing.assert_allclose(signal, t / np.sqrt(1 + t * t), rtol=1e-15)
    np.testing.assert_allclose(slope, (1 + t * t) ** -1.5, rtol=2e-15)
    extremes = activate("algebraic", np.array([np.inf, -1e200, np.nan] * 20))[0]
    np.testing.assert_allclose(extremes, [1, -1, np.nan] * 20)
