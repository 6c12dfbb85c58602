"""The network for particles: compiled against autograd, and blind to what it should not see."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from launching import ROOT, TINY
from scipy.stats import special_ortho_group

import parallel_ais
from parallel_ais.assembly.scope import Scope
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.backends.torch_backend import value_and_gradient
from parallel_ais.definition.reading import read_definition, read_document
from parallel_ais.definition.system import SystemSection
from parallel_ais.errors import InputError
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.models.particles import shells
from parallel_ais.models.particles.invariance import keeps_symmetry
from parallel_ais.store.reopening import builder_for

BOX = {"box": 3.4, "cutoff": 1.6}
CHAIN = " + ".join(f"{n}*(distance({n}, {n + 1}) - 1)^2" for n in range(1, 6))
TRAP = " + ".join(f"z{n}^2" for n in range(1, 9))
SYSTEMS = {
    "cluster": ({}, "coordination(all, all, 1.4)"),
    "solute in a box": (BOX, "distance(1, 2)"),
    "slab": (BOX | {"box": [3.4, 3.4, "inf"], "potential": TRAP}, "distance(1, 2)"),
    "aligned in a box": (BOX, "wrap(x1 - x2, 3.4)^2"),
    "stirred": ({"mobility": [1, 2, 3] * 8}, "gyration(all)"),
    "handed chain in solvent": ({"potential": CHAIN}, "sin(dihedral(1, 2, 3, 4))"),
    "no two alike": ({"masses": list(range(1, 9))}, "distance(1, 2)"),
}


def builder(name, **sections):
    system, measure = SYSTEMS[name]
    start = 1.1 * np.array(list(itertools.product(range(2), repeat=3)))
    states = {
        state: {"condition": f"{measure} {test}", "start": start.tolist()}
        for state, test in (("A", "< 0.1"), ("B", "> 0.9"))
    }
    keys = {"kT": 1, "particles": 8, "pair_potential": "r^-6"} | system
    return builder_for(read_definition({"system": keys, "states": states, **sections}))


def random_model(name, **sections):
    made, rng = builder(name, **sections), np.random.default_rng(0)
    x = made.problem.a.start[:, None] + 0.2 * rng.normal(size=(24, 21))
    layout, ones = made.particle_layout(x), np.ones(24)
    scale = np.full(len(made.features(layout).names), 2.0)
    model = made(
        Blueprint(ones, ones, 1.0, scale / 3, scale, ones, ones, 0.0, layout), (6, 5)
    ).model
    model.set_weights(0.3 * rng.normal(size=len(model.get_weights())))
    return model, x


@pytest.mark.parametrize(
    "name, listed_from", [*((name, 10**9) for name in SYSTEMS), ("slab", 0), ("cluster", 0)]
)
def test_fields_and_weight_gradients_match_autograd(monkeypatch, name, listed_from):
    monkeypatch.setattr(shells, "_LISTED_FROM", listed_from)
    model, x = random_model(name)
    assert model.field.compiled
    x[3:6, 0] = x[9:12, 0]  # two particles on one spot
    (z, slope), (wanted, wanted_slope) = model.field(x), value_and_gradient(model, x)
    np.testing.assert_allclose(z, wanted, atol=2e-5)
    np.testing.assert_allclose(slope, wanted_slope, atol=2e-5 * np.abs(wanted_slope).max())
    assert np.array_equal(model.field(x[:, ::-2])[1], slope[:, ::-2])

    rng, x = np.random.default_rng(1), x[:, 1:]
    on_value, on_gradient = rng.normal(size=x.shape[1]), rng.normal(size=x.shape)
    exact = model.pull_back_by_autograd(x, on_value, on_gradient)
    np.testing.assert_allclose(model.pull_back(x, on_value, on_gradient), exact, atol=1e-6)
    row = model.pull_back_by_autograd(x[:, 2:3], on_value[2:3], on_gradient[:, 2:3])
    np.testing.assert_allclose(model.pull_back_each(x, on_value, on_gradient)[2], row, atol=1e-6)


TURN = special_ortho_group.rvs(3, random_state=0)
CHANGES = {
    "shift": lambda p: p + np.array([0.7, -5, 0]),
    "lift": lambda p: p + np.array([0, 0, 0.7]),
    "turn": lambda p: p @ TURN,
    "mirror": lambda p: p * [-1, 1, 1],
    "swap": lambda p: p[:, [0, 1, 2, 3, 4, 5, 7, 6]],
    "mix": lambda p: p[:, [7, 1, 2, 3, 4, 5, 6, 0]],
    "image": lambda p: p + 3.4 * (np.arange(24).reshape(8, 3) == 4),
}


@pytest.mark.parametrize(
    "name, unseen",
    [
        ("cluster", "shift lift turn mirror swap mix"),
        ("solute in a box", "shift lift mirror swap image"),
        ("slab", "shift mirror swap image"),
        ("aligned in a box", "swap image"),
        ("stirred", "shift lift swap mix"),
        ("handed chain in solvent", "shift lift turn swap"),
        ("no two alike", "shift lift turn mirror"),
    ],
)
def test_the_network_has_the_symmetries_of_the_system_and_no_others(name, unseen):
    model, x = random_model(name)
    points = x.T.reshape(-1, 8, 3)
    z = {
        label: model(torch.tensor(change(points).reshape(-1, 24))).detach().numpy()
        for label, change in CHANGES.items()
    }
    same = [label for label in z if np.allclose(z[label], model.field(x)[0], rtol=0, atol=1e-4)]
    assert same == unseen.split()


@pytest.mark.parametrize(
    "name, formula, keeps",
    [
        ("cluster", "coordination_moment(3, all, all, 1.5)", True),
        ("cluster", "coordination(1, all, 1.5)", False),
        ("cluster", "x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8", False),
        ("solute in a box", "coordination(group(1, 2), all, 1.5)", True),
        ("solute in a box", "wrap(x1 - x2, 3.4)^2", False),
        ("slab", "z1 + z2", True),
        ("aligned in a box", "wrap(x1 - x2, 3.4)^2", True),
        ("aligned in a box", "(x1 - x2)^2", False),
    ],
)
def test_further_features_are_judged_by_the_layout(name, formula, keeps):
    made, (system, _) = builder(name), SYSTEMS[name]
    problem, keys = made.problem, SystemSection(kT=1, particles=8, box=system.get("box"))
    term = Term.single(Scope(problem.coordinates, {}, keys).formula(formula, "feature"), 24)
    layout = made.particle_layout(problem.a.start[:, None])
    assert keeps_symmetry(term, layout, problem.particles, problem.a.start) == keeps


def test_it_can_be_exported_for_any_number_of_points():
    model, x = random_model("slab")
    points, shapes = torch.tensor(x.T), ({0: torch.export.Dim("points")},)
    module = torch.nn.Module()
    module.forward = lambda x: model(x)
    program = torch.export.export(
        module, (points[:5].clone(),), dynamic_shapes=shapes, strict=False
    )
    np.testing.assert_allclose(program.module()(points).detach(), model.field(x)[0], atol=2e-5)


def test_widening_keeps_the_function():
    model, x = random_model("solute in a box")
    inputs = model.inputs(x)
    wider = model.network.widened((9, 7), np.random.default_rng(0))
    assert wider.sizes[1:3] == (9, 7) and np.allclose(
        wider.values(inputs), model.network.values(inputs)
    )


@pytest.mark.parametrize(
    "sections", [{"network": {"symmetry": False}}, {"features": {"coordinates": True}}]
)
def test_the_user_can_have_plain_coordinates(sections):
    model, _ = random_model("cluster", **sections)
    assert model.network.sizes[0] == 24 and model.features.names[:2] == ("x1", "y1")


@pytest.mark.slow
def test_a_run_keeps_the_network_that_it_began_with(tmp_path):
    definition = read_document(ROOT / "examples" / "cluster" / "problem.toml")
    del definition["features"]
    settings = TINY | {"training.iterations": 2, "sampling.leapfrog_steps": 2}
    parallel_ais.run(definition, tmp_path, settings=settings)
    made = builder_for(read_definition(definition))
    blueprint, plan = made.earlier.model(str(tmp_path))
    assert blueprint.particle_layout.kinds.tolist() == [0, 1, 0, 1]
    # As in the folders of releases that knew no such network.
    plain = replace(blueprint, particle_layout=None, centre=np.zeros(8), scale=np.ones(8))
    assert made(plain, plan.hidden).model.network.sizes[0] == 8

    definition["network"] = {"start_from": str(tmp_path)}
    inherited = builder_for(read_definition(definition)).particle_layout(np.zeros((8, 0)))
    assert np.array_equal(inherited.scale, blueprint.particle_layout.scale)
    definition["system"]["masses"] = [1, 1, 2, 1]
    with pytest.raises(InputError, match="relies on symmetries"):
        builder_for(read_definition(definition)).particle_layout(np.zeros((8, 0)))
