"""Whole runs with an absorbing B under a calculator: the rate, the budget and the stops."""

import json
import math
import signal
import time
from types import SimpleNamespace

import numpy as np
import pytest
from one_atom import EggCrate, counted_escapes, egg_crate

import parallel_ais
from parallel_ais.cli.display import progress_line
from parallel_ais.cli.main import main
from parallel_ais.outputs.pooling import pool

OBJECTS = {"molecule.calculator": EggCrate}


@pytest.fixture
def problem(tmp_path):
    EggCrate.calls = 0
    return egg_crate(tmp_path)


@pytest.fixture(scope="module")
def escaped(tmp_path_factory):
    folder, seen = tmp_path_factory.mktemp("crate"), []
    listener = SimpleNamespace(message=print, update=seen.append)
    settings = {"estimate.relative_error": 0.1}
    return parallel_ais.run(
        egg_crate(folder), folder / "run", settings=settings, listener=listener
    ), seen


@pytest.mark.statistical
@pytest.mark.slow(seconds=30)
def test_all_four_exits_count_and_nothing_beyond_b_is_needed(escaped):
    run, _ = escaped
    assert run.trusted and run.result["method"]["stride"] > 2
    assert run.k_ab.value == pytest.approx(counted_escapes(3000), abs=4 * run.k_ab.stderr)
    assert run.k_ab.stderr < 0.101 * run.k_ab.value
    assert run.result["failed_force_calls"] < 10  # A rare, fast step overshoots B's rim that far.
    assert run.result["quantities"] == ["k_ab"] and math.isnan(run.k_ba.value)
    assert {run.result[key] for key in ("k_ba", "reactive_flux", "free_energy_difference")} == {
        None
    }

    x, weight = run.samples["x"], run.samples["weight"]
    assert weight @ x[:, 2] ** 2 == pytest.approx(0.01 / 30, rel=0.25)


@pytest.mark.statistical
@pytest.mark.slow(seconds=2)
def test_q_is_the_same_on_the_images_of_an_exit(escaped):
    run, _ = escaped
    x = run.transition_states()
    q, turned = run.q(x), x[:, [1, 0, 2, *range(3, x.shape[1])]]
    turned[:, 0] *= -1
    np.testing.assert_allclose(run.q(turned), q, atol=1e-4)
    assert np.median(np.linalg.norm(x[:, :3], axis=1)) == pytest.approx(0.128, abs=0.012)


@pytest.mark.statistical
def test_the_forecast_is_good_to_a_factor_of_three(escaped):
    run, seen = escaped
    ends = [s["force_calls"] + s["force_calls_left"] for s in seen if s["force_calls_left"]]
    assert 1 / 3 < np.median(ends) / run.result["force_calls"]["total"] < 3
    assert f"{seen[-1]['force_calls']:,} force calls" in progress_line(seen[-1])


@pytest.mark.slow(seconds=10)
@pytest.mark.usefixtures("undrawn_figures")
def test_such_a_run_is_reported_exported_and_pooled(escaped):
    run, _ = escaped
    assert "rate A to B" in parallel_ais.write_report(run.path, objects=OBJECTS).read_text()
    names = {path.name for path in parallel_ais.export(run)}
    assert {"q.pt", "committor.dat", "route-1-path-1.pdb"} <= names
    assert pool([run.path])[0]["estimates"] == {"k_ab": run.result["k_ab"]}


@pytest.mark.slow(seconds=4)
@pytest.mark.parametrize("budget", [400, 4000, 9000, 20_000])
def test_a_budget_is_kept_and_gives_an_honest_verdict(problem, budget, tmp_path, request):
    if budget > 4000:  # only the figures of a run with next to no data are new
        request.getfixturevalue("undrawn_figures")
    settings = {"run.max_force_calls": budget, "estimate.relative_error": 0.01}
    run = parallel_ais.run(problem, tmp_path / "run", settings=settings)
    assert 0.85 * budget < run.result["force_calls"]["total"] == EggCrate.calls < 1.05 * budget
    assert "run.max_force_calls" in " ".join(run.warnings + run.result["notes"])
    assert budget > 9000 or not run.trusted
    assert (run.result["warning_codes"] == ["budget"]) == (not len(run.samples["x"]))
    assert (run.k_ab.value > 0) == (budget > 400) or budget == 4000
    assert main(["status", str(run.path)]) == 0
    assert "<h1>" in parallel_ais.write_report(run.path, objects=OBJECTS).read_text()

    more = parallel_ais.resume(run.path, settings=OBJECTS | {"run.max_force_calls": budget + 2000})
    assert budget + 1000 < more.result["force_calls"]["total"] < 1.05 * (budget + 2000)


@pytest.mark.slow(seconds=5)
def test_a_run_that_has_met_its_goal_says_what_it_waits_for(problem, tmp_path):
    lines = []
    listener = SimpleNamespace(message=print, update=lambda s: lines.append(progress_line(s)))
    settings = {"estimate.relative_error": 0.9}
    run = parallel_ais.run(problem, tmp_path / "run", settings=settings, listener=listener)
    assert run.trusted and any("waiting for more" in line for line in lines)


@pytest.mark.slow(seconds=6)
@pytest.mark.parametrize("reason", ["run.wall_time", "SIGUSR1"])
def test_a_slow_set_up_is_cut_short_and_can_be_resumed(problem, reason, tmp_path, monkeypatch):
    """The set-up takes over 100 calls, which would be 20 s."""
    monkeypatch.setattr(EggCrate, "seconds", 0.2)
    settings = {"run.wall_time": 1} if reason == "run.wall_time" else {}
    if not settings:
        sleep = time.sleep
        monkeypatch.setattr(
            time, "sleep", lambda s: (signal.raise_signal(signal.SIGUSR1), sleep(s))
        )
    with pytest.raises(parallel_ais.RunStopped, match=f"{reason} during the set-up"):
        parallel_ais.run(problem, tmp_path / "run", settings=settings)
    assert EggCrate.calls < 45 and main(["status", str(tmp_path / "run")]) == 0
    assert json.loads((tmp_path / "run" / "status.json").read_text())["stopped_by"] == reason

    monkeypatch.setattr(EggCrate, "seconds", 0.0)
    settings = OBJECTS | {"run.wall_time": "none", "run.max_force_calls": 1000}
    run = parallel_ais.resume(tmp_path / "run", settings=settings)
    assert 0 <= EggCrate.calls - run.result["force_calls"]["total"] <= 1  # one may be cut off


@pytest.mark.slow(seconds=8)
def test_a_stride_that_is_unstable_gives_way_to_the_users_step(problem, tmp_path):
    settings = {"sampling.stride": 10, "run.max_force_calls": 3e4}
    run = parallel_ais.run(problem, tmp_path / "run", settings=settings)
    assert run.result["method"]["stride"] == 1
    assert run.k_ab.value == pytest.approx(counted_escapes(1000), abs=5 * run.k_ab.stderr)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"states.B.absorbing": False}, "states.B.structure is missing"),
        ({"states.A.absorbing": True}, "only B can absorb"),
        ({"states.B.condition": "displacement(all) < 1"}, "The states overlap"),
        ({"sampling.heat": 2}, "does not apply to this kind of run"),
        ({"estimate.shots": False}, "Only shots can give rates"),
        ({"run.max_force_calls": 0}, "run.max_force_calls"),
    ],
)
def test_what_cannot_work_is_refused_and_leaves_no_folder(problem, settings, complaint, tmp_path):
    with pytest.raises(parallel_ais.InputError, match=complaint):
        parallel_ais.run(problem, tmp_path / "run", settings=settings)
    assert not (tmp_path / "run").exists()
