"""Every warning is provoked by a real run, and no check passes on a figure that is unknown."""

import inspect
import json
import re

import numpy as np
import pytest
from launching import ROOT

import parallel_ais
from parallel_ais.estimation.checks import failures, one_way
from parallel_ais.estimation.diagnostics import CHECKS, findings, rough_q

SHARED = {
    "windows.count": 4,
    "sampling.walkers": 16,
    "sampling.heat": 1,
    "network.hidden": [4],
    "training.iterations": 3,
    "training.rounds": 1,
    "estimate.max_steps": 1e4,
    "estimate.shots": False,
}
WELL = "(1 - x^2)^2"
CREEP = {"sampling.step_size": 0.01, "sampling.leapfrog_steps": 1, "training.iterations": 0}
BLIND = {"features.formulas": ["tanh(30*(x + 0.6))"], "training.iterations": 0}
SABOTAGE = {  # the codes: potential, beta and settings
    "window_count error uneven_flux": (WELL, 120, {"windows.count": 3}),
    "overlap round_trips": (WELL, 10, {"windows.sharpness": 300}),
    "escaped": (f"{WELL} + x/2", 200, {"windows.count": 8}),
    "acceptance effective_samples groups": (WELL, 4, {"sampling.step_size": 30}),
    "step_size drift": (WELL, 0.05, CREEP | {"sampling.walkers": 1024}),
    "misfit populations": (
        f"{WELL} - cos(6*pi*x)/2",
        6,
        {"windows.count": 8, "network.hidden": [1]},
    ),
    "ripples": (
        "(x + 0.6)^2*(x - 1)^2",
        40,
        {"windows.count": 20, "training.iterations": 1, "network.hidden": [1]},
    ),
    "tails training": ("(x + 1)^2", 2, {}),
    "boundary": (WELL, 3, {"objective.kind": "penalty", "objective.penalty": 0.01}),
    "few_shots": (WELL, 4, {"estimate.shots": True, "estimate.max_steps": 10}),
    "not_learning": (WELL, 40, BLIND | {"estimate.shots": True, "estimate.max_steps": 1e9}),
    "long_shots": (WELL, 4, {"estimate.shots": True, "estimate.longest_shot": 30}),
    "time_step": (WELL, 4, {"estimate.shots": True, "dynamics.time_step": 1.0}),
    "state_unvisited": (WELL, 3, {"states.A.condition": "abs(x + 1) < 1e-7"}),
}
SEEDS = range(1, 13)
"""Runs this bad go wrong in many ways. The first seed usually gives the one that is meant."""


def sabotaged(folder, potential, beta, settings, seed=1):
    problem = {
        "system": {"beta": beta, "coordinates": ["x"], "potential": potential},
        "states": {
            "A": {"condition": "x < -0.9", "start": [-1]},
            "B": {"condition": "x > 0.9", "start": [1]},
        },
    }
    return parallel_ais.run(problem, folder, seed=seed, settings=SHARED | settings, overwrite=True)


def test_every_code_is_documented_and_provoked():
    trust = (ROOT / "docs" / "results.md").read_text().split("## Warnings")[1]
    documented = set(re.findall(r"^\| `(\w+)` \|", trust, re.MULTILINE))
    provoked = {code for codes in SABOTAGE for code in codes.split()}
    # Two are no checks of the verdict. test_validation.py and test_shots.py provoke them.
    elsewhere = {"validation", "excess"}
    # Only runs in epochs give these: see tests/loop, tests/driver and tests/parallel.
    elsewhere |= {"failed_steps", "budget", "wide_state", "stuck_walkers", "detailed_balance"}
    elsewhere.add("slow_coordinate")  # see tests/sampling/test_hidden_wells.py
    assert {check.code for check in CHECKS} == provoked == documented - elsewhere
    assert elsewhere < documented


@pytest.mark.statistical
@pytest.mark.slow(seconds=1)
@pytest.mark.filterwarnings("ignore:invalid value encountered")
@pytest.mark.parametrize("codes", SABOTAGE)
def test_sabotage_provokes(codes, tmp_path):
    missing = set(codes.split())
    for seed in SEEDS:
        run = sabotaged(tmp_path, *SABOTAGE[codes], seed)
        assert not run.trusted
        for code, text in zip(run.result["warning_codes"], run.warnings, strict=True):
            if "could not be computed" not in text:
                assert re.search(r"[a-z]{4,}\.\w+", text), "it must name a setting"
                missing.discard(code)
        if not missing:
            break
    assert not missing


SOUND = {
    "connected": True,
    "training_given_up": False,
    "relative_error": 0.01,
    "overlap": [0.2, 0.2],
    "swap_rate": [0.4, 0.4],
    "acceptance": [0.8, 0.8, 0.8],
    "escaped": [0.0, 0.0, 0.0],
    "effective_samples": [1e4, 1e4, 1e4],
    "round_trips": 500,
    "drift": 1.0,
    "group_disagreement": 1.0,
    "windows_fixed": 3,
    "windows_needed": 3,
    "step_size_fixed": False,
    "training_iterations": 200,
    "training_change": 0.001,
    "misfit": 0.05,
    "population_change": 0.001,
    "ripples": 0.001,
    "uneven_flux": 0.001,
    "boundary_error": 0.001,
    "probability_in_a": 0.3,
    "probability_in_b": 0.3,
    "tail_share_a": 0.001,
    "tail_share_b": 0.001,
    "shots_gave_rates": True,
    "pairs": 9000,
    "reactive_pairs": 3000,
    "effective_pairs": 2000.0,
    "abandoned_pairs": 0,
    "unstable_pairs": 0,
    "longest_shot": 1e6,
    "time_step": 0.01,
    "time_step_effect": 0.01,
    "time_step_effect_error": 0.01,
}
NO_SHOTS = {"shots_gave_rates": False}


def test_the_sound_figures_pass_and_are_all_that_checks_read():
    read = {name for check in CHECKS for name in inspect.signature(check.judge).parameters}
    assert read == set(SOUND) and not findings(SOUND)


@pytest.mark.parametrize("name", SOUND)
def test_a_figure_that_is_not_finite_fails(name):
    may_be_unset = name in ("windows_fixed", "windows_needed", "misfit")
    for bad in (np.nan, np.inf, -np.inf, *(() if may_be_unset else (None,))):
        value = [*SOUND[name][:-1], bad] if isinstance(SOUND[name], list) else bad
        figures = SOUND | {name: value}
        assert findings(figures) or (rough_q(figures) and findings(figures | NO_SHOTS)), bad


SOUND_IN_EPOCHS = {
    "lost_pairs": 0,
    "lost_stretches": [0.0, 0.001],
    "widths_to_the_barrier": 8.0,
    "reactive_along_the_states": 0.1,
}


@pytest.mark.parametrize("name", SOUND_IN_EPOCHS)
def test_the_same_holds_for_the_figures_of_a_run_in_epochs(name):
    checks, figures = (*failures.FAILED_STEPS, one_way.A_TOO_WIDE), SOUND | SOUND_IN_EPOCHS
    assert not any(check(figures) for check in checks)
    assert any(check(figures | {name: np.nan * np.array(figures[name])}) for check in checks)


def test_shots_turn_a_flaw_of_q_into_a_remark():
    figures = SOUND | {"misfit": 0.9, "probability_in_b": 0.0}
    assert [found.code for found in rough_q(figures)] == ["misfit"]
    assert [found.code for found in findings(figures)] == ["state_unvisited"]
    assert "misfit" in [found.code for found in findings(figures | NO_SHOTS)]


def test_shots_that_stop_in_a_basin_do_not_excuse_its_unsettled_q():
    unsettled = SOUND | {"population_change": 0.6}
    assert not findings(unsettled | {"pairs_ending_in_basins": 0})
    (found,) = findings(unsettled | {"pairs_ending_in_basins": 500})
    assert found.code == "populations"
    assert not findings(SOUND | {"population_change": 0.06, "pairs_ending_in_basins": 500})


def test_a_time_step_counts_only_beyond_its_noise():
    assert not findings(SOUND | {"time_step_effect": 0.2, "time_step_effect_error": 0.1})
    assert [found.code for found in findings(SOUND | {"time_step_effect": -0.2})] == ["time_step"]


def test_a_stored_result_is_judged_as_it_was():
    result = json.loads((ROOT / "tests/fixtures/format-1-molecule/result.json").read_text())
    then = "Only 0 replicas went from the first window to the last and back"
    now = "Walkers made only 0 trips between a basin and the barrier"
    stored = [text.replace(then, now) for text in result["warnings"]]
    assert [found.message for found in findings(result["diagnostics"])] == stored != []
