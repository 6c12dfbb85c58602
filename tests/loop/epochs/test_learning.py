"""A problem whose states' own function is a poor coordinate."""

import json

import numpy as np
import pytest
import torch
from launching import PROGRAM, ROOT, Stopping, assert_same_run, call, flags, on_ranks

import parallel_ais
from parallel_ais.store.folder import RunFolder

ATOMS = ROOT / "tests" / "reference" / "atoms"
PROBLEM = ATOMS / "z-valley.toml"
AMPLE = {"run.max_force_calls": 4.5e5}
IN_THE_OVERLAP = [[0.02, -0.1, 0], [-0.02, 0.1, 0]]
"""A point of each valley. The states' own function sees only x, and so has them the wrong way."""


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
def test_a_network_that_tells_the_valleys_apart_takes_the_lead(tmp_path):
    climbs_again = Stopping(lambda status: status["iteration"] and status["phase"] == "warm-up")
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(PROBLEM, tmp_path, settings=AMPLE, listener=climbs_again)
    assert RunFolder(tmp_path).read_checkpoint()[0].guide
    below, above = parallel_ais.load(tmp_path).z(IN_THE_OVERLAP)
    assert below < above  # by 3 to 12, though one lesson may leave q = 1/2 outside the two


@pytest.mark.long
@pytest.mark.statistical
@pytest.mark.slow(seconds=60)
def test_the_network_finds_the_barrier_that_the_states_do_not_name(tmp_path):
    truth = json.loads((ATOMS / "rates.json").read_text())["z-valley"]["k_ab"]
    run = parallel_ais.run(PROBLEM, tmp_path, settings=AMPLE)
    assert run.result["method"]["coordinate"] == "network"
    assert run.result["diagnostics"]["reactive_pairs"] > 25
    for value, stderr in (run.k_ab, run.k_ba):
        assert abs(np.log(value / truth)) < 4 * stderr / value
    below, above = run.q(IN_THE_OVERLAP)
    assert below < 0.1 and above > 0.9


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=15)
def test_without_training_the_same_problem_is_not_trusted(tmp_path):
    settings = {"run.max_force_calls": 1e5, "training.iterations": 0}
    run = parallel_ais.run(PROBLEM, tmp_path, settings=settings)
    assert run.result["method"]["coordinate"] == "states" and "training" in run.result["rough_q"]
    assert "few_shots" in run.result["warning_codes"]
    assert run.result["diagnostics"]["reactive_pairs"] < 10


@pytest.mark.thorough
@pytest.mark.slow(seconds=60)
def test_learning_gives_the_same_bits_on_three_ranks_and_after_any_stop(tmp_path):
    settings, folder = {"run.max_force_calls": 2e5}, tmp_path / "cut"
    one = parallel_ais.run(PROBLEM, tmp_path / "one", settings=settings)
    assert one.result["method"]["coordinate"] == "network"
    with pytest.raises(parallel_ais.RunStopped):
        seated = Stopping(lambda status: status["phase"] == "equilibration")
        parallel_ais.run(PROBLEM, folder, settings=settings, listener=seated)
    under_way = False
    while not under_way:  # one turn at a time, until shots are in flight
        with pytest.raises(parallel_ais.RunStopped):
            parallel_ais.resume(folder, settings={"run.wall_time": 1e-3})
        waiting = RunFolder(folder).read_checkpoint()[0].estimate.waiting
        under_way = any(batch.shots is not None and not batch.has_landed for batch in waiting)
    while not RunFolder(folder).read_checkpoint()[0].guide:
        done = call([*on_ranks(3), *PROGRAM, "resume", folder, *flags({"run.wall_time": 10})])
        assert done.returncode in (0, 3, 75), done.stderr
    parallel_ais.resume(folder, settings={"run.wall_time": "none"})
    assert_same_run(tmp_path / "one", folder)


@pytest.mark.slow(seconds=15)
def test_a_users_module_learns_and_a_later_run_starts_from_it(tmp_path):
    def module(inputs):
        return torch.nn.Sequential(
            torch.nn.Linear(inputs, 4), torch.nn.Tanh(), torch.nn.Linear(4, 1)
        )

    settings = {"run.max_force_calls": 3.5e4, "network.module": module, "training.iterations": 30}
    first = parallel_ais.run(PROBLEM, tmp_path / "first", settings=settings)
    assert first.result["diagnostics"]["training_iterations"] > 0
    settings |= {
        "network.start_from": first.path,
        "training.iterations": 0,
        "run.max_force_calls": 500,
    }
    second = parallel_ais.run(PROBLEM, tmp_path / "second", settings=settings)
    np.testing.assert_array_equal(second.q(first.samples["x"]), first.samples["q"])
