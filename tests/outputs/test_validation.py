"""Shooting against exact committors, and the report."""

import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy.integrate import quad

import parallel_ais
from parallel_ais.assembly.build import build_problem
from parallel_ais.cli.main import main
from parallel_ais.definition.reading import read_definition
from parallel_ais.estimation.committor_analysis import compare
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.movers import streams
from parallel_ais.sampling.committor_shots import (
    ENDED_IN_A,
    ENDED_IN_B,
    TIMED_OUT,
    Shooter,
)
from parallel_ais.store import storage

NAME = "<script>alert(1)</script> & $x^$"
SETTINGS = {
    "system.beta": 4,
    "system.name": NAME,
    "training.iterations": 45,
    "network.hidden": [8, 8],
}


def one_dimensional(potential, a, b, **system):
    states = {"A": {"condition": a[0], "start": [a[1]]}, "B": {"condition": b[0], "start": [b[1]]}}
    definition = {"system": {"beta": 2, "coordinates": ["x"], "potential": potential, **system}}
    return build_problem(read_definition(definition | {"states": states}))


def share_in_b(problem, x, max_steps=10**6):
    distances = tuple(
        StateDistance(state.region, [1.0], 1).field for state in (problem.a, problem.b)
    )
    outcomes = Shooter(problem, distances, 2e-4, max_steps)(
        np.full((4000, 1), x), streams.key(1, streams.Purpose.SHOTS)
    )
    return np.mean(outcomes == ENDED_IN_B), np.mean(outcomes == TIMED_OUT)


def exact(energy, a, x, b):
    return (
        quad(lambda y: np.exp(2 * energy(y)), a, x)[0]
        / quad(lambda y: np.exp(2 * energy(y)), a, b)[0]
    )


@pytest.mark.statistical
def test_shots_match_the_exact_committor_and_count_time_outs():
    problem = one_dimensional("(1 - x^2)^2 + x/2", ("x < -0.9", -1), ("x > 0.9", 1), mobility=3)
    truth = exact(lambda y: (1 - y**2) ** 2 + y / 2, -0.9, -0.1, 0.9)
    assert share_in_b(problem, -0.1) == (pytest.approx(truth, abs=0.025), 0)
    assert abs(share_in_b(replace(problem, beta=5.0), -0.1)[0] - truth) > 0.05
    assert share_in_b(problem, -0.1, max_steps=5) == (0, 1)


@pytest.mark.statistical
def test_shots_cross_a_periodic_seam():
    states = ("abs(x + 1) < 0.5", -1), ("abs(x - 1) < 0.5", 1)
    problem = one_dimensional("sin(x)/2", *states, periodic={"x": ["-pi", "pi"]}, mobility=5)
    truth = 1 - exact(lambda y: np.sin(y) / 2, 1.5, 2.8, 2 * np.pi - 1.5)
    assert share_in_b(problem, 2.8)[0] == pytest.approx(truth, abs=0.025)


@pytest.mark.statistical
def test_a_lengthened_step_is_the_last_that_a_spring_mostly_accepts():
    problem = one_dimensional("x^2/4", ("x < -8", -9), ("x > 8", 9), mobility=2)
    x, key = (
        np.random.default_rng(1).normal(size=(40_000, 1)),
        streams.key(1, streams.Purpose.SHOTS),
    )
    far = [StateDistance(state.region, [1.0], 1).field for state in (problem.a, problem.b)]

    def closed_form(time_step):  # for a unit Gaussian, and noise of variance 2 x time_step
        return 1 - 2 / np.pi * np.arctan((2 * time_step) ** 1.5 / 8)

    for step in (0.3, 1.0, 3.0):
        assert Shooter(problem, far, step, 9).acceptance(x, key) == pytest.approx(
            closed_form(step), abs=0.01
        )
    longest = Shooter(problem, far, 1e-3, 9).lengthened(x, key).time_step
    assert closed_form(longest) > 0.7 > closed_form(2 * longest)


@pytest.fixture(scope="module")
def well(tmp_path_factory):
    folder = tmp_path_factory.mktemp("well")
    return parallel_ais.run(
        "double-well", folder, settings=SETTINGS | {"estimate.relative_error": 0.03}
    )


@pytest.mark.statistical
@pytest.mark.slow(seconds=20)
@pytest.mark.usefixtures("undrawn_figures")
def test_a_good_network_passes_and_a_wrong_one_fails_with_its_bias(well, tmp_path):
    shares = []
    good = parallel_ais.validate(well.path, configurations=30, shots=60, progress=shares.append)
    assert shares == sorted(shares) and shares[0] < 0.1 and shares[-1] == 1
    assert good["passed"] and abs(good["flux_bias"]["value"]) < 0.01
    folder = shutil.copytree(well.path, tmp_path / "wrong")
    model = storage.read_tree(folder / "model.npz", lambda tree, version: tree)
    model["plan"]["weights"][-1] += 1.2  # the output's bias
    storage.write_tree(folder / "model.npz", model)
    assert main(["validate", str(folder), "--configurations", "30", "--shots", "60"]) == 3
    bias = storage.read_json(folder / "validation.json")["flux_bias"]
    x = np.linspace(-0.9, 0.9, 2001)[1:-1]
    density = np.exp(-4 * ((1 - x**2) ** 2 + x / 10))
    right, wrong = (
        run.gradient(x)[:, 0] ** 2 @ density for run in (well, parallel_ais.load(folder))
    )
    assert bias["value"] == pytest.approx(1 - right / wrong, abs=0.02 + 3 * bias["stderr"])
    assert bias["value"] > 5 * bias["stderr"]
    after = parallel_ais.load(folder)  # the shots gave its rates, which are as right as before
    assert after.trusted and after.result["rough_q"][-1] == "validation"
    assert "of the variational flux is due" in after.result["notes"][-1]
    assert "q has failed the shooting test" in parallel_ais.write_report(folder).read_text()


@pytest.fixture(scope="module")
def bound(tmp_path_factory):
    """Without shots the rates rest on q, and so on its test."""
    settings = SETTINGS | {"estimate.relative_error": 0.03, "estimate.shots": False}
    return parallel_ais.run("double-well", tmp_path_factory.mktemp("bound"), settings=settings)


FEW = {"levels": [0.3, 0.5], "configurations": 20, "shots": 20}


def misjudged(bound, tmp_path):
    """A copy whose validation.json says, as 0.1.0 wrote it, that the shots contradict q."""
    folder = shutil.copytree(bound.path, tmp_path / "run")
    found = parallel_ais.validate(folder, **FEW)
    found["levels"][1]["observed"] = 0.9
    old = {name: found[name] for name in ("time_step", "flux_bias", "levels")}
    old |= {"passed": False, "warnings": ["At q = 0.5, 0.900 of the shots reached B."]}
    storage.write_json(folder / "validation.json", old)
    return folder


@pytest.mark.statistical
def test_a_failure_reaches_every_verdict_until_the_run_is_replaced(bound, tmp_path, capsys):
    folder = misjudged(bound, tmp_path)
    run = parallel_ais.load(folder)
    assert bound.trusted and not run.trusted and run.result["warning_codes"] == ["validation"]
    (tmp_path / "x.csv").write_text("0.1\n")
    commands = {("status",): 0, ("pool",): 3, ("evaluate", str(tmp_path / "x.csv")): 0}
    commands["resume", "--set", "estimate.relative_error=0.01"] = 3
    for (command, *more), status in commands.items():
        assert main([command, str(folder), *more]) == status
        assert "0.900 of the shots" in "".join(capsys.readouterr())
    assert storage.read_json(folder / "result.json")["warning_codes"] == ["validation"]
    settings = SETTINGS | {"training.iterations": 0, "estimate.max_steps": 1e3}
    again = parallel_ais.run("double-well", folder, settings=settings, overwrite=True)
    assert "validation" not in again.result["warning_codes"]


@pytest.mark.statistical
def test_only_a_test_as_strong_clears_a_failure(bound, tmp_path):
    run = parallel_ais.load(misjudged(bound, tmp_path))
    longer = 2 * storage.read_json(run.path / "validation.json")["time_step"]
    weaker = {"shots": 10}, {"levels": [0.3]}, {"max_steps": 1}, {"time_step": longer}
    for change in weaker:
        assert not parallel_ais.validate(run.path, **FEW | change)["passed"]
        assert not run.trusted and "earlier test" in run.warnings[-1]
    assert parallel_ais.validate(run.path, **FEW)["passed"] and run.trusted
    assert storage.read_json(run.path / "result.json")["trusted"]


@pytest.mark.statistical
def test_time_outs_fail_a_run_until_any_test_passes(bound, tmp_path):
    run = parallel_ais.load(shutil.copytree(bound.path, tmp_path / "run"))
    assert run.trusted
    parallel_ais.validate(run.path, max_steps=1, **FEW)
    assert not run.trusted and "timed out" in run.warnings[0]
    assert not storage.read_json(run.path / "result.json")["trusted"]
    parallel_ais.validate(run.path, **FEW | {"levels": [0.5]})
    assert run.trusted


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_report_stands_alone_and_keeps_users_text_as_text(well):
    page = Page(parallel_ais.write_report(well.path).read_text())
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(images) == len(list((well.path / "figures").glob("*.png"))) >= 5
    assert all(source.startswith("data:image/png") for source in images)
    assert NAME in page.text and not {"script", "link"} & {tag for tag, _ in page.tags}
    assert page.text.index("All checks passed") < page.text.index("Free energy")


def test_fractions_that_agree_by_chance_do_not_shrink_the_error_below_the_binomial_one():
    outcomes = np.tile(np.where(np.arange(20) < 5, ENDED_IN_B, ENDED_IN_A), (10, 1))
    assert compare(0.3, np.full(10, 0.3), outcomes)["stderr"] == pytest.approx((0.21 / 200) ** 0.5)
