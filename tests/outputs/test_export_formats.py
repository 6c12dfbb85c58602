"""Models in both of torch's formats."""

import shutil
import sys

import numpy as np
import pytest
import torch
from launching import ROOT, call

import parallel_ais

READER = """
import sys, numpy, torch
sys.modules["parallel_ais"] = None
folder, found = sys.argv[1], {}
q, z = (torch.export.load(f"{folder}/{name}.pt2").module() for name in "qz")
x = torch.tensor(numpy.load(f"{folder}/x.npy"), requires_grad=True)
found["gradient"] = torch.autograd.grad(q(x).sum(), x)[0]
found |= {"q": q(x), "z": z(x), "one": q(x[:1].float())}
numpy.savez(f"{folder}/found.npz", **{k: v.detach().numpy() for k, v in found.items()})
"""


@pytest.fixture
def run(tmp_path):
    return parallel_ais.load(shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "run"))


def unsupported(*_, **__):
    raise RuntimeError("not in this Python\nand more")


@pytest.mark.slow
def test_without_torchscript_the_exported_programs_serve(run, tmp_path, monkeypatch):
    monkeypatch.setattr(torch.jit, "trace", unsupported)
    (tmp_path / "q.pt").write_text("an earlier model")
    with pytest.warns(UserWarning, match=r"q.pt and z.pt \(RuntimeError: not in this Python\)"):
        assert [path.name for path in parallel_ais.export(run, tmp_path)] == ["q.pt2", "z.pt2"]
    assert not (tmp_path / "q.pt").exists()
    x = np.random.default_rng(0).uniform(-1.2, 1.2, (37, run.problem.dimension))
    np.save(tmp_path / "x.npy", x)
    done = call([sys.executable, "-c", READER, tmp_path])
    assert done.returncode == 0, done.stderr
    expected = {"q": run.q(x), "z": run.z(x), "gradient": run.gradient(x), "one": run.q(x[:1])}
    with np.load(tmp_path / "found.npz") as found:
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-4, atol=1e-5, err_msg=name)


def test_a_model_that_fits_neither_format_is_refused(run, monkeypatch):
    monkeypatch.setattr(torch.jit, "trace", unsupported)
    monkeypatch.setattr(torch.export, "export", unsupported)
    with pytest.raises(parallel_ais.InputError, match=r"q\.pt and .* q\.pt2 and .*evaluate"):
        parallel_ais.export(run)
