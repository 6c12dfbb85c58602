import numpy as np
import pytest
import torch

from parallel_ais.compiler.backends.torch_backend import value_and_gradient
from parallel_ais.problems.builtins import BUILTINS


def test_allen_cahn_energy_matches_its_definition():
    builtin = BUILTINS["allen-cahn"]
    problem = builtin.build("allen-cahn", builtin.beta, **builtin.parameters)

    def energy(x):
        rho = x.reshape(-1, 12, 12)
        across = torch.nn.functional.pad(rho, (1, 1), value=1.0).diff(dim=2)
        down = torch.nn.functional.pad(rho, (0, 0, 1, 1), value=-1.0).diff(dim=1)
        return sum(t.sum((1, 2)) for t in (across**2 / 2, down**2 / 2, (1 - rho**2) ** 2 / 4))

    x = np.random.default_rng(0).normal(size=(144, 5))
    for ours, theirs in zip(problem.potential.field(x), value_and_gradient(energy, x), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-12)
    assert problem.b.start.mean() == pytest.approx(0.6123, abs=1e-4)
