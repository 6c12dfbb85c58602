"""A run must not stop on an error bar that is small by luck."""

import json

import numpy as np
import pytest
from known_systems import double_well

import parallel_ais
from parallel_ais.definition.reading import read_definition
from parallel_ais.estimation.diagnostics import Finding
from parallel_ais.loop.phases.analysis import Analysis
from parallel_ais.loop.phases.wiring import in_phases
from parallel_ais.parallel.world import World
from parallel_ais.store.reopening import builder_for

SETTINGS = {"training.iterations": 30, "estimate.shots": False, "estimate.max_steps": 1e5}


def test_groups_that_happen_to_agree_do_not_meet_the_goal(tmp_path):
    run = parallel_ais.run(double_well(beta=6), tmp_path, settings=SETTINGS)
    checkpoint, fair = run.folder.read_checkpoint()[0], run.k_ab.stderr / run.k_ab.value
    tallies = checkpoint.progress.accumulator.tallies
    assert len(tallies) == 8
    assert json.loads((tmp_path / "choices.json").read_text())["goal"]["volley"] == 32
    # After the burn-in, every group gets the same seven stretches, each in another order.
    stretches = np.array([tally[:, group] for group, tally in enumerate(tallies[1:])])
    for segment, tally in enumerate(tallies[1:]):
        tally[:] = stretches[(segment + np.arange(tally.shape[1])) % 7].swapaxes(0, 1)
    goal = SETTINGS | {"estimate.relative_error": fair / 10}
    builder = builder_for(read_definition(double_well(beta=6), goal))
    analysis = in_phases(World(), builder, checkpoint, None).estimate.analyse()
    value, error = analysis.estimates["k_ab"]
    assert fair / 5 < error / value < 3 * fair
    assert not analysis.meets_the_goal


@pytest.mark.parametrize("own_limit, patience", [(None, 4), (2e6, 1)])
def test_only_the_default_budget_waits_for_a_check(own_limit, patience, tmp_path, monkeypatch):
    monkeypatch.setattr("parallel_ais.config.policy._BUDGET", 2e6)
    monkeypatch.setattr("parallel_ais.config.traits.USUAL_GOAL", 0.2)
    monkeypatch.setattr(Analysis, "findings", [Finding("round_trips", "Too few.", True)])
    settings = SETTINGS | {"estimate.max_steps": own_limit, "sampling.walkers": 16}
    run = parallel_ais.run(double_well(beta=6), tmp_path, settings=settings)
    assert 0.9 < run.result["force_calls"]["estimate"] / (patience * 2e6) < 1.3
