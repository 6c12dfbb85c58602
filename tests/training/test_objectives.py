"""The paper's method and the other objectives, in short runs against exact answers."""

import numpy as np
import pytest
import torch
from launching import ROOT

import parallel_ais

SHORT = {
    "training.iterations": 60,
    "network.hidden": [8, 8],
    "sampling.walkers": 32,
    "windows.count": 8,
}


def harmonic(beta, **objective):
    return {
        "system": {"beta": beta, "coordinates": ["x"], "potential": "x^2/2"},
        "states": {"A": {"start": [-1.5]}, "B": {"start": [1.5]}},
        "objective": objective,
    }


@pytest.mark.parametrize("preset", ["paper", "paper-control", "paper-reweighting"])
@pytest.mark.statistical
@pytest.mark.slow
def test_the_first_presets_descend_and_are_not_trusted_early(preset, tmp_path):
    settings = {
        "run.preset": preset,
        "system.beta": 3,
        "training.iterations": 40,
        "estimate.max_steps": 1e3,
    }
    settings |= {"network.hidden": [10], "sampling.leapfrog_steps": 1, "run.preset_version": 1}
    run = parallel_ais.run("double-well", tmp_path, settings=settings)
    rows = np.genfromtxt(
        tmp_path / "history.csv", delimiter=",", names=True, dtype=None, encoding=None
    )
    # Once training has ended, the loss of a single reweighted trajectory can wander far.
    before, during = (rows["loss"][rows["phase"] == p] for p in ("warm-up", "training"))
    before, after = np.median(before), np.median(during[len(during) // 2 :])
    assert after < 0.9 * before and "boundary" in run.result["warning_codes"]


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow
def test_point_charges_give_the_committor(tmp_path):
    settings = SHORT | {"objective.kind": "point-charges", "estimate.relative_error": 0.05}
    # The error of q is the noise of the last gradients, so it falls with the walkers.
    settings |= {"training.iterations": 90, "sampling.walkers": 256}
    parallel_ais.run("double-well", tmp_path, settings=settings)
    x, q = np.loadtxt(ROOT / "tests/reference/double-well.flux.csv", delimiter=",", skiprows=1).T
    grid = np.linspace(-0.9, 0.9, 1801)
    resistance = np.cumsum(np.exp(5 * ((1 - grid**2) ** 2 + grid / 10)))
    at_twice_the_temperature = np.interp(x, grid, resistance / resistance[-1])
    ours, wrong = (
        np.sqrt(np.mean((found - q) ** 2))
        for found in (parallel_ais.load(tmp_path).q(x), at_twice_the_temperature)
    )
    assert ours < 0.055 < wrong  # most seeds give 0.003, and one in ten ends near 0.03


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow
def test_the_modes_of_the_ornstein_uhlenbeck_process(tmp_path):
    """Its eigenvalues are 1, 2, ... and its eigenfunctions are Hermite polynomials."""
    settings, x = SHORT | {"estimate.relative_error": 0.02}, np.linspace(-1.5, 1.5, 7)
    first = parallel_ais.run(harmonic(1, kind="eigenfunction"), tmp_path / "1", settings=settings)
    problem = harmonic(1, kind="eigenfunction", lower=[str(first.path)])
    second = parallel_ais.run(
        problem, tmp_path / "2", settings=settings | {"training.iterations": 90}
    )
    assert first.estimate("eigenvalue").value == pytest.approx(1, rel=0.08)
    assert second.estimate("eigenvalue").value == pytest.approx(2, rel=0.1)
    mode = parallel_ais.load(first.path).q(x)
    np.testing.assert_allclose(mode * np.sign(mode[-1]), x, atol=0.2)


@pytest.mark.statistical
@pytest.mark.slow
def test_the_oscillators_ground_state(tmp_path):
    run = parallel_ais.run(harmonic(0.7, kind="ground-state"), tmp_path, settings=SHORT)
    assert run.estimate("energy").value == pytest.approx(0.5, rel=0.02)
    # A constant added to f changes no wave function, so it must not count as training unfinished.
    weights, points = run.objective.model.get_weights(), run.samples["x"].T[:, :500].copy()
    shifted = weights + np.eye(len(weights))[-1]
    assert run.objective.change_since(shifted, points) < 1e-9
    assert run.objective.change_since(2 * weights, points) > 1e-3
    assert "energy" in parallel_ais.write_report(tmp_path).read_text()


class Smoothing(parallel_ais.Lagrangian):
    """E[f'^2 + (f - x)^2], whose minimum over a standard normal is 1/2, at f = x/2."""

    def terms(self, at):
        return [at.dot(at.gradient, at.gradient) + (at.f - at.x[:, 0]) ** 2]

    def loss(self, means, f):
        return means[0]


@pytest.mark.statistical
@pytest.mark.slow
def test_a_users_lagrangian(tmp_path):
    problem = harmonic(1, kind="lagrangian", lagrangian=Smoothing)
    run = parallel_ais.run(
        problem,
        tmp_path,
        settings=SHORT | {"training.iterations": 450, "training.learning_rate": 0.02},
    )
    # The error bar covers the sampling of this network's loss, and not what training left over.
    grid = np.linspace(-7, 7, 2801)
    integrand = run.gradient(grid)[:, 0] ** 2 + (run.q(grid) - grid) ** 2
    exact = np.average(integrand, weights=np.exp(-(grid**2) / 2))
    value, stderr = run.estimate("loss")
    assert abs(value - exact) < 4 * stderr < 0.01 and 0.5 <= exact < 0.51
    x = torch.tensor([[-1.0], [0.4]], dtype=torch.float64)
    torch.testing.assert_close(
        torch.jit.load(parallel_ais.export(run)[0])(x), x[:, 0] / 2, atol=0.05, rtol=0
    )


def test_a_key_of_another_objective_is_refused(tmp_path):
    with pytest.raises(parallel_ais.InputError, match=r"objective\.kind = 'penalty'"):
        parallel_ais.run("double-well", tmp_path / "run", settings={"objective.penalty": 5})
