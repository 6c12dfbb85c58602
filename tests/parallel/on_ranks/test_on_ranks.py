"""Run by test_mpi.py as `mpiexec -n 5 pytest --with-mpi`."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from launching import TINY, assert_same_run
from mpi4py import MPI
from scipy import stats

import parallel_ais
from parallel_ais.parallel.exchange import Exchange
from parallel_ais.parallel.layout import Layout
from parallel_ais.parallel.panels import Panels
from parallel_ais.parallel.world import World
from parallel_ais.sampling.walkers import COORDINATE, SWAPPED, SWAPS_TRIED, Walkers
from parallel_ais.sampling.windows import Windows
from parallel_ais.training import schedule

pytestmark = pytest.mark.mpi(min_size=5)
ALL = MPI.COMM_WORLD


@pytest.fixture
def shared(tmp_path):
    return Path(ALL.bcast(str(tmp_path)))


def on_first(count, action):
    """Run on a communicator of the first `count` ranks, while the others sleep."""
    comm = ALL.Split(0 if ALL.rank < count else MPI.UNDEFINED)
    if comm != MPI.COMM_NULL:
        action(comm)
    done = ALL.Ibarrier()
    while not done.Test():
        time.sleep(0.02)


def compare_counts(shared, problem, settings, counts):
    for count in (1, *counts):
        folder = shared / str(count)
        on_first(
            count,
            lambda comm, folder=folder: parallel_ais.run(
                problem, folder, settings=settings, comm=comm
            ),
        )
        assert_same_run(shared / "1", folder)


def test_one_answer_on_any_rank_count(shared):
    """With 4 windows: runs of windows, one window each, and more ranks than windows."""
    compare_counts(shared, "three-hole", TINY, (2, 3, 4, 5))
    on_first(
        2, lambda comm: parallel_ais.validate(shared / "2", configurations=8, shots=8, comm=comm)
    )
    on_first(
        1, lambda comm: parallel_ais.validate(shared / "1", configurations=8, shots=8, comm=comm)
    )
    assert len({(shared / n / "validation.json").read_text() for n in "12"}) == 1


def test_one_answer_when_concurrent(shared):
    compare_counts(shared, "three-hole", TINY | {"training.concurrent": True}, (3,))


def test_one_answer_when_windows_and_network_change_in_number(shared, monkeypatch):
    monkeypatch.setattr(schedule, "USUAL_CYCLE", 2)
    for name in ("FIRST_CYCLE", "USUAL_CYCLE"):
        monkeypatch.setattr(f"parallel_ais.config.policy.{name}", 2)
    monkeypatch.setattr(schedule, "_LONGEST_CYCLE", 8)
    monkeypatch.setattr("parallel_ais.config.policy.MOST_CYCLES", 3)
    monkeypatch.setattr(schedule, "_MISFIT_THAT_WIDENS", 0.0)
    monkeypatch.setattr("parallel_ais.config.policy._MOST_WHEN_WIDENED", 800)
    monkeypatch.setattr(
        "parallel_ais.loop.phases.setup.Profile.window_count", _first_answer_is_four()
    )
    settings = {"sampling.walkers": 16, "training.rounds": 2, "estimate.max_steps": 1e5}
    compare_counts(shared, "three-hole", settings, (2,))
    method = parallel_ais.load(shared / "2").result["method"]
    assert method["windows"] == 8 and method["hidden"][0] > 20


def _first_answer_is_four():
    """The first path's profile has hundreds of points; a histogram's has tens."""
    return lambda profile, span: 4 if len(profile.z) > 300 else 8


def swapped_ladder(table, draw, rounds):
    world, layout = World(ALL), Layout(3, 2, ALL.size)
    window, block = np.divmod(layout.owned_by(world.rank), 2)
    z = np.array(
        [draw(w, np.random.default_rng([w, b])) for w, b in zip(window, block, strict=True)]
    )
    walkers = Walkers(1, window, block, z[:, None])
    walkers.state[:, COORDINATE] = z
    exchange = Exchange(world, layout, walkers)
    for round_ in range(rounds):
        exchange(table, round_)
    np.testing.assert_array_equal(walkers.positions[:, 0], walkers.state[:, COORDINATE])
    before, after, counters = (
        np.concatenate(ALL.allgather(part))
        for part in (z, walkers.positions[:, 0], walkers.counters)
    )
    return before.reshape(3, -1), after.reshape(3, -1), counters


@pytest.mark.statistical
def test_swaps_keep_the_joint_distribution_and_a_wrong_rule_does_not():
    windows, grid = Windows.between(np.array([-2, -0.5, 0.5, 2.0]), 2.5), np.linspace(-6, 6, 20_001)
    cdf = np.cumsum(np.exp(windows.log_values(grid) - grid**2 / 2), axis=1)
    cdf /= cdf[:, -1:]

    def lowest_p_value(table):
        before, after, counters = swapped_ladder(
            table, lambda w, rng: np.interp(rng.random(4096), cdf[w], grid), 9
        )
        np.testing.assert_array_equal(np.sort(before, axis=0), np.sort(after, axis=0))
        assert counters[:, SWAPPED].sum() > 0.2 * counters[:, SWAPS_TRIED].sum()
        uniform = np.array([np.interp(z, grid, c) for z, c in zip(after, cdf, strict=True)])
        joint = np.histogramdd(uniform.T, bins=4, range=[(0, 1)] * 3)[0]
        return stats.chisquare(joint.ravel()).pvalue

    assert lowest_p_value(windows.table()) > 1e-3
    assert lowest_p_value(replace(windows, steepness=windows.steepness * 0.7).table()) < 1e-8


def test_identical_windows_swap_every_time():
    table = np.tile(Windows.between(np.arange(4.0), 2.5).table()[1], (3, 1))
    before, after, counters = swapped_ladder(table, lambda w, rng: rng.normal(size=32), 2)
    assert counters[:, SWAPPED].sum() == counters[:, SWAPS_TRIED].sum() == 128
    np.testing.assert_array_equal(after, before[[1, 2, 0]])


def factor_in_panels(world, old, columns, damping):
    metric, factor = (old.copy(), np.zeros_like(old)) if world.is_root else (None, None)
    panels = Panels(world, len(old), metric)
    panels.blend(columns, 0.25)
    panels.collect(metric)
    return panels.factorise(damping, factor), metric, factor


def test_the_shared_cholesky_factor_is_lapacks_on_any_rank_count():
    """Six panels on five ranks, the last of them narrow."""
    first, second = np.random.default_rng(0).normal(size=(2, 700, 90)).astype(np.float32)
    old = first @ first.T
    found, metric, factor = factor_in_panels(World(ALL), old, second, 2.0)
    assert found and not factor_in_panels(World(ALL), old, second, -2.0)[0]
    if ALL.rank == 0:
        truth = 0.75 * old.astype(float) + 0.25 * second @ second.T
        np.testing.assert_allclose(np.tril(metric), np.tril(truth), atol=1e-4)
        np.testing.assert_allclose(factor, np.linalg.cholesky(truth + 2 * np.eye(700)), atol=1e-3)
        np.testing.assert_array_equal(factor, factor_in_panels(World(), old, second, 2.0)[2])


def test_sums_do_not_depend_on_who_holds_what():
    vectors = list(np.random.default_rng(0).normal(size=(23, 50)) * np.logspace(-6, 6, 23)[:, None])
    together = World(ALL).exact_sum(vectors[ALL.rank :: ALL.size], 50, 23)
    if ALL.rank == 0:
        np.testing.assert_array_equal(together, World().exact_sum(vectors[::-1], 50, 23))
        np.testing.assert_allclose(together, np.sum(vectors, axis=0), atol=1e-8)
