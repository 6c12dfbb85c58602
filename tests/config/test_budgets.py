"""What a goal or a limit does to the budget of steps, and to the forecast."""

from types import SimpleNamespace

import pytest
from known_systems import double_well

from parallel_ais.config.choices import Choices
from parallel_ais.definition.reading import read_definition
from parallel_ais.loop.epochs.limits import Limits
from parallel_ais.loop.phases.forecast import least_calls_to_come
from parallel_ais.store.reopening import builder_for
from parallel_ais.training.schedule import Schedule

CHOICES = Choices(64, 32, "hamiltonian", 1, 1, 0, "gauss-newton", 0.3, 8, 128, 0, True, 6)


def policy_with(**estimate):
    settings = {f"estimate.{key}": value for key, value in estimate.items()}
    return builder_for(read_definition(double_well(beta=6), settings)).policy


@pytest.mark.parametrize("limits", [lambda policy: policy.goal(), Limits.of])
def test_spelling_out_the_default_goal_changes_no_limit(limits):
    unset = limits(policy_with())
    assert limits(policy_with(relative_error=unset.relative_error)) == unset
    for own in ({"relative_error": 0.005}, {"relative_error": 0.2}, {"time": 60}):
        assert limits(policy_with(**own)).max_steps == 1000 * unset.max_steps
    assert limits(policy_with(relative_error=0.005, max_steps=1e4)).max_steps == 1e4


@pytest.mark.parametrize(
    "goal, is_rough, walkers",
    [(0.008, False, 64), (0.01, False, 64), (0.012, True, 64), (0.02, True, 32)],
)
def test_only_a_goal_that_is_rough_for_training_gets_fewer_walkers(goal, is_rough, walkers):
    policy = policy_with(relative_error=goal)
    assert (policy.schedule(CHOICES).error_goal is not None) == is_rough
    assert policy.walkers_and_block()[0] == walkers


def test_the_forecast_counts_the_training_that_is_left_and_keeps_within_the_limit():
    policy = policy_with(max_steps=1e4)
    plan = SimpleNamespace(windows=SimpleNamespace(count=8), steps_per_round=4, phase="training")
    progress, schedule = (
        SimpleNamespace(plan=plan, cycle=0, step=10),
        Schedule(90, True, 1, None, True),
    )
    phases = SimpleNamespace(progress=progress, choices=CHOICES, schedule=schedule)
    assert least_calls_to_come(phases, policy.goal()) == 80 * 8 * (8 * 64 * 4) + 1e4
