"""Shots are held by the ranks, and nothing shows which rank held which."""

import numpy as np
import pytest
from launching import PROGRAM, Stopping, assert_same_run, call, flags, on_ranks
from scipy import stats

import parallel_ais
from parallel_ais.loop.phases.shooting.starts import starts_and_keys
from parallel_ais.store.folder import RunFolder

SHORT = {"training.iterations": 30, "estimate.relative_error": 0.03}


@pytest.mark.statistical
def test_a_pairs_velocities_and_keys_follow_from_its_number_alone():
    x, stream, numbers = np.zeros((3, 4000)), np.uint64(7), np.arange(4000)
    starts, keys = starts_and_keys(x, stream, numbers)
    some = starts_and_keys(x[:, :5], stream, numbers[1000:1005])
    assert np.array_equal(some[0], starts[1000:1005]) and np.array_equal(some[1], keys[1000:1005])
    assert len(np.unique([keys, starts_and_keys(x, np.uint64(8), numbers)[1]])) == 16_000
    assert stats.kstest(starts[:, 1].ravel(), "norm").pvalue > 1e-4
    columns = np.column_stack([starts[:, 1], keys / 2.0**64, np.roll(starts[:, 1, 0], 1)])
    assert np.abs(np.corrcoef(columns.T) - np.eye(6)).max() < 0.07


@pytest.mark.slow(seconds=25)
def test_pairs_under_way_pass_through_a_checkpoint_to_other_ranks(tmp_path, monkeypatch):
    whole = parallel_ais.run("muller-brown", tmp_path / "whole", settings=SHORT)
    assert whole.result["method"]["shots"] == "excess"  # so that probes change ranks too

    stopping = Stopping(lambda status: status["iteration"] == 16 + 30 + 36 + 4)
    monkeypatch.setattr("parallel_ais.outputs.journal.STATUS_SECONDS", 0.0)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run("muller-brown", tmp_path / "cut", settings=SHORT, listener=stopping)
    for ranks in (3, 2):  # one iteration on three, whose checkpoint two then finish
        state = RunFolder(tmp_path / "cut").read_checkpoint()[0].progress.shooting
        assert len(state.under_way) == state.ledger.under_way > 0
        limit = flags({"run.wall_time": 0.001 if ranks == 3 else "none"})
        done = call([*on_ranks(ranks), *PROGRAM, "resume", tmp_path / "cut", *limit])
    assert done.returncode == 0, done.stderr
    assert_same_run(tmp_path / "whole", tmp_path / "cut")
