import contextlib
import tomllib
from pathlib import Path

import numpy as np
import pytest

from parallel_ais.assembly.build import build_problem
from parallel_ais.assembly.checks.problem import check_problem
from parallel_ais.cli.template import PROBLEM_TEMPLATE
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.loop.phases.beginnings import from_strings
from parallel_ais.problems.builtins import BUILTINS
from parallel_ais.sampling.first_path import best_paths
from parallel_ais.sampling.scales import thermal_widths
from parallel_ais.sampling.strings import find_strings
from parallel_ais.store.reopening import builder_for
from parallel_ais.training.first_fit import distance_scales

CLUSTER = Path(__file__).parents[2] / "examples/cluster/problem.toml"
WELL = "5*(x^2 - 1)^2"
RING = {"system.periodic.y": ["-pi", "pi"], "system.potential": f"{WELL} - cos(y)"}
UNITS = [(1, 0, 1, 0), (1e-9, 5e-8, 1e-21, 1e-17), (1e4, -1e6, 1e3, -1e7)]


def check(overrides, source=None):
    check_problem(
        build_problem(read_definition(source or tomllib.loads(PROBLEM_TEMPLATE), overrides))
    )


def check_in_units(potential, a, b, length, shift, energy, offset):
    states = {
        name: {"condition": condition, "start": [x * length + shift, shift]}
        for name, condition, x in (("A", a, -1), ("B", b, 1))
    }
    system = {"kT": energy / 3, "coordinates": ["X", "Y"]}
    system["potential"] = f"{offset} + {energy}*({potential})"
    parameters = {"x": f"(X - {shift})/{length}", "y": f"(Y - {shift})/{length}"}
    check({}, {"system": system, "parameters": parameters, "states": states})


@pytest.mark.parametrize("name", BUILTINS)
def test_built_ins_pass(name):
    check({}, name)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize(
    ("potential", "b", "message"),
    [
        (f"{WELL} + abs(y)", "x > 0.9", None),
        (f"{WELL} + y^2 + tanh(300*x)", "x > 0.9", None),
        (f"{WELL} + y^2 - log(y + 0.5)", "x > 0.9", None),
        (f"{WELL} + y^2", "x > 0.9 or y > 30", None),
        (f"{WELL} + y^2", "x > 1.1", "outside state B"),
        (f"{WELL} + y^2", "x > -0.85", "overlap"),
        (f"{WELL} + y^2", "x > 0.9 or y > 0.15", "overlap"),
        (f"{WELL} + log(y - 1)", "x > 0.9", "not finite"),
        (WELL, "x > 0.9", "does not confine"),
        (f"{WELL} + y^2 - y^3", "x > 0.9", "does not confine"),
        ("-9*exp(-4*(x^2 - 1)^2 - y^2)", "x > 0.9", "does not confine"),
        (f"{WELL} + y^2 + wrap(x + 0.8, 2)/9", "x > 0.9", "jumps by 0.667 kT"),
        (f"{WELL} + y^2", "x > 0.9 and atan2(y, x - 0.5) < 1", "condition jumps"),
    ],
)
def test_verdicts_do_not_depend_on_units(potential, b, message, units):
    arguments = (potential, "(x + 1)^2 + y^2 < 0.2^2", b, *units)
    if message is None:
        check_in_units(*arguments)
    else:
        with pytest.raises(InputError, match=message):
            check_in_units(*arguments)


@pytest.mark.parametrize("offset", [0, 1e4])
@pytest.mark.parametrize("factor", [1, -1, 1.02, 0])
def test_a_supplied_gradient_is_compared_with_differences(factor, offset):
    overrides = {
        "system.potential": lambda p: offset + 5 * (p[0] ** 2 - 1) ** 2 + p[1] ** 2,
        "system.gradient": lambda p: np.array([20 * p[0] * (p[0] ** 2 - 1), factor * 2 * p[1]]),
    }
    if factor == 1:
        check(overrides)
    else:
        with pytest.raises(InputError, match="derivative along y"):
            check(overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        RING,
        RING | {"system.potential": f"{WELL} + wrap(y)^2", "states.B.condition": "0.9 < x < 2"},
        {"system.potential": WELL, "system.bounds.y": [0, 1]},
        {"system.potential": f"{WELL} + y", "system.bounds.y": [0, "inf"]},
        {"system.potential": f"{WELL} + y^2 + wrap(x, 1)", "system.gradient": False},
        {"system.potential": lambda p: 1e4 + (p.float() ** 2 - 1).square().sum(1)},
        {"states.A.condition": lambda p: p[:, 0] + 0.9},
    ],
)
def test_sound_problems_pass(overrides):
    check(overrides)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (RING | {"system.periodic.y": [-180, 180]}, "does not have the period"),
        (RING | {"system.potential": f"{WELL} + y"}, "does not have the period"),
        (RING | {"features.formulas": ["x", "y"]}, "y is not periodic"),
        ({"features.formulas": ["x^2", "y"]}, "same at both starts"),
        ({"features.formulas": ["log(x)"]}, "not finite"),
        ({"features.formulas": ["x", "atan2(y, x)"]}, "feature jumps"),
    ],
)
def test_unsound_problems_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        check(overrides)


@pytest.mark.parametrize(
    ("condition", "sound"),
    [
        ("x < -0.9 and atan2(y, x) > 3", False),
        ("x < -0.9 and wrap(y + 1) > 0.5", False),
        ("x < -0.9 and wrap(y, 1) < 0.2", False),
        ("x < -0.9 and abs(atan2(y, x)) > 3", True),
        ("x < -0.9 and abs(wrap(y)) < 0.5", True),
        ("x < -0.9 and -0.3 < atan2(y, -x) < 0.3", True),
    ],
)
def test_a_state_that_ends_at_the_seam_of_an_angle_is_refused(condition, sound):
    """q would jump there at no cost, and the flux across the seam would go missing."""
    overrides = {"states.A.condition": condition, "states.A.start": [-1, 0.01]}
    problem = build_problem(read_definition(tomllib.loads(PROBLEM_TEMPLATE), overrides))
    widths = thermal_widths(problem)
    paths = best_paths(problem, find_strings(problem, widths, 8), widths)
    with contextlib.nullcontext() if sound else pytest.raises(InputError, match="seam"):
        assert (distance_scales(problem, problem.a, paths, widths, "A") > 0).all()


def test_a_cluster_may_drift_but_not_evaporate():
    check({}, CLUSTER)
    with pytest.raises(InputError, match="does not confine"):
        check({"parameters.k": 0, "system.kT": 0.3}, CLUSTER)


@pytest.mark.slow(seconds=3)
def test_a_winding_valley_is_not_refused_for_the_corners_that_a_string_cuts():
    """Its barrier is 10 kT, but a string with the usual number of nodes meets over 600."""
    potential = "10*(x^2 - 1)^2 + 2e6*(y - 0.5*sin(4*pi*x))^2"
    states = {
        "A": {"condition": "x < -0.9", "start": [-1, 0]},
        "B": {"condition": "x > 0.9", "start": [1, 0]},
    }
    system = {"kT": 1, "coordinates": ["x", "y"], "potential": potential}
    policy = builder_for(read_definition({"system": system, "states": states})).policy
    first, second = (from_strings(policy, np.random.default_rng(seed)).paths for seed in (1, 2))
    assert first.energy[0].max() < 30
    np.testing.assert_array_equal(first.points, second.points)
