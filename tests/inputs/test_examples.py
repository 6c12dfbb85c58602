"""Every example runs. scripts/user_problems.py measures their accuracy on the defaults."""

import runpy

import numpy as np
import pytest
import torch
from launching import ROOT, TINY

import parallel_ais
from parallel_ais.cli.main import main

EXAMPLES = sorted(
    path for path in ROOT.glob("examples/*/problem.toml") if "[molecule]" not in path.read_text()
)


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda path: path.parent.name)
@pytest.mark.slow
def test_example_runs_reopens_and_exports(file, tmp_path):
    settings = {key: value for key, value in TINY.items() if key != "network.hidden"}
    settings |= {"sampling.walkers": 16, "windows.count": 6, "sampling.leapfrog_steps": 2}
    parallel_ais.run(file, tmp_path, settings=settings)
    run = parallel_ais.load(tmp_path)
    assert run.q([run.problem.a.start, run.problem.b.start]).tolist() == [0, 1]
    assert run.reactive_flux.value > 0
    exported = torch.jit.load(parallel_ais.export(run)[0])
    x = run.samples["x"]
    np.testing.assert_allclose(exported(torch.tensor(x)).detach(), run.q(x), atol=1e-4)


@pytest.mark.statistical
@pytest.mark.slow
def test_the_temperature_sweep_hands_each_network_on(tmp_path):
    sweep = runpy.run_path(str(ROOT / "examples" / "temperature_sweep.py"))["sweep"]
    warm, cold = sweep(tmp_path, (3, 6), TINY | {"windows.count": 8}).values()
    assert cold.settings.network.start_from == str(warm.path)
    assert 0 < cold.k_ab.value < 0.2 * warm.k_ab.value


def test_init_writes_a_file_that_runs(tmp_path):
    file = str(tmp_path / "problem.toml")
    assert main(["init", file]) == 0 and main(["init", file]) == 2
    assert parallel_ais.run(file, tmp_path / "run", settings=TINY).k_ab.value > 0
