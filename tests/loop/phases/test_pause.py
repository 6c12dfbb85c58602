"""Training pauses once shots can take over, and goes on if they cannot."""

import numpy as np
import pytest
from known_systems import double_well, exact_double_well_flux
from scipy.integrate import cumulative_trapezoid

import parallel_ais
from parallel_ais.config.choices import Choices
from parallel_ais.definition.reading import read_definition
from parallel_ais.estimation.diagnostics import Finding
from parallel_ais.loop.phases.analysis import Analysis
from parallel_ais.store.reopening import builder_for
from parallel_ais.training.schedule import ANNEALING, Schedule

ROUGH = {"estimate.relative_error": 0.04}
INERTIA = {"dynamics.kind": "langevin", "dynamics.friction": 1.0}


@pytest.mark.parametrize(
    "settings, goal",
    [
        ({}, None),
        ({"estimate.relative_error": 0.01}, None),
        (ROUGH, 0.04),
        (ROUGH | {"estimate.shots": False}, None),
        (INERTIA, 0.01),
        (ROUGH | {"training.fine_q": True}, None),
        ({"training.fine_q": False}, 0.01),
    ],
)
def test_only_a_rough_q_or_inertia_lets_shots_take_over(settings, goal):
    policy = builder_for(read_definition(double_well(beta=6), settings)).policy
    exact = settings is not INERTIA
    choices = Choices(64, 32, "hamiltonian", 1, 1, 0, "gauss-newton", 0.3, 8, 128, 0, exact, 6)
    assert policy.schedule(choices).goal_of_shots == goal


@pytest.mark.parametrize("goal", [0.02, 0.03])
def test_a_goal_at_or_below_a_problems_default_trains_as_the_default_does(goal):
    choices = Choices(64, 32, "hamiltonian", 1, 1, 0, "gauss-newton", 0.3, 8, 128, 0, True, 6)
    unset, given = (
        builder_for(read_definition("allen-cahn", settings)).policy.schedule(choices)
        for settings in ({}, {"estimate.relative_error": goal})
    )
    assert given == unset


def test_a_pause_needs_two_cycles_and_a_q_that_has_all_but_stopped():
    def pauses(index, shift, goal=0.03, anneal_from=1.0):
        schedule = Schedule(None, True, anneal_from, goal, True, goal_of_shots=goal)
        return schedule.may_pause_after(schedule.cycle(index), shift)

    assert pauses(1, 0.05) and pauses(0, 0.05, anneal_from=4.0)
    assert not (pauses(0, 0.0) or pauses(ANNEALING, 0.0, anneal_from=4.0))
    assert not (pauses(1, 0.1) or pauses(1, 0.25, goal=0.5) or pauses(1, 0.0, goal=None))
    assert not pauses(1, float("nan"))


def rough_run(folder):
    run = parallel_ais.run(double_well(beta=6), folder, settings=ROUGH)
    (value, stderr), exact = run.reactive_flux, exact_double_well_flux(beta=6)
    assert run.result["trusted"] and abs(value - exact) < 4 * stderr < 0.16 * exact
    return run.result["diagnostics"]["training_iterations"]


@pytest.mark.statistical
def test_a_rough_goal_gets_the_exact_flux_from_two_cycles(tmp_path):
    assert 70 < rough_run(tmp_path) <= 75


@pytest.mark.statistical
@pytest.mark.slow(seconds=5)
def test_training_goes_on_if_the_estimate_would_take_longer(tmp_path, monkeypatch):
    monkeypatch.setattr("parallel_ais.loop.phases.stages.estimate._WORTH_MORE_TRAINING", -100)
    assert 170 < rough_run(tmp_path) <= 175


@pytest.mark.statistical
@pytest.mark.slow(seconds=5)
def test_training_goes_on_if_the_pause_would_cost_the_verdict(tmp_path, monkeypatch):
    def findings(analysis):
        return [Finding("populations", "q moves")] * analysis.progress.convergence.paused

    monkeypatch.setattr(Analysis, "findings", property(findings))
    assert 170 < rough_run(tmp_path) <= 175


@pytest.mark.slow(seconds=5)
@pytest.mark.parametrize("shots, widens", [(True, False), (False, True)])
def test_a_network_is_not_widened_while_shots_may_take_over(tmp_path, monkeypatch, shots, widens):
    monkeypatch.setattr(Schedule, "calls_for_more_units", lambda _, cycle, *__: cycle.index == 0)
    settings = ROUGH | {"estimate.shots": shots}
    run = parallel_ais.run(double_well(beta=6), tmp_path, settings=settings)
    assert (run.result["method"]["hidden"] != [20, 20]) == widens


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
def test_a_fine_q_can_be_asked_for_beside_a_rough_rate_with_inertia(tmp_path):
    settings = INERTIA | {"estimate.relative_error": 0.2, "training.fine_q": True}
    run = parallel_ais.run(double_well(beta=6), tmp_path, settings=settings)
    x = np.linspace(-0.9, 0.9, 1801)
    resistance = cumulative_trapezoid(np.exp(6 * (1 - x**2) ** 2), x, initial=0)
    assert run.result["diagnostics"]["training_iterations"] > 170
    assert np.abs(run.q(x[:, None]) - resistance / resistance[-1]).max() < 0.002
