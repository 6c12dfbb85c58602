"""A function of a batch as the source of forces."""

import json
import threading

import batched_crate as crate
import numpy as np
import pytest
import torch
from batched_crate import batched_crate
from launching import PROGRAM, assert_same_run, call, flags, on_ranks
from one_atom import counted_escapes
from small_molecules import built

import parallel_ais
from parallel_ais.errors import InputError
from parallel_ais.forces.gathering import GatheredForces
from parallel_ais.movers.baoab_mover import BaoabMover


def doubling(seen):
    def forces(positions, cells):
        seen.append((threading.current_thread(), positions[:, 0, 0].tolist()))
        if (positions > 50).any():
            raise KeyboardInterrupt
        return positions[:, 0, 0], 2 * positions

    return GatheredForces(forces)


def doubled(forces, start, times):
    def work():
        x = np.full((1, 1, 3), float(start))
        for _ in range(times):
            x = forces(x, None)[1]
        return 1 / int(x[0, 0, 0])

    return work


def test_tasks_of_any_length_share_their_calls_in_the_callers_thread():
    forces = doubling(seen := [])
    works = [doubled(forces, start, times) for start, times in ((1, 3), (5, 0), (3, 1), (7, 2))]
    assert forces.side_by_side(works) == [1 / 8, 1 / 5, 1 / 6, 1 / 28]
    assert seen == [(threading.current_thread(), batch) for batch in ([1, 3, 7], [2, 14], [4])]


@pytest.mark.parametrize(("start", "error"), [(0, ZeroDivisionError), (30, KeyboardInterrupt)])
def test_a_failure_in_a_task_or_in_the_forces_ends_all_tasks(start, error):
    forces, before = doubling([]), set(threading.enumerate())
    with pytest.raises(error):
        forces.side_by_side([doubled(forces, *each) for each in ((1, 4), (start, 2), (1, 4))])
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()


def test_a_torch_model_gets_tensors_of_its_own_kind_and_the_elements(tmp_path):
    class Springs(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.stiffness = torch.nn.Embedding.from_pretrained(torch.arange(20.0)[:, None])

        def forward(self, positions, cells, numbers):
            assert positions.dtype == torch.float32 and cells is None
            energies = (self.stiffness(numbers) * positions.requires_grad_() ** 2).sum((1, 2)) / 2
            return energies, -torch.autograd.grad(energies.sum(), positions)[0]

    x = np.random.default_rng(0).normal(size=(3, 2, 3))
    energies, forces = built(batched_crate(tmp_path, Springs()), True).external.forces(x, None)
    np.testing.assert_allclose(forces, -18 * x, rtol=1e-6)
    np.testing.assert_allclose(energies, 9 * np.sum(x**2, axis=(1, 2)), rtol=1e-5)


def mixed_up(positions, cells):
    return crate.forces(positions[::-1], cells)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, cells: crate.forces(x, cells)[1], r"Return \(energies, forces\)"),
        (lambda x, cells: (None, x[0]), r"forces of shape \(2, 3\)"),
        (lambda x: x, r"molecule\.forces fails on A's structure: TypeError"),
        (mixed_up, "other forces for two configurations together"),
        (dict, r"must be a function of \(positions, cells\)"),
    ],
)
def test_a_wrong_function_is_refused(function, words, tmp_path):
    with pytest.raises(InputError, match=words):
        parallel_ais.check(batched_crate(tmp_path, function))


@pytest.mark.parametrize("factor", [1, 10])
def test_check_finds_forces_in_another_unit_of_length(factor, tmp_path):
    def forces(positions, cells):
        energies, pulls = crate.forces(positions, cells)
        return energies, pulls / factor

    checked = parallel_ais.check(batched_crate(tmp_path, forces))
    assert checked.trials["gradient"] == (factor == 1) and "In a batch of 8" in str(checked)


@pytest.mark.statistical
@pytest.mark.slow(seconds=7)
def test_a_batched_run_gives_the_counted_rate_and_can_be_validated(tmp_path):
    crate.SIZES.clear()
    settings = {"estimate.relative_error": 0.3, "training.iterations": 0}
    run = parallel_ais.run(batched_crate(tmp_path), tmp_path / "run", settings=settings)
    value, stderr = run.k_ab
    assert abs(np.log(value / counted_escapes(1000))) < 4 * stderr / value < 1.21
    assert sum(crate.SIZES) == run.result["force_calls"]["total"]
    assert max(crate.SIZES) >= run.result["method"]["windows"] and np.mean(crate.SIZES) > 2

    crate.SIZES.clear()
    given = {"objects": {"molecule.forces": crate.forces}, "levels": [0.1, 0.9]}
    test = parallel_ais.validate(tmp_path / "run", **given)
    low, high = test["levels"]
    assert low["observed"] < 0.4 and high["observed"] > 0.6 and low["shots"] > 30
    assert 0 <= sum(crate.SIZES) - test["force_calls"] < 10  # a few verify the function
    with pytest.raises(InputError, match="Leave out --time-step"):
        parallel_ais.validate(tmp_path / "run", time_step=0.001, **given)


@pytest.mark.slow(seconds=12)
def test_batches_on_two_ranks_give_the_run_and_validation_of_single_calls(tmp_path, monkeypatch):
    monkeypatch.setattr(BaoabMover, "gathered_forces", None)  # in this process only
    problem = batched_crate(tmp_path, f"{crate.__file__}:forces")
    few = {"run.max_force_calls": 4e3, "training.iterations": 0}
    parallel_ais.run(problem, tmp_path / "one", settings=few)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(problem, tmp_path / "two", settings=few | {"run.wall_time": 1e-3})
    done = call(
        [*on_ranks(2), *PROGRAM, "resume", tmp_path / "two", *flags({"run.wall_time": 999})]
    )
    assert done.returncode in (0, 3), done.stderr
    assert_same_run(tmp_path / "one", tmp_path / "two")
    alone = parallel_ais.validate(tmp_path / "one", levels=[0.5], configurations=3, shots=4)
    counts = ["--levels", "0.5", "--configurations", "3", "--shots", "4"]
    done = call([*on_ranks(2), *PROGRAM, "validate", tmp_path / "two", *counts])
    assert done.returncode in (0, 3), done.stderr
    together = json.loads((tmp_path / "two" / "validation.json").read_text())
    assert alone["levels"] == together["levels"] and alone["levels"][0]["shots"] > 0
