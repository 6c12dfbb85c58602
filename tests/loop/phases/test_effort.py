"""Where a run saves work: short trajectories, chunks added up on the ranks, and no torch."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from known_systems import double_well, exact_double_well_flux
from launching import PROGRAM, ROOT, Stopping, assert_same_run, call, flags, on_ranks

import parallel_ais
from parallel_ais.definition.reading import read_definition
from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.estimation.pairs import Ledger
from parallel_ais.loop.phases.shooting.effort import Effort
from parallel_ais.loop.phases.state import Shooting
from parallel_ais.sampling.tuning import steps_to_cross
from parallel_ais.store.folder import RunFolder
from parallel_ais.store.reopening import builder_for, reopen
from parallel_ais.training.schedule import Schedule

LONG_ESTIMATE = {
    "windows.count": 6,
    "sampling.walkers": 32,
    "training.iterations": 30,
    "estimate.relative_error": 1e-4,
    "estimate.max_steps": 3e7,
}
DOUBLE_WELL = double_well(beta=6)


def test_a_trajectory_crosses_a_typical_window_within_its_limits():
    widths = np.ones(5)
    assert steps_to_cross(widths, np.array([0, 0.2, 0.2, 0.25, 9]), most=32) == 10
    assert steps_to_cross(widths, np.full(5, 9.0), most=32) == 4
    assert steps_to_cross(widths, np.full(5, 9.0), most=1) == 1
    assert steps_to_cross(widths, np.zeros(5), most=32) == 32
    assert steps_to_cross(widths, np.full(5, np.nan), most=32) == 32


def test_a_run_of_an_earlier_release_keeps_the_lengths_of_its_cycles():
    folder = RunFolder(ROOT / "tests" / "fixtures" / "format-1-interrupted-training")
    builder, objective = reopen(folder.path)
    policy, stored = builder.policy, folder.read_checkpoint()[0].choices

    def lengths(choices):
        cycles = map(replace(policy.schedule(choices), iterations=None).cycle, range(9))
        return [cycle.length for cycle in cycles if cycle.effort <= 8]

    assert lengths(policy.choices(objective, stored)) == [50, 100, 200, 200, 200, 200]
    assert lengths(policy.first_choices(objective, stored)) == [25, 50, 100, 200, 200, 200, 200]


@pytest.mark.parametrize(
    "settings, walkers",
    [
        ({"estimate.relative_error": 0.05}, 32),
        ({"estimate.relative_error": 0.015}, 64),
        ({"estimate.relative_error": 0.05, "training.rounds": 4}, 64),
        ({"estimate.relative_error": 0.003}, 64),
        ({"estimate.relative_error": 0.001}, 256),
        ({"estimate.relative_error": 1e-9}, 1024),
        ({"estimate.relative_error": 1e-9, "estimate.max_steps": 1e6}, 64),
        ({"estimate.relative_error": 1e-9, "estimate.time": 60}, 64),
        ({"estimate.relative_error": 1e-9, "sampling.walkers": 32}, 32),
    ],
)
def test_only_a_job_that_must_be_long_gets_more_walkers(settings, walkers):
    policy = builder_for(read_definition(DOUBLE_WELL, settings)).policy
    assert policy.walkers_and_block() == (walkers, 64 if walkers == 64 else 32)


def test_a_rougher_goal_ends_training_sooner_and_spares_a_wider_network():
    def decisions(goal):
        schedule = Schedule(None, True, 1.0, goal, True)
        third = schedule.cycle(2)
        return schedule.has_settled(third, 0.01, 0.02, True), schedule.calls_for_more_units(
            third, 0.01, 0.2
        )

    assert decisions(None) == decisions(0.001) == (False, True)
    assert decisions(0.03) == (True, False)


def test_walkers_must_fill_the_lanes():
    with pytest.raises(parallel_ais.InputError, match="multiple of 16, not 24"):
        builder_for(read_definition(DOUBLE_WELL, {"sampling.walkers": 24})).policy.check_memory(8)


def test_batches_of_chunks_fill_the_segments_evenly():
    sums, batches = Accumulator(), []
    while sums.chunks < 4096:
        batches.append(batch := sums.next_batch(16))
        sums.add(np.array([1.0 * batch]), np.ones(1), None, 10, batch)
    assert np.ravel(sums.tallies).tolist() == [256] * 16
    assert batches[:64] == [1] * 64 and max(batches) == 16 and len(batches) < 400


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
def test_an_estimate_in_batches_counts_every_sample_and_gives_the_exact_flux(tmp_path):
    run = parallel_ais.run(DOUBLE_WELL, tmp_path, settings=LONG_ESTIMATE)
    progress = run.folder.read_checkpoint()[0].progress
    sums = progress.accumulator
    assert sums.chunks > 1.5 * (progress.iteration - 16 - 30 - 36)
    assert np.sum(sums.counters, axis=0)[0, 0] == sums.chunks * progress.plan.rounds * 32
    (value, stderr), exact = run.reactive_flux, exact_double_well_flux(beta=6)
    assert abs(value - exact) < 4 * stderr < 0.02 * exact


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=12)
def test_batches_keep_the_budget_and_the_bits_after_a_resume(tmp_path, monkeypatch):
    run = parallel_ais.run(DOUBLE_WELL, tmp_path / "whole", settings=LONG_ESTIMATE)
    history = np.array(run.folder.read_checkpoint()[0].progress.history)
    assert 3e7 < history[-1, 2] - history[16 + 30 + 36 - 1, 2] < 3.4e7

    stopping = Stopping(lambda status: status["relative_error"] and status["phase"] == "estimate")
    monkeypatch.setattr("parallel_ais.outputs.journal.STATUS_SECONDS", 0.0)
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(DOUBLE_WELL, tmp_path / "cut", settings=LONG_ESTIMATE, listener=stopping)
    parallel_ais.resume(tmp_path / "cut")
    assert_same_run(tmp_path / "whole", tmp_path / "cut")


@pytest.mark.thorough
@pytest.mark.slow(seconds=15)
def test_batches_give_the_same_bits_on_three_ranks(tmp_path):
    settings = LONG_ESTIMATE | {"estimate.max_steps": 1.5e7}
    parallel_ais.run("double-well", tmp_path / "1", settings=settings)
    command = [*PROGRAM, "run", "double-well", "--out", tmp_path / "3", *flags(settings)]
    done = call([*on_ranks(3), *command])
    assert done.returncode in (0, 3), done.stderr
    assert_same_run(tmp_path / "1", tmp_path / "3")


@pytest.mark.slow(seconds=6)
def test_a_formula_runs_without_torch_and_a_late_torch_gets_one_thread(tmp_path):
    script = f"""
import sys, parallel_ais
from parallel_ais.compiler.backends.lazy_torch import torch
from parallel_ais.parallel.job import one_thread
settings = {{"training.iterations": 6, "estimate.max_steps": 1e5}}
run = parallel_ais.run({DOUBLE_WELL}, {str(tmp_path)!r}, settings=settings)
parallel_ais.load(run.path).q([[0.0]])
assert "torch" not in sys.modules
with one_thread():
    import torch as users
    users.set_num_threads(2)
    assert torch.get_num_threads() == 1
assert users.get_num_threads() == 2
"""
    done = call([sys.executable, "-c", script])
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "variance, effective, goes_on", [(1e-2, 500, True), (1e-4, 500, False), (1e-4, 20, True)]
)
def test_shots_all_but_cease_once_there_are_enough(variance, effective, goes_on):
    goal = builder_for(
        read_definition(DOUBLE_WELL, {"estimate.relative_error": 0.05})
    ).policy.goal()
    ledger = Ledger(2000, 2000, steps=2e5, shares=np.array([1.0, effective, effective]))
    state, effort = Shooting(0.01, 1.0, False, ledger=ledger), Effort(goal, 1e5)
    effort.rebalance(state, 32, 2 * variance < goal.relative_error**2, variance, variance)
    assert (sum(effort.pairs_due(state, 32) for _ in range(10)) > 100) == goes_on


@pytest.mark.parametrize(
    "under_way, ceased, waits", [(5, True, False), (5, False, True), (15, True, True)]
)
def test_only_a_few_trapped_shots_are_given_up_and_only_at_the_end(under_way, ceased, waits):
    goal = builder_for(
        read_definition(DOUBLE_WELL, {"estimate.relative_error": 0.05})
    ).policy.goal()
    ledger = Ledger(3000 + under_way, 3000, reactive=1000, steps=3e5)
    longest = Effort(goal, 1e5).longest_shot(Shooting(0.01, 1, False, ceased=ceased, ledger=ledger))
    assert longest == goal.longest_shot if waits else 1e4 < longest < goal.longest_shot / 10
