"""The paper's presets: that they are Algorithm 1, and that stored runs keep their meaning."""

import json

import numpy as np
import pytest
import torch
from launching import ROOT, assert_same_run

import parallel_ais
from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.definition.settings import read_settings
from parallel_ais.loop.interrupts import Interrupts, Orders
from parallel_ais.loop.phases.stages.step import Step
from parallel_ais.parallel.replicas import Replicas
from parallel_ais.training import line_start
from parallel_ais.training.objectives.paper import Penalty

SHORT = {"run.preset": "paper", "training.iterations": 20, "estimate.max_steps": 1e3}


@pytest.fixture(autouse=True)
def short_first_fit(monkeypatch):
    monkeypatch.setattr(line_start, "_STEPS", 1000)


@pytest.fixture
def steps(monkeypatch):
    """Of each training step: the samples x[window, i, d], and the weights before and after."""
    seen, step = [], Step.__call__

    def watched(self, samples, weighed):
        before = self.progress.plan.weights
        x = np.array([block.at.x.T for block in samples])
        step(self, samples, weighed)
        seen.append((x, before, self.progress.plan.weights))

    monkeypatch.setattr(Step, "__call__", watched)
    return seen


def algorithm_1(q_of, theta, x, boundary, penalty=25.0, k=100.0):
    """The gradient on the double well, as the paper writes it but for its factor 1/L."""
    x = torch.tensor(x, requires_grad=True)
    q = q_of(x, theta)
    (slope,) = torch.autograd.grad(q.sum(), x, create_graph=True)
    lagrangian = (slope**2).sum(-1)
    if boundary is None:
        in_a, in_b = x[..., 0] < -0.9, x[..., 0] > 0.9
        lagrangian = lagrangian + penalty * (q**2 * in_a + (1 - q) ** 2 * in_b)
    u = torch.linspace(0, 1, len(x) + 1, dtype=torch.float64)
    u[0], u[-1] = -1, 2
    edges = torch.sigmoid(k * (q.detach()[..., None] - u))
    overlaps = (edges[..., :-1] - edges[..., 1:]).mean(1)
    values, vectors = torch.linalg.eig(overlaps.T)
    w = vectors[:, values.real.argmax()].real
    loss = w / w.sum() @ lagrangian.mean(1)
    if boundary is not None:
        a, b = q_of(torch.tensor(boundary), theta).chunk(2)
        loss = loss + penalty * ((a**2).mean() + ((1 - b) ** 2).mean())
    return torch.autograd.grad(loss, theta)[0].numpy()


@pytest.mark.parametrize(
    ("activation", "boundary_samples"), [("relu", 100), ("relu", 0), ("tanh", 100)]
)
@pytest.mark.statistical
@pytest.mark.slow(seconds=2)
def test_a_step_is_that_of_algorithm_1(activation, boundary_samples, steps, tmp_path):
    settings = {"network.activation": activation, "objective.boundary_samples": boundary_samples}
    settings |= {"network.inputs": "scaled", "training.learning_rate": 0.05}
    run = parallel_ais.run("double-well", tmp_path, settings=SHORT | settings)
    model = run.objective.model

    def q_of(x, theta):
        inner, outer, biases, offset = theta.split(100)
        units = getattr(torch, activation)((x - model.centre[0]) / model.scale[0] * inner + biases)
        return torch.sigmoid(units @ outer + offset)

    boundary = run.objective.lagrangian.boundary[0].T if boundary_samples else None
    assert len(steps) == 20
    for x, before, after in steps[::6]:
        assert x.shape == (10, 50, 1)
        plain = algorithm_1(q_of, torch.tensor(before, requires_grad=True), x, boundary)
        # The engine's windows are products of sigmoids, which differ from these by exp(-10).
        assert np.linalg.norm((before - after) / 0.05 - plain) < 1e-3 * np.linalg.norm(plain)


@pytest.mark.statistical
@pytest.mark.slow(seconds=2)
def test_the_control_is_one_trajectory_from_a(steps, tmp_path):
    settings = {"run.preset": "paper-control", "sampling.leapfrog_steps": 1}
    settings |= {"sampling.move": "random-walk", "sampling.step_size": 0.01}
    run = parallel_ais.run("double-well", tmp_path, settings=SHORT | settings)
    x = np.concatenate([samples.ravel() for samples, _, _ in steps])
    stride = 0.01 * run.folder.read_model()[0].widths[0]
    # By now two walkers would be some 40 strides apart.
    assert len(x) == 20 * 50 and 2 * stride < np.abs(np.diff(x)).max() < 6 * stride
    assert np.abs(x + 1).max() < 200 * stride


@pytest.mark.statistical
def test_boundary_samples_are_in_equilibrium_within_each_state():
    problem, count = build_problem(read_definition("double-well")), 2000
    x, wanted = Penalty(problem, 1.0, count, np.array([0.11]), seed=1).boundary
    for q, sign in ((0, -1), (1, 1)):
        grid, drawn = sign * np.linspace(0.9, 2, 4001), x[0, wanted == q]
        density = np.exp(-10 * ((1 - grid**2) ** 2 + grid / 10))
        mean = np.average(grid, weights=density)
        deviation = np.sqrt(np.average((grid - mean) ** 2, weights=density))
        assert len(drawn) == count and (sign * drawn >= 0.9).all()
        assert abs(drawn.mean() - mean) < 4 * deviation / np.sqrt(count)
        assert drawn.std() == pytest.approx(deviation, rel=0.08)


@pytest.mark.statistical
@pytest.mark.slow(seconds=3)
def test_algorithm_1_learns_the_double_well_from_the_straight_line(tmp_path):
    x, q = np.loadtxt(ROOT / "tests/reference/double-well.flux.csv", delimiter=",", skiprows=1).T
    errors = []
    for iterations in (0, 200):
        settings = SHORT | {"training.iterations": iterations}
        run = parallel_ais.run("double-well", tmp_path / str(iterations), settings=settings)
        errors.append(np.sqrt(np.mean((run.q(x) - q) ** 2)))
    assert errors[0] > 0.15 and errors[1] < 0.6 * errors[0]


def stop_in_training(folder, settings, monkeypatch):
    calls = iter(range(1, 10**6))

    def orders(self, signals, asked):
        return Orders(True, "a test") if next(calls) == 25 else Orders(False, None)

    with monkeypatch.context() as patch, pytest.raises(parallel_ais.RunStopped):
        patch.setattr(Interrupts, "orders", orders)
        parallel_ais.run("double-well", folder, settings=settings)


@pytest.mark.slow(seconds=2)
def test_the_bits_survive_a_resume_and_the_passing_on_of_blocks(tmp_path, monkeypatch):
    def as_from_another_rank(self, used, held, shape):
        return [np.frombuffer(held.pop(n).tobytes("A")).reshape(shape).copy() for n in list(held)]

    parallel_ais.run("double-well", tmp_path / "whole", settings=SHORT)
    stop_in_training(tmp_path / "cut", SHORT, monkeypatch)
    monkeypatch.setattr(Replicas, "even_out", as_from_another_rank)
    parallel_ais.resume(tmp_path / "cut")
    assert_same_run(tmp_path / "whole", tmp_path / "cut")


@pytest.mark.slow(seconds=2)
def test_a_folder_from_before_the_presets_changed_keeps_their_old_values(tmp_path, monkeypatch):
    old = SHORT | {"run.preset_version": 1}
    parallel_ais.run("double-well", tmp_path / "whole", settings=old)
    stop_in_training(folder := tmp_path / "cut", old, monkeypatch)
    stored = json.loads((folder / "run.json").read_text())
    del stored["presets"], stored["definition"]["run"]["preset_version"]
    (folder / "run.json").write_text(json.dumps(stored))
    parallel_ais.resume(folder, settings={"run.preset": "paper"})
    assert_same_run(tmp_path / "whole", folder)
    settings = parallel_ais.load(folder).settings
    assert (settings.objective.penalty, settings.training.learning_rate) == (10, 0.05)


def test_another_objective_may_replace_the_presets():
    asked = read_settings({"run": {"preset": "paper"}, "objective": {"kind": "committor"}})
    assert asked.objective.model_fields_set == {"kind"} and asked.network.hidden == (100,)
