"""Every way to hand over a torch model gives the energy and forces of its formula."""

import numpy as np
import pytest
import torch

from parallel_ais.assembly.build import build_problem
from parallel_ais.assembly.torch_functions import batch_function
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.problems.states import contains

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::torch.jit.TracerWarning"
)
POINTS = np.random.default_rng(0).uniform(-1, 1, (2, 20))
EXAMPLE = torch.ones(3, 2)


class Bowl(torch.nn.Module):
    """(x + 1)^2 + 4 y^2 - 1/4, which is negative around A's start."""

    def __init__(self):
        super().__init__()
        self.mix = torch.nn.Linear(2, 2)
        self.mix.weight.data = torch.tensor([[1.0, 0.0], [0.0, 2.0]])
        self.mix.bias.data = torch.tensor([1.0, 0.0])

    def forward(self, points):
        return self.mix(points).square().sum(1) - 0.25


class SingleBowl(Bowl):
    def forward(self, points):
        return self.mix(points.to(torch.float32)).square().sum(1) - 0.25


def exported(module, **limits):
    shapes = ({0: torch.export.Dim("n", **limits)},)
    return torch.export.export(module, (EXAMPLE,), dynamic_shapes=shapes)


MODELS = {
    "scripted": lambda: torch.jit.script(Bowl()),
    "traced": lambda: torch.jit.trace(Bowl(), EXAMPLE),
    "frozen": lambda: torch.jit.freeze(torch.jit.script(Bowl().eval())),
    "single": SingleBowl,
    "half": lambda: Bowl().bfloat16(),
    "scripted single": lambda: torch.jit.script(SingleBowl()),
    "exported": lambda: exported(Bowl()),
    "exported single": lambda: exported(SingleBowl()).module(),
    "exported for few points": lambda: exported(Bowl(), max=8),
    "exported for three points": lambda: torch.export.export(Bowl(), (EXAMPLE,)),
    "compiled": lambda: torch.compile(Bowl(), backend="eager"),
}


def build(**overrides):
    states = {
        "A": {"condition": "x < -0.9", "start": [-1, 0]},
        "B": {"condition": "x > 0.9", "start": [1, 0]},
    }
    system = {"beta": 1, "coordinates": ["x", "y"], "potential": "x^2"}
    return build_problem(read_definition({"system": system, "states": states}, overrides))


def assert_is_bowl(value, gradient):
    x, y = POINTS
    np.testing.assert_allclose(value, (x + 1) ** 2 + 4 * y**2 - 0.25, atol=1e-5)
    np.testing.assert_allclose(gradient, [2 * (x + 1), 8 * y], atol=1e-5)


@pytest.mark.parametrize("kind", MODELS)
def test_a_model_serves_as_potential_condition_and_feature(kind):
    keys = ("system.potential", "states.A.condition", "features.function")
    problem = build(**dict.fromkeys(keys, MODELS[kind]()))
    assert_is_bowl(*problem.potential.field(POINTS))
    x, y = POINTS
    inside = np.hypot(x + 1, 2 * y) < 0.5
    assert inside.any() and (contains(problem.a.region, POINTS) == inside).all()
    # Training differentiates a feature twice.
    points = torch.tensor(POINTS.T, requires_grad=True)
    value = problem.features.function(points)
    (slope,) = torch.autograd.grad(value.sum(), points, create_graph=True)
    assert_is_bowl(value.detach()[:, 0], slope.detach().T)
    np.testing.assert_allclose(torch.autograd.grad(slope.sum(), points)[0], [[2, 8]] * 20)


@pytest.mark.parametrize("kind", ["scripted", "frozen", "exported"])
def test_a_model_can_be_traced_into_an_exported_committor(kind, tmp_path):
    function = batch_function(MODELS[kind](), "features.function", POINTS[:, :2])

    class Committor(torch.nn.Module):
        def forward(self, points):
            return function(points)

    torch.jit.trace(Committor(), EXAMPLE.double(), check_trace=False).save(tmp_path / "q.pt")
    points = torch.tensor(POINTS.T, requires_grad=True)
    value = torch.jit.load(tmp_path / "q.pt")(points)
    assert_is_bowl(value.detach(), torch.autograd.grad(value.sum(), points)[0].T)


def test_the_users_model_is_left_as_it_was():
    model = MODELS["scripted"]()
    build(**{"system.potential": model})
    assert model.training and model.mix.weight.requires_grad
    assert model.mix.weight.dtype == torch.float32


def test_saved_models_are_named_by_their_files(tmp_path):
    MODELS["scripted"]().save(tmp_path / "scripted.pt")
    torch.export.save(MODELS["exported"](), tmp_path / "exported.pt2")
    for name in ("scripted.pt", "exported.pt2"):
        assert_is_bowl(*build(**{"system.potential": tmp_path / name}).potential.field(POINTS))
    torch.save(Bowl().state_dict(), tmp_path / "weights.pt")
    for name, message in (("weights.pt", "weights from torch.save"), ("gone.pt", "not exist")):
        with pytest.raises(InputError, match=message):
            build(**{"system.potential": tmp_path / name})


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: (x.sum(1), -x), "returned a tuple. Wrap it"),
        (lambda x: x.reshape(2, 2).sum(1), "any number of points"),
    ],
)
def test_what_cannot_serve_is_refused_by_name(function, message):
    with pytest.raises(InputError, match=message):
        build(**{"system.potential": function})
