"""Points in a state, and the units of its comparisons, from the conditions alone."""

import numpy as np
import pytest

from parallel_ais.assembly.build import assemble
from parallel_ais.definition.reading import read_definition
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.problems.progress import margin_sizes, progress_field
from parallel_ais.problems.states import contains


def leaving(a, b, **given_for_b):
    states = {
        "A": {"condition": a, "start": [0, 0, 0]},
        "B": {"condition": b, "absorbing": True, **given_for_b},
    }
    document = {"system": {"coordinates": ["x", "y", "z"], "beta": 1, "potential": "x^2"}}
    return assemble(read_definition(document | {"states": states}), True, find_start_for_b)[0]


@pytest.mark.parametrize(
    ("condition", "distance"),
    [
        ("x > 3e-9", 3e-9),
        ("x^2 + y^2 + z^2 > 4e6", 2e3),
        ("(x - 3)^2 + (y + 4)^2 + z^2 < 0.01", 4.9),
        ("x > 3 and y < -4", 5),
        ("x > 3 or y^2 > 4", 2),
        ("abs(sqrt(x^2 + y^2) - 2) < 0.01", 1.99),
        ("cos(x - 1) + cos(y) > 1.99", 0.858),
    ],
)
def test_the_start_of_an_absorbing_b_is_a_near_point_in_it(condition, distance):
    problem = leaving(f"x^2 + y^2 + z^2 < {(distance / 10) ** 2}", condition)
    assert contains(problem.b.region, problem.b.start[:, None])[0]
    assert np.linalg.norm(problem.b.start) == pytest.approx(distance, rel=0.04)
    assert problem.potential.field.calls < 100


@pytest.mark.parametrize("given", [{}, {"start": [0.9, 0, 0]}])
def test_the_states_own_function_is_the_same_in_equal_exits(given):
    a = " and ".join(f"-0.2 < {axis} < 0.2" for axis in "xyz")
    problem = leaving(a, " or ".join(f"{axis}^2 > 0.64" for axis in "xyz"), **given)
    s = progress_field(problem, margin_sizes(problem), is_smooth=True)
    on_the_way = s(0.5 * np.hstack([np.eye(3), -np.eye(3)]))[0]
    assert 0.15 < on_the_way.min() and on_the_way.max() < min(0.7, 1.01 * on_the_way.min())
