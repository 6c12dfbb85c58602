"""scripts/paper still fits the package. Its parts themselves take too long for a test."""

import runpy

import pytest
from launching import ROOT, TINY

SCRIPT = ROOT / "scripts" / "paper"


def test_every_part_can_be_imported(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["paper", "1d", "2d"])
    with pytest.raises(SystemExit):
        runpy.run_path(str(SCRIPT), run_name="__main__")
    assert capsys.readouterr().err.endswith("unknown parts: 2d\n")


def test_a_trace_follows_the_training_to_its_last_network(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(SCRIPT)
    traced_run = runpy.run_path(str(SCRIPT / "tracing.py"))["traced_run"]
    trace = traced_run("double-well", tmp_path / "run", TINY, 1, reference="double-well")
    errors = [error for _, error in trace["curve"]]
    assert len(trace["means"]) > TINY["training.iterations"]
    assert errors[-1] == pytest.approx(trace["error"]) and len(set(errors)) > 3
