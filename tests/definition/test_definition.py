import json
import tomllib
from pathlib import Path

import numba
import numpy as np
import pytest
import torch

from parallel_ais.assembly.build import build_problem
from parallel_ais.cli.template import PROBLEM_TEMPLATE
from parallel_ais.compiler.backends.torch_backend import evaluate_term
from parallel_ais.definition.reading import read_definition, read_document
from parallel_ais.errors import InputError

EXAMPLES = Path(__file__).parents[2] / "examples"
POINTS = np.random.default_rng(0).uniform(-1, 1, (2, 20))


def build(overrides=(), **options):
    return build_problem(read_definition(tomllib.loads(PROBLEM_TEMPLATE), overrides), **options)


@pytest.mark.parametrize(
    "content",
    [
        PROBLEM_TEMPLATE.encode("utf-8-sig"),
        PROBLEM_TEMPLATE.replace("\n", "\r\n").encode("utf-16"),
        PROBLEM_TEMPLATE.replace("-", "\u2212").replace(" = ", "\u00a0= ").encode(),
        PROBLEM_TEMPLATE.replace('"x > 0.9"', "\u201cx > 0.9\u201d").encode(),
        ("# \u00c5ngstr\u00f6m\n" + PROBLEM_TEMPLATE).encode("cp1252"),
        f"```toml\n{PROBLEM_TEMPLATE}```\n".encode(),
    ],
    ids=["mark", "utf-16", "unicode minus", "curly quotes", "code page", "fenced"],
)
def test_problem_files_as_people_save_them(tmp_path, content):
    (tmp_path / "p.toml").write_bytes(content)
    definition = read_document(tmp_path / "p.toml")
    assert definition["system"].pop("name") == "p"
    assert definition == tomllib.loads(PROBLEM_TEMPLATE)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("kT = 0,5", "decimal point and no separators"),
        ("kT = .5", "digit on each side"),
        ("start = [1., 0.]", "digit on each side"),
        ("kT = 1.0d-3", "exponent with e"),
        ("kT = 2.5 kJ/mol", "without its unit"),
        ("kT: 2.5", "not ':'"),
        ("kT 2.5", "'=' is missing"),
        ("kT =", "value is missing"),
        ("kT = 2.5;", "Leave out the ';'"),
        ("kT = 2.5 ! room temperature", "Comments start with '#'"),
        ("time step = 1", "no spaces"),
        ("gradient = False", "lower case"),
        ("start = (1, 0)", "square brackets"),
        ("start = [1 0]", "with commas"),
        ("start = [1, 0", "bracket"),
        ('periodic = {"x": [0, 1]}', "key = value"),
        ("potential = x^2", "quotes"),
        ('potential = "x^2', "closing"),
        ('path = "C:\\data\\path.csv"', "backslash"),
        ("beta = 2", "given twice"),
        ('name = "M\u00fcller"', "line 3.*unknown encoding"),
    ],
)
def test_a_line_that_is_not_toml_is_refused_with_its_cause(tmp_path, line, cause):
    (tmp_path / "p.toml").write_bytes(f"[system]\nbeta = 1\n{line}\n".encode("cp1252"))
    with pytest.raises(InputError, match=cause):
        read_definition(tmp_path / "p.toml")


def test_parameters_overrides_and_temperature():
    problem = build(["system.kT=.25", "parameters.height=2*stiffness + kT", "states.B.start=[2,0]"])
    x, y = POINTS
    np.testing.assert_allclose(
        problem.potential.field(POINTS)[0], 4.25 * (x**2 - 1) ** 2 + 2 * y**2
    )
    assert problem.beta == 4 and problem.b.start.tolist() == [2, 0]


def test_built_ins_take_overrides():
    problem = build_problem(read_definition("allen-cahn", ["system.kT=0.1", "parameters.size=14"]))
    assert (problem.beta, problem.dimension) == (10, 196)


def test_space_and_masses():
    problem = build(
        {
            "system.periodic": {"x": [0, "2*pi"]},
            "system.bounds.y": [-1, np.inf],
            "system.masses": {"y": 4},
        }
    )
    assert problem.space.upper.tolist() == [2 * np.pi, np.inf]
    assert problem.space.periodic.tolist() == [True, False]
    assert problem.dynamics.mobility.tolist() == [1, 0.25]
    np.testing.assert_allclose(problem.a.start, [2 * np.pi - 1, 0])


def test_a_stored_definition_needs_neither_tables_nor_potential(tmp_path):
    (tmp_path / "path.csv").write_text("y,x\n0,-1\n0.5,0\n")
    extra = 'path = "path.csv"\nbounds = {x = [-2, inf]}\npotential = "gone.py:energy"\n#'
    text = PROBLEM_TEMPLATE.replace("\npotential =", "\n" + extra)
    (tmp_path / "p.toml").write_text(text + '[network]\nstart_from = "old"')
    stored = json.loads(
        json.dumps(read_definition(tmp_path / "p.toml").document(), allow_nan=False)
    )
    (tmp_path / "path.csv").unlink()
    assert stored["network"]["start_from"] == str(tmp_path / "old")
    problem = build_problem(read_definition(stored), with_potential=False)
    assert problem.path.tolist() == [[-1, 0], [0, 0.5]]
    with pytest.raises(InputError, match="without its potential"):
        problem.potential.field(POINTS)
    with pytest.raises(InputError, match=r"gone\.py does not exist"):
        build_problem(read_definition(stored))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"system.potental": "x"}, "system.potental'. Did you mean 'potential'"),
        ({"states.A.strat": [0, 0]}, "Did you mean 'start'"),
        ({"parameters.hieght": 1}, "Did you mean 'height'"),
        ({"parameters.high": 1, "system.name": "higher"}, "no parameter 'high'"),
        ({"states.A.start": [1, 2, 3]}, "has 3 value"),
        ({"system.beta": -1}, "positive"),
        ({"system.beta": True}, "must be a number"),
        ({"system.beta": "x"}, "must be constant"),
        ({"system.coordinates": ["x", "x"]}, "twice"),
        ({"system.dimension": 10**9}, "4096"),
        ({"system.mobility": [[1, 0], [0, 1]]}, "matrix"),
        ({"system.mobility": [1, 0]}, "positive"),
        ({"system.periodic": {"z": [0, 1]}}, "not a coordinate"),
        ({"system.bounds": {"x": [0, 2]}}, "outside system.bounds.x"),
        ({"parameters.height": "stiffness", "parameters.stiffness": "height"}, "circle"),
        ({"features.distances": [[1, 2]]}, "needs system.particles"),
        ({"system.potential": "<python object>"}, "cannot store"),
        ({"system.potential": lambda x: x[0] ** 2 + x[1] ** 2}, "returned shape|raised"),
        ({"system.potential": lambda x: (x - x.mean(0)).square().sum(1)}, "depends on the others"),
        ({"system.potential": lambda x: x.detach().sum(1)}, "gradient = false"),
        ({"system.potential": numba.njit(lambda x: x[2])}, "IndexError"),
        ({"states.A.condition": lambda x: x[:, 0] < 0}, "margin"),
        (["system.beta"], "section.key=value"),
    ],
)
def test_errors_name_the_cause(overrides, message):
    with pytest.raises(InputError, match=message):
        build(overrides)


@pytest.mark.parametrize(("name", "compiled"), [("numba", True), ("torch", False)])
def test_python_potentials_equal_the_built_in(name, compiled):
    field = build_problem(
        read_definition(EXAMPLES / f"{name}_potential/problem.toml")
    ).potential.field
    truth = build_problem(read_definition("muller-brown")).potential.field(POINTS)
    assert field.compiled == compiled
    for mine, theirs in zip(field(POINTS), truth, strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=1e-5, atol=1e-4)


def write_gradient(x, out):
    out[0], out[1] = 2 * x[0], 2 * x[1]


@pytest.mark.parametrize(
    ("system", "has_gradient"),
    [
        ({"potential": lambda x: x**2 @ torch.ones(2, dtype=torch.float32)}, True),
        ({"potential": lambda x: (x.numpy() ** 2).sum(1), "gradient": False}, False),
        ({"potential": lambda x: x @ x, "gradient": lambda x: 2 * x}, True),
        ({"potential": lambda x: x @ x, "backend": "python"}, False),
        (
            {"potential": lambda x: (x**2).sum(), "gradient": write_gradient, "backend": "numba"},
            True,
        ),
    ],
)
def test_forms_of_python_potential(system, has_gradient):
    potential = build({f"system.{key}": value for key, value in system.items()}).potential
    value, gradient = potential.field(POINTS)
    assert potential.has_gradient == has_gradient
    np.testing.assert_allclose(value, (POINTS**2).sum(0), rtol=1e-6)
    np.testing.assert_allclose(gradient, 2 * POINTS * has_gradient, rtol=1e-6)


def test_an_exception_in_compiled_code_is_a_non_finite_energy():
    field = build({"system.potential": numba.njit(lambda x: 1 / x[0])}).potential.field
    np.testing.assert_array_equal(field(np.array([[0.0, 2.0], [0, 0]]))[0], [np.nan, 0.5])


def test_particle_potentials_and_features():
    # Bonds along x, z and y: right angles, and a dihedral of +90 degrees.
    positions = np.array([[1.0, 0, 0], [0, 0, 0], [0, 0, 2], [0, 1, 2]])
    state = {"condition": "distance(1, 4) < 9", "start": positions}
    system = {"beta": 1, "particles": 4, "masses": [1, 2, 4, 8], "pair_potential": "r^2"}
    system["potential"] = "dihedral(1, 2, 3, 4) + 2*angle(1, 2, 3)"
    features = {"distances": [[2, 3]], "angles": [[2, 1, 3]], "dihedrals": [[1, 2, 3, 4]]}
    features["function"] = lambda x: x[:, 0]
    problem = build_problem(
        read_definition(
            {"system": system, "states": {"A": state, "B": state}, "features": features}
        )
    )
    x = torch.tensor(positions.reshape(1, -1))
    pairs = ((positions[:, None] - positions) ** 2).sum() / 2
    np.testing.assert_allclose(problem.potential.field(x.numpy().T)[0], pairs + 1.5 * np.pi)
    values = [evaluate_term(term, x).item() for term in problem.features.terms]
    np.testing.assert_allclose(values, [2, 5**-0.5, 0, 1], atol=1e-12)
    assert problem.features.function(x).shape == (1, 1) and len(problem.features.names) == 5
    assert problem.dynamics.mobility[2:4].tolist() == [1, 0.5]
