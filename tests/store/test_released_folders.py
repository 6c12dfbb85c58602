"""Run folders that release 0.1.0 (d6e63b9) wrote. Never regenerate them.

Each was made by the settings in its run.json, whose absolute paths are now placeholders.
"""

import json
import shutil

import numpy as np
import pytest
import torch
from launching import ROOT

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.store import schema

FIXTURES = ROOT / "tests" / "fixtures"


def copied(name, tmp_path):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "run")
    text = (folder / "run.json").read_text().replace("FOLDER", str(folder))
    (folder / "run.json").write_text(text.replace("EXAMPLE", f"{ROOT}/examples/alanine_dipeptide"))
    return folder


def double_well_k_ab(beta):
    x = np.linspace(-2.5, 2.5, 50_001)
    density = np.exp(-beta * ((1 - x**2) ** 2 + x / 10))
    resistance = np.cumsum((np.abs(x) < 0.9) / density) * (x[1] - x[0]) ** 2
    return 1 / beta / resistance[-1] / (density @ (1 - resistance / resistance[-1]))


@pytest.mark.parametrize("name", ["format-1", "format-1-python-potential", "format-1-molecule"])
@pytest.mark.slow
def test_a_finished_run_loads_reports_and_exports(name, tmp_path, request):
    if name != "format-1":
        request.getfixturevalue("undrawn_figures")
    folder = copied(name, tmp_path)
    stored = json.loads((folder / "result.json").read_text())
    run = parallel_ais.load(folder)
    assert {key: run.result[key] for key in stored} == stored
    x, q = run.samples["x"], run.samples["q"]
    np.testing.assert_allclose(run.q(x), q, rtol=1e-3, atol=1e-9)
    assert "<img" in parallel_ais.write_report(folder).read_text()
    parallel_ais.export(run)
    exported = torch.jit.load(folder / "export" / "q.pt")(torch.tensor(x[:200]))
    np.testing.assert_allclose(exported.detach(), q[:200], rtol=1e-3, atol=1e-9)
    assert main(["status", str(folder)]) == 0


@pytest.mark.parametrize("phase", ["training", "estimate"])
@pytest.mark.statistical
def test_an_interrupted_run_resumes_to_the_true_rate(phase, tmp_path):
    folder = copied(f"format-1-interrupted-{phase}", tmp_path)
    history = (folder / "history.csv").read_text()
    assert f",{phase}," in history.splitlines()[-1]
    value, stderr = parallel_ais.resume(folder).k_ab
    assert (folder / "history.csv").read_text().startswith(history)
    assert abs(value - double_well_k_ab(5)) < 4 * stderr + 0.02 * value < 0.25 * value


@pytest.mark.statistical
@pytest.mark.slow(seconds=4)
def test_a_finished_run_extends_and_an_early_checkpoint_resumes(tmp_path):
    folder = copied("format-1", tmp_path)
    before = parallel_ais.load(folder).k_ab
    longer = {"estimate.max_steps": 3e6, "estimate.relative_error": 1e-4}
    after = parallel_ais.resume(folder, settings=longer).k_ab
    assert abs(after.value - before.value) < 4 * before.stderr and after.stderr < before.stderr
    (folder / "result.json").unlink()
    (folder / "checkpoint.previous.npz").unlink()
    shutil.copy(FIXTURES / "format-1-training.npz", folder / "checkpoint.npz")
    assert parallel_ais.resume(folder).k_ab.value == pytest.approx(after.value, rel=0.2)


def test_a_field_that_the_schema_lacks_is_noticed():
    with pytest.raises(TypeError, match="does not list"):
        schema.Record(schema.PLAN.kind, "phase weights")
