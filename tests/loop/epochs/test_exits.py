"""Many ways out of A: their shares, and runs that are set up to miss one."""

import json

import numpy as np
import pytest
from launching import ROOT

import parallel_ais
from parallel_ais.cli.display import summary
from parallel_ais.loop.epochs import payoff, tuning
from parallel_ais.movers.contract import LEVEL

ESCAPE = ROOT / "tests" / "reference" / "escape"
TRUTH = json.loads((ESCAPE / "rates.json").read_text())
ROUGH = {"estimate.relative_error": 0.07}


def is_right(run, truth):
    return abs(run.k_ab.value - truth) < 4 * run.k_ab.stderr


def false_exit(dimension):
    """The reference problem along two axes, among so many that no walker has a hot companion."""
    rest = " + ".join(f"x{axis}^2" for axis in range(3, dimension + 1))
    exits = "17*(x1/0.8)^2*exp(1 - (x1/0.8)^2) + 14*(x2/0.4)^2*exp(1 - (x2/0.4)^2)"
    return {
        "system": {"beta": 1, "dimension": dimension, "potential": f"{exits} + 150*({rest})"},
        "states": {
            "A": {"condition": "x1^2 + x2^2 < 0.04", "start": [0.0] * dimension},
            "B": {"condition": "x1^2 + x2^2 > 2.56", "absorbing": True},
        },
    }


@pytest.fixture(scope="module")
def steep(tmp_path_factory):
    return parallel_ais.run(false_exit(16), tmp_path_factory.mktemp("steep"), settings=ROUGH)


@pytest.mark.statistical
@pytest.mark.slow(seconds=20)
def test_the_steep_exit_gets_its_share_without_companions(steep):
    assert steep.result["method"]["heat"] == 1
    assert steep.trusted and is_right(steep, TRUTH["false-exit"]["k_ab"])
    exits = steep.result["exits"]
    assert sum(way["rate"]["value"] for way in exits) == pytest.approx(steep.k_ab.value)
    assert {way["description"].split()[0] for way in exits[:2]} == {"x2"}
    for way in exits[:2]:
        assert abs(way["share"]["value"] - 0.4925) < 5 * way["share"]["stderr"] < 0.5
        start, middle, end = (abs(way[name][1]) for name in ("start", "transition_state", "end"))
        assert start < 0.2 < middle < 0.7 and end > 1.3
    assert sum(way["share"]["value"] for way in exits if abs(way["end"][0]) > 1.3) < 0.08


@pytest.mark.slow(seconds=8)
def test_each_exit_is_printed_drawn_and_exported(steep):
    assert "Exit 2 has" in summary(steep.result)
    assert "<h2>Exits</h2>" in parallel_ais.write_report(steep.path).read_text()
    assert (steep.path / "figures" / "exits.png").exists()
    files = {path.name: path for path in parallel_ais.export(steep)}
    for number, way in enumerate(steep.result["exits"], 1):
        (name,) = {f"exit-{number}-path.xyz", f"exit-{number}-frames.xyz"} & files.keys()
        last = np.array(files[name].read_text().splitlines()[-6].split()[1:3], float)
        assert np.abs(last).argmax() == np.abs(way["end"]).argmax()
        assert number > 2 or last @ way["end"][:2] > 0
    assert {path.exit for path in steep.transition_paths()} >= {0, 1}


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=20)
def test_walkers_that_all_start_in_the_minor_exit_end_untrusted_or_right(tmp_path, monkeypatch):
    climbs = tuning.Tuning._sound_climbs

    def turned_into_the_minor_exit(self):
        found = climbs(self)
        for row in (row for climb in found for row in climb.visits.values()):
            if not self.memory.coordinates:
                x = row[LEVEL + 1 : LEVEL + 17]
                x[:2] = np.hypot(*x[:2]), 0.0
                row[LEVEL + 17 :] = np.concatenate(self.problem.potential.field(x[:, None]), None)
        return found

    monkeypatch.setattr(tuning.Tuning, "_sound_climbs", turned_into_the_minor_exit)
    run = parallel_ais.run(false_exit(16), tmp_path, settings=ROUGH)
    assert not run.trusted or is_right(run, TRUTH["false-exit"]["k_ab"])


def crate(b="x^2 > 0.64 or y^2 > 0.64"):
    return {
        "system": {"beta": 12, "coordinates": ["x", "y"], "potential": "sin(pi*x)^2 + sin(pi*y)^2"},
        "states": {
            "A": {"condition": "x^2 < 0.04 and y^2 < 0.04", "start": [0, 0]},
            "B": {"condition": b, "absorbing": True},
        },
    }


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=15)
@pytest.mark.parametrize("is_forced", [False, True])
def test_a_network_that_knows_one_of_four_exits_ends_untrusted_or_right(
    is_forced, tmp_path, monkeypatch
):
    """It was trained with the other three exits walled off. Forced, the windows must follow it."""
    walled = crate()
    walled["system"]["potential"] += " + 20*y^2 + 20*min(x, 0)^2"
    first = parallel_ais.run(walled, tmp_path / "one", settings={"estimate.relative_error": 0.15})
    assert len(first.result["exits"]) == 1
    if is_forced:
        monkeypatch.setattr(payoff.Payoff, "is_shown", lambda *_: True)
    settings = ROUGH | {"network.start_from": first.path, "training.iterations": 0}
    run = parallel_ais.run(
        crate(), tmp_path / "four", settings=settings | {"run.max_force_calls": 1e8}
    )
    assert not is_forced or run.result["method"]["coordinate"] == "network"
    assert (is_forced and not run.trusted) or is_right(run, TRUTH["cage-8d"]["k_ab"] / 4)


@pytest.mark.long
@pytest.mark.statistical
@pytest.mark.slow(seconds=40)
def test_the_twelve_hops_into_a_vacancy_are_one_exit(tmp_path):
    run = parallel_ais.run(
        ESCAPE / "vacancy.toml", tmp_path, settings={"estimate.relative_error": 0.15}
    )
    assert run.trusted and run.k_ab.value == pytest.approx(TRUTH["vacancy"]["k_ab"], rel=0.5)
    main = run.result["exits"][0]
    assert main["share"]["value"] > 0.95
    assert main["atoms"] == [
        {"element": "", "neighbours": 11, "distance": pytest.approx(0.9, 0.05)}
    ]
    assert "11 neighbours" in parallel_ais.write_report(tmp_path).read_text()


def test_a_run_that_ends_before_its_walkers_have_all_come_down_says_so(tmp_path):
    run = parallel_ais.run(crate(), tmp_path, settings={"run.max_force_calls": 1e6})
    assert "stuck_walkers" in run.result["warning_codes"]
