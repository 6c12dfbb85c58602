"""What a goal or a limit does to the budget of steps, and to the forecast."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from known_systems import double_well

from parallel_ais.config.choices import Choices
from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import in_words
from parallel_ais.loop.limits import Limits
from parallel_ais.outputs.forecast import before_the_estimate
from parallel_ais.store.reopening import builder_for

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


@pytest.mark.parametrize("limit, seconds", [({"max_steps": 1e4}, 100), ({"seconds": 30}, 30)])
def test_the_forecast_of_the_estimate_keeps_within_its_limits(limit, seconds):
    policy = policy_with()
    plan = SimpleNamespace(windows=SimpleNamespace(count=8), steps_per_round=4, phase="training")
    progress, goal = SimpleNamespace(plan=plan, cycle=0, step=0), replace(policy.goal(), **limit)
    said = before_the_estimate(progress, CHOICES, policy.schedule(CHOICES), goal, 0.01)
    assert said.endswith(f"at least {in_words(seconds)}.")
