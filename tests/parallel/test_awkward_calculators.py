"""Whole runs on two ranks under calculators that use files or fail, against counted escapes."""

import json
import sys

import numpy as np
import pytest
from launching import ROOT, call, on_ranks
from one_atom import counted_escapes, egg_crate


@pytest.mark.statistical
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            "FlakyThroughFiles", marks=[pytest.mark.thorough, pytest.mark.slow(seconds=25)]
        ),
        pytest.param("Flaky", marks=pytest.mark.long),
        pytest.param("ByAProgram", marks=pytest.mark.long),
    ],
)
def test_the_rate_is_right_and_trusted(name, tmp_path):
    egg_crate(tmp_path)
    seed = np.random.default_rng(1).integers(2**31)
    script = [sys.executable, ROOT / "tests" / "awkward_crates.py", name, tmp_path, seed]
    done = call([*on_ranks(2), *script], timeout=900)
    assert done.returncode == 0, done.stderr
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    rate, truth = result["k_ab"], counted_escapes(2000)
    print(rate, truth, result["force_calls"], result["failed_force_calls"])
    assert (
        result["trusted"] and abs(rate["value"] - truth) < 4 * rate["stderr"] < 0.81 * rate["value"]
    )
    if "Flaky" in name:
        assert 0 <= result["force_calls"]["total"] // 5000 - result["failed_force_calls"] <= 1
        assert result["failed_force_calls"] > 0
    if name != "Flaky":
        assert len({path.read_text() for path in tmp_path.glob("run/*/rank-*/work/in")}) == 2
