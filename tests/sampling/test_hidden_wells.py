"""Wells that the states do not name: they get their true shares, or the run names them."""

import json
import tomllib

import numpy as np
import pytest
from launching import ROOT
from proposals import jump_from_python

import parallel_ais
from parallel_ais.definition.reading import read_definition
from parallel_ais.estimation.checks.slow_coordinates import figures
from parallel_ais.loop.epochs import placement
from parallel_ais.loop.epochs.begin import first_memory
from parallel_ais.loop.hidden_wells import scout
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.movers.jumps import NO_JUMPS
from parallel_ais.outputs.slow_sides import notes_on_wells
from parallel_ais.sampling.scales import thermal_widths
from parallel_ais.store.reopening import builder_for

HIDDEN = ROOT / "tests" / "reference" / "hidden"
TRUTH = json.loads((HIDDEN / "rates.json").read_text())
ROUGH = {"estimate.relative_error": 0.06}
WITHOUT_SCOUTS = ROUGH | {"sampling.heat": 1}


def reference(name, absorbing):
    problem = tomllib.loads((HIDDEN / f"{name}.toml").read_text())
    problem["states"]["B"]["absorbing"] = absorbing
    return problem


def valleys(potential, absorbing, dimension=2):
    """y has the name of a parameter, and lies askew to the first two coordinates."""
    rest = [0] * (dimension - 2)
    a, b = ([0.6 * x - 0.8 * y, 0.8 * x + 0.6 * y, *rest] for x, y in ((-1, -1), (1, -1)))
    return {
        "system": {"kT": 1, "dimension": dimension, "potential": potential},
        "parameters": {"x": "0.6*x1 + 0.8*x2", "y": "0.6*x2 - 0.8*x1"},
        "states": {
            "A": {"condition": "x < -0.8", "start": a},
            "B": {"condition": "x > 0.8", "start": b, "absorbing": absorbing},
        },
    }


def assert_names_y(run):
    assert "slow_coordinate" in run.result["warning_codes"]
    assert "slow: y is near" in run.warnings[0]
    sides = np.loadtxt(run.path / "slow_sides.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(np.sort(sides[:, :2] @ [-0.8, 0.6]), [-1, 1], atol=0.2)


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
@pytest.mark.parametrize(("name", "absorbing"), [("rotamer-18d", False), ("gate-10d", True)])
def test_the_other_well_gets_its_share(name, absorbing, tmp_path):
    """From the starting side alone, the rates would be 3.3 and 0.07 times the truth."""
    run = parallel_ais.run(reference(name, absorbing), tmp_path, settings=ROUGH)
    assert run.trusted, run.warnings
    assert abs(run.k_ab.value - TRUTH[name]["k_ab"]) < 4 * run.k_ab.stderr
    assert any("several wells, in which y is near" in note for note in run.result["notes"])
    assert run.result["force_calls"]["set-up"] > 100_000  # the scouts
    assert not list(tmp_path.glob("slow_sides*"))


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
@pytest.mark.parametrize("absorbing", [False, True])
def test_a_well_that_no_jump_reaches_is_named(absorbing, tmp_path, monkeypatch):
    """The other well is lower, and has its other coordinates so differently bound that no shift
    leads into it, but for a rare one that is ruled out here."""
    monkeypatch.setattr("parallel_ais.sampling.wells._USEFUL", np.inf)
    bath = " + ".join(f"20*exp({(-1) ** n * 1.1}*tanh(2*y))*x{n}^2" for n in range(3, 21))
    potential = f"8*(x^2 - 1)^2 + 25*(y^2 - 1)^2 + 1.5*x*y - y*exp(-4*x^2) + {bath}"
    settings = {"estimate.max_steps": 2e6, "training.iterations": 0 if absorbing else 10}
    run = parallel_ais.run(valleys(potential, absorbing, 20), tmp_path, settings=settings)
    assert_names_y(run)


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
def test_walkers_that_keep_the_side_on_which_they_were_seated_are_seen(tmp_path, monkeypatch):
    """Every other window's walkers are mirrored into the other valley, and nothing leads across."""
    seated, y = placement.seated, np.array([-0.8, 0.6])

    def on_both_sides(ladder, sources, workload):
        seats = seated(ladder, sources, workload)
        for seat in seats[::2]:
            is_below = seat.walkers[:, 1:3] @ y < 0
            for part in (np.s_[:, 1:3], np.s_[:, 4:6]):  # the position, and the gradient
                seat.walkers[part] -= 2 * np.outer(is_below * (seat.walkers[part] @ y), y)
        return seats

    monkeypatch.setattr(placement, "seated", on_both_sides)
    potential = "(8 + 1.5*tanh(3*y))*(x^2 - 1)^2 + 25*(y^2 - 1)^2"
    settings = WITHOUT_SCOUTS | {"training.iterations": 0}
    assert_names_y(parallel_ais.run(valleys(potential, True), tmp_path, settings=settings))


def test_a_function_that_fails_far_away_costs_only_the_scouts():
    def potential(x):
        if is_strict and x[:, 1].abs().max() > 1.5:
            raise ValueError("off the table")
        return 5 * (x[:, 0] ** 2 - 1) ** 2 + 20 * x[:, 1] ** 2

    problem, is_strict = valleys(potential, True), False
    builder = builder_for(read_definition(problem))
    blueprint, is_strict = first_memory(builder).blueprint, True
    (note,) = notes_on_wells(scout(builder.policy, blueprint.widths), {})
    assert "No scouts" in note and "off the table" in note


def test_a_shift_wraps_round_a_ring_and_never_passes_a_wall():
    x = np.tile([[0.9], [0.5]], 200)
    bounds = np.zeros(2), np.ones(2), np.array([True, False])
    jumps = NO_JUMPS._replace(shifts=np.array([[0.3, 0.2], [0.1, 0.6]]))
    jump_from_python(x, np.uint64(1), jumps, bounds)
    assert {tuple(column) for column in x.T.round(9).tolist()} == {
        (0.2, 0.7),
        (0.6, 0.3),
        (0.9, 0.5),
    }


@pytest.mark.statistical
@pytest.mark.parametrize(("tilt", "jumps"), [(0.5, True), (10, True), (-10, False)])
def test_a_jump_leads_to_any_lower_well_but_not_to_a_far_higher_one(tilt, jumps):
    builder = builder_for(
        read_definition(valleys(f"8*(x^2 - 1)^2 + 30*(y^2 - 1)^2 - {tilt}*y", True))
    )
    wells = scout(builder.policy, first_memory(builder).blueprint.widths)
    assert not len(wells.apart)
    assert bool(len(wells.shifts)) == jumps
    np.testing.assert_allclose(np.abs(wells.shifts @ [-0.8, 0.6]), 2, atol=0.15)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("depth", "place", "is_visited", "is_named"),
    [
        (42, 1.5, False, True),
        (33, 1.5, False, False),
        (56, 1.5, False, True),
        (42, 2.0, True, True),
        (42, 0.7, True, False),
    ],
)
def test_a_deep_basin_behind_a_state_needs_a_visit_and_a_low_pass(
    depth, place, is_visited, is_named
):
    """The deepest holds scouts that are drawn to B. It is no part of B, and so no well of it."""
    wells = " + ".join(
        f"{d}*exp(-2*((x - {x})^2 + (y - {y})^2))"
        for d, x, y in ((40, -1, -1), (40, 1, -1), (depth, 1, place))
    )
    problem = valleys(f"0.1*((x^2 - 1)^2 + (y^2 - y/2 - 1.5)^2) - ({wells})", False)
    for name, x in (("A", -1), ("B", 1)):
        problem["states"][name]["condition"] = f"(x - {x})^2 + (y + 1)^2 < 0.04"
    builder = builder_for(read_definition(problem))
    widths = first_memory(builder).blueprint.widths
    wells = scout(builder.policy, widths)
    starts = np.array([builder.problem.a.start, builder.problem.b.start])
    frames = starts[:, None] + 0.1 * np.random.default_rng(1).normal(size=(16, 2, 32, 2))
    if is_visited:
        is_there = np.random.default_rng(2).random((16, 2, 32)) < [[0], [0.3]]
        frames[is_there] += (place + 1) * np.array([-0.8, 0.6])
    found = figures(builder.problem, frames, wells, widths)["slow_coordinate"]
    assert (found and found["names"]) == (["y"] if is_named else None)
    assert not len(wells.joined)


@pytest.mark.statistical
@pytest.mark.parametrize(("last_hill", "gets_a_jump"), [(9, True), (16, False)])
def test_a_basin_gets_a_jump_only_to_a_state_that_it_surely_drains_into(last_hill, gets_a_jump):
    """No window lifts the pass between such a basin and its state, since both have the same q."""
    heights = f"({(16 + last_hill) / 2} - {(16 - last_hill) / 2}*tanh(4*x))"
    problem = valleys(f"{heights}*sin(pi*x/1.4)^2 + (x/1.6)^20 + 20*(y + 1)^2", False)
    for name, x in (("A", -1.4), ("B", 1.4)):
        start = [0.6 * x + 0.8, 0.8 * x - 0.6]
        problem["states"][name] = {"condition": f"{x}*x > 1.7", "start": start}
    builder = builder_for(read_definition(problem))
    wells = scout(builder.policy, thermal_widths(builder.problem))
    assert wells.basins @ [0.6, 0.8] == pytest.approx([0], abs=0.3)
    shifts = wells.shifts.reshape(-1, 2)
    from_a, from_b = (np.abs(shifts @ [0.6, 0.8] - gap) < 0.4 for gap in (1.4, -1.4))
    assert not from_a.any() and from_b.any() == gets_a_jump


@pytest.mark.statistical
@pytest.mark.parametrize("name", ["ellipsoid-10d", "shell-8d"])
def test_a_state_that_is_a_thin_shell_is_not_taken_for_an_unnamed_basin(name):
    """The mean position of scouts that wander on the shell lies off it, between the states."""
    definition = read_definition(ROOT / "tests" / "reference" / "hard" / f"{name}.toml")
    builder = builder_for(definition, find_start=find_start_for_b)
    wells = scout(builder.policy, thermal_widths(builder.problem))
    assert not (len(wells.basins) or len(wells.cut_off) or wells.excuse)
