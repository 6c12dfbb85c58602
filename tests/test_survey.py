"""The yardstick itself: its true rates, its problems, and how it scores a run."""

import json
import re
import tomllib

import numba
import numpy as np
import pytest
from launching import ROOT

from parallel_ais.definition.reading import read_definition
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.problems.states import contains
from parallel_ais.store.reopening import builder_for
from scripts.survey import scores, truth
from scripts.survey.cases import case_named, draw_case
from scripts.survey.running import problem_file, run_case
from scripts.survey.surfaces import Surface, evaluate

BASELINE = ROOT / "scripts" / "survey" / "fa4449c.jsonl"


@numba.njit(fastmath=True)
def counted(steps, friction, beta):
    """Plain BAOAB on the bent double well below. Returns both rates, and their relative error."""
    np.random.seed(1)
    h, x, v, last, changes, after_b = 0.03 * beta**0.5, np.ones(4), np.zeros(4), 1, 0, 0
    decay = np.exp(-friction * h)
    for _ in range(steps):
        u = x[0] - 0.3 * (x[1] ** 2 + x[2] ** 2 + x[3] ** 2)
        if abs(u) > 0.8 and (u > 0) != last:
            last, changes = 1 - last, changes + 1
        after_b += last
        pull = 16 * u * (u * u - 1) + 0.5
        for axis in range(4):
            before = v[axis] - h / beta * (pull if axis == 0 else (3 - 0.6 * pull) * x[axis])
            v[axis] = decay * before + np.sqrt((1 - decay**2) / beta) * np.random.randn()
            x[axis] += h / 2 * (before + v[axis])
    flux = changes / 2 / h
    return flux / (steps - after_b), flux / after_b, (2 / changes) ** 0.5


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
def test_the_true_rates_with_inertia_are_those_that_plain_dynamics_counts(monkeypatch):
    monkeypatch.setattr(truth, "_CELLS", 150)
    across, box = "(u - 0.3*v**2)", ((-2.0, 5.0), (0.0, 3.5))
    energy = f"4*({across}**2 - 1)**2 + {across}/2 + 1.5*v**2"
    surface = Surface(energy, box, (f"{across} + 0.8", f"0.8 - {across}"), sizes=(1, 3))
    found, (*rates, error) = truth.true_rates(surface, 2.0, 1.5), counted(20_000_000, 1.5, 2.0)
    for name, rate in zip(("k_ab", "k_ba"), rates, strict=True):
        value, stderr = found[name]
        assert abs(value / rate - 1) < 4 * np.hypot(error, stderr / value) < 0.1


@pytest.mark.slow(seconds=5)
def test_the_true_rates_among_four_states_are_those_of_the_reference(monkeypatch):
    monkeypatch.setattr(truth, "_CELLS", 200)
    folder = ROOT / "tests" / "reference" / "escape"
    problem = tomllib.loads((folder / "four-wells.toml").read_text())

    def in_u_and_v(formula):
        return re.sub(r"\by\b", "v", re.sub(r"\bx\b", "u", formula)).replace("^", "**")

    margins = tuple(
        in_u_and_v(s["condition"]).replace("<", "-") for s in problem["states"].values()
    )
    surface = Surface(
        f"5*({in_u_and_v(problem['system']['potential'])})", ((-3.5, 3.5),) * 2, margins
    )
    found = truth.true_rates(surface, 5.0, None)
    for name, row in json.loads((folder / "rates.json").read_text())["four-wells"]["rates"].items():
        for other, rate in row.items():
            assert found[f"{name} to {other}"][0] == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("number", [0, 5, 8, 12, 15, 102])
def test_a_problem_file_says_what_its_surface_does(number, tmp_path):
    case, rng = draw_case(0, number), np.random.default_rng(1)
    (tmp_path / "p.toml").write_text(problem_file(case))
    problem = builder_for(read_definition(tmp_path / "p.toml"), find_start=find_start_for_b).problem
    assert all(contains(s.region, s.start[:, None])[0] for s in (problem.a, problem.b))
    x = problem.a.start[:, None] + 0.1 * rng.normal(size=(case.dimension, 5))
    if case.turn is None:
        parts, bath = np.split(x, [case.surface.sizes[0]]), 0
        points = [part[0] if len(part) == 1 else np.linalg.norm(part, axis=0) for part in parts]
    else:
        points, bath = case.turn[:2] @ x, case.bath / 2 @ (case.turn[2:] @ x) ** 2
    exact = evaluate(case.surface.energy, points) + bath
    np.testing.assert_allclose(problem.beta * problem.potential.field(x)[0], exact, atol=1e-3)


@pytest.mark.slow(seconds=10)
def test_a_problem_is_still_the_baselines_and_a_run_of_it_is_scored(tmp_path):
    then = json.loads(BASELINE.read_text().splitlines()[0])
    brief = ["training.iterations=2", "estimate.max_steps=1e5"]
    record = run_case(case_named(then["name"]), tmp_path, ROOT, brief, limit=200)
    assert record["name"] == then["name"] and record["force_calls"] > 1e5
    assert record["truth"]["k_ab"][0] == pytest.approx(then["truth"]["k_ab"][0], rel=1e-6)
    refused = run_case(case_named(then["name"]), tmp_path, ROOT, ["no.such=1"], limit=200)
    assert scores.outcome(refused) == "refused"


def test_only_a_trusted_run_within_four_combined_errors_is_right():
    def record(value, ending="trusted"):
        found = {"truth": {"k_ab": [100, 3]}, "rates": {"k_ab": [value, 4]}, "ending": ending}
        return found | {"family": "f", "inertia": False, "force_calls": 1e6, "seconds": 2}

    records = [record(109), record(81), record(121), record(None), record(100, "untrusted")]
    assert list(map(scores.outcome, records)) == ["right", "right", "wrong", "wrong", "untrusted"]
    assert "| all | 5 | 2 | 2 | 1 | 0 | 0 | 0 | 25% | 1.0e+06 | 2 |" in scores.table(records)
