"""Several states on a ring, where quadrature gives every rate."""

import copy
import json

import numpy as np
import pytest
from launching import PROGRAM, ROOT, Stopping, assert_same_run, call, flags, on_ranks
from one_atom import EggCrate, counted_escapes, egg_crate
from scipy.integrate import cumulative_trapezoid

import parallel_ais
from parallel_ais.cli.main import main
from parallel_ais.outputs.pooling import pool
from parallel_ais.outputs.several_results import combined
from parallel_ais.store.folder import RunFolder

NAMES, RIM = ("left", "right one", "β"), 0.2
ROUGH = {"estimate.relative_error": 0.06}
THREE_WELLS = "-4*cos(3*x) + 0.8*sin(x)", 2 * np.pi * np.arange(3) / 3
WITH_A_BASIN = "-6*cos(4*x) + 0.8*sin(x)", 2 * np.pi * np.arange(3) / 4


def ring(potential, centres):
    states = {
        name: {"condition": f"abs(wrap(x - {centre})) < {RIM}", "start": [centre]}
        for name, centre in zip(NAMES, centres, strict=True)
    }
    system = {
        "kT": 1,
        "coordinates": ["x"],
        "potential": potential,
        "periodic": {"x": [-1, "2*pi - 1"]},
    }
    return {"system": system, "states": states}


def by_quadrature(potential, centres):
    """The rates, the populations, and the committor of the second state on its way to the first."""

    def energy(x):
        return eval(potential, vars(np) | {"x": x})

    fluxes, weights, committors = np.zeros((3, 3)), np.zeros(3), []
    for one, other in ((0, 1), (1, 2), (2, 0)):
        inside = np.linspace(centres[one] - RIM, centres[one] + RIM, 1001)
        x = np.linspace(inside[-1], centres[other] - RIM + 2 * np.pi * (other == 0), 4001)
        resistance = cumulative_trapezoid(np.exp(energy(x)), x, initial=0)
        fluxes[one, other] = fluxes[other, one] = 1 / resistance[-1]
        committors.append((x, q := resistance / resistance[-1]))
        weights[one] += np.trapezoid(np.exp(-energy(inside)), inside)
        weights[[one, other]] += np.trapezoid(np.exp(-energy(x)) * [1 - q, q], x)
    return fluxes / weights[:, None], weights / weights.sum(), committors[0]


def agrees(entry, truth):
    return abs(entry["value"] - truth) < 4 * entry["stderr"] < truth


def assert_right(run, wells):
    rates, populations, _ = by_quadrature(*wells)
    assert run.trusted, run.warnings
    for i, name in enumerate(NAMES):
        assert agrees(run.result["escape_rates"][name], rates[i].sum())
        assert agrees(run.result["populations"][name], populations[i])
        for j, other in enumerate(NAMES):
            assert i == j or agrees(run.result["rates"][name][other], rates[i, j])
    k = rates
    first_to_second = (k[2].sum() + k[0, 2]) / (k[0].sum() * k[2].sum() - k[0, 2] * k[2, 0])
    assert agrees(run.result["passage_times"][NAMES[0]][NAMES[1]], first_to_second)


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    return parallel_ais.run(ring(*THREE_WELLS), tmp_path_factory.mktemp("ring"), settings=ROUGH)


@pytest.mark.statistical
@pytest.mark.slow(seconds=12)
def test_rates_populations_passage_times_and_committors_are_those_of_quadrature(three):
    assert_right(three, THREE_WELLS)
    result, (x, q) = three.result, by_quadrature(*THREE_WELLS)[2]
    assert {result[key] for key in ("k_ab", "k_ba", "reactive_flux", "free_energy_difference")} == {
        None
    }
    assert result["detailed_balance"] > 1e-4 and not result["basins"]
    assert result["force_calls"]["total"] == sum(
        each.result["force_calls"]["total"] for each in three.states.values()
    )
    loaded = parallel_ais.load(three.path)
    assert loaded.rates == three.rates and np.isnan(loaded.k_ab.value)
    committors = loaded.committors(x[::100, None])
    np.testing.assert_allclose(committors[NAMES[1]], q[::100], atol=0.12)
    assert committors[NAMES[2]].max() < 0.12  # its own run has never been on this side
    with pytest.raises(parallel_ais.InputError, match="Use `committors`"):
        loaded.q([[1.0]])


@pytest.mark.slow(seconds=12)
@pytest.mark.usefixtures("undrawn_figures")
def test_every_command_takes_such_a_run(three, tmp_path, capsys):
    (tmp_path / "x.csv").write_text("x\n0\n")
    assert main(["evaluate", str(three.path), str(tmp_path / "x.csv")]) == 0
    assert capsys.readouterr().out == "x,q_left,q_right one,q_β\n0,1,0,0\n"
    assert main(["status", str(three.path)]) == 0 and "to right one" in capsys.readouterr().out
    assert main(["validate", str(three.path)]) == 2 and "by-state" in capsys.readouterr().err
    assert (
        pool([three.path])[0]["estimates"]["rate left to β"] == three.result["rates"]["left"]["β"]
    )
    assert sum(path.name == "q.pt" for path in parallel_ais.export(three)) == 3
    page = parallel_ais.write_report(three.path).read_text()
    assert "Mean passage times" in page and page.count("<img") == 3
    for each in three.states.values():
        assert "B stands for all of" in (each.path / "report.html").read_text()


def test_a_missed_exit_fails_detailed_balance(three):
    results = {name: copy.deepcopy(each.result) for name, each in three.states.items()}
    results["left"]["parts"]["β"]["share"]["value"] /= 4
    results["left"]["parts"]["β"]["share"]["stderr"] /= 4
    found = combined(three.folder.read_definition(), results, [])
    assert not found["trusted"] and found["warning_codes"] == ["detailed_balance"]


@pytest.mark.thorough
@pytest.mark.slow(seconds=20)
@pytest.mark.usefixtures("undrawn_figures")
def test_one_resume_goes_on_from_any_state_with_the_same_bits(three, tmp_path):
    stopping = Stopping(lambda status: (status["state"], status["phase"]) == (NAMES[1], "estimate"))
    with pytest.raises(parallel_ais.RunStopped, match=f"resume {tmp_path}`"):
        parallel_ais.run(ring(*THREE_WELLS), tmp_path, settings=ROUGH, listener=stopping)
    assert "No answer yet" in parallel_ais.write_report(tmp_path).read_text()
    with pytest.raises(parallel_ais.InputError, match=r"cannot change states\.β\.condition"):
        parallel_ais.resume(tmp_path, settings={"states.β.condition": "abs(x - 4.2) < 0.1"})
    done = call([*on_ranks(2), *PROGRAM, "resume", tmp_path, *flags({"run.wall_time": 999})])
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "result.json").read_text() == (three.path / "result.json").read_text()
    for name in NAMES:
        assert_same_run(RunFolder(tmp_path).from_state(name).path, three.states[name].path)

    longer = parallel_ais.resume(tmp_path, settings={"estimate.relative_error": 0.05})
    assert all(k["stderr"] < 0.05 * k["value"] for k in longer.result["escape_rates"].values())


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=25)
def test_a_basin_that_traps_shots_is_run_as_a_state_and_taken_out_again(tmp_path):
    stopping = Stopping(lambda status: status["state"] == "basin-1")
    with pytest.raises(parallel_ais.RunStopped):
        goal = {"estimate.relative_error": 0.045}  # so that the smallest rate is known to 25%
        parallel_ais.run(ring(*WITH_A_BASIN), tmp_path, settings=goal, listener=stopping)
    run = parallel_ais.resume(tmp_path)
    assert_right(run, WITH_A_BASIN)
    (basin,) = run.result["basins"]
    assert basin["start"][0] == pytest.approx(1.5 * np.pi, abs=0.05)
    in_the_basin = parallel_ais.load(tmp_path).committors(basin["start"])
    assert list(in_the_basin) == list(NAMES)
    assert in_the_basin["left"][0] == pytest.approx(0.5, abs=0.15)


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
def test_a_rate_that_no_shot_has_seen_gets_a_limit_and_a_state_may_absorb(tmp_path):
    states = {
        "start": {"condition": "abs(x) < 0.3", "start": [0]},
        "near": {"condition": "x > 2.9", "absorbing": True},
        "far": {"condition": "x < -2.9", "absorbing": True},
    }
    system = {"kT": 1, "coordinates": ["x"], "potential": "(16 - 8*tanh(3*x))*sin(x)^2"}
    run = parallel_ais.run({"system": system, "states": states}, tmp_path, settings=ROUGH)
    (row,), total = run.result["rates"].values(), run.result["escape_rates"]["start"]
    assert run.trusted and row["near"]["value"] == pytest.approx(total["value"])
    assert row["far"]["value"] == 0 < row["far"]["stderr"] < row["far"]["upper_limit"]
    assert 1e-4 < row["far"]["upper_limit"] / total["value"] < 0.03
    assert run.result["populations"] is None
    assert pool([tmp_path])[0]["estimates"]["rate start to far"] == pytest.approx(row["far"])


@pytest.mark.slow(seconds=5)
def test_the_budget_is_for_all_states_together(tmp_path):
    run = parallel_ais.run(ring(*THREE_WELLS), tmp_path, settings={"run.max_force_calls": 1.5e6})
    assert 1.2e6 < run.result["force_calls"]["total"] < 1.05 * 1.5e6 and not run.trusted
    assert all(warning.startswith("From ") for warning in run.warnings)
    stored = [(tmp_path / name).read_text() for name in ("result.json", "run.json")]
    assert json.loads(stored[0])["rates"].keys() == set(NAMES)
    with pytest.raises(parallel_ais.InputError, match=r"\(3,000\) is shared equally"):
        parallel_ais.resume(tmp_path, settings={"run.max_force_calls": 3000})
    with pytest.raises(parallel_ais.InputError, match="the folder to be replaced"):
        settings = {"network.start_from": tmp_path}
        parallel_ais.run(ring(*THREE_WELLS), tmp_path, settings=settings, overwrite=True)
    assert stored == [(tmp_path / name).read_text() for name in ("result.json", "run.json")]


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=15)
def test_a_calculator_has_several_states_too(tmp_path):
    problem = egg_crate(tmp_path)
    (tmp_path / "site.xyz").write_text("3\n\nAr 0 0 0\nAr 0 0 9\nAr 9 0 0\n")
    problem["molecule"]["fixed"] = [2, 3]  # so that nothing can turn
    problem["states"] = {
        "site": {"structure": tmp_path / "site.xyz", "condition": "x1^2 + y1^2 + z1^2 < 0.06^2"},
        "east": {"condition": "x1 > 0.19", "absorbing": True},
        "elsewhere": {"condition": "x1 < -0.19 or y1^2 > 0.19^2", "absorbing": True},
    }
    run = parallel_ais.run(problem, tmp_path / "run", settings={"estimate.relative_error": 0.1})
    total, (east, _) = counted_escapes(3000), run.rates["site"].values()
    assert run.trusted and agrees(run.result["escape_rates"]["site"], total)
    assert abs(east.value - total / 4) < 4 * east.stderr
    assert parallel_ais.load(run.path, {"molecule.calculator": EggCrate}).rates == run.rates


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"states.β.start": [1.0]}, "states.β.start is outside state β"),
        ({"states.β.condition": "cos(x) < 2"}, "left starts inside β too"),
        ({"states.sink": {"condition": "abs(wrap(x - 4.4)) < 0.1", "absorbing": True}}, "overlap"),
        ({"network.start_from": "nowhere"}, "network.start_from: .* is not a run folder"),
        ({"states.β.condition": "x + < 1"}, r"states\.β\.condition"),
        ({"states.β.condition": lambda x: x[:, 0]}, "must be a formula"),
        ({"states.β.strat": [1.0]}, r"Unknown key 'states\.β\.strat'"),
        ({"states.extra.condition": "x > 5"}, r"'states\.extra\.start' is missing"),
        ({"states.Left.condition": "x > 5"}, "cannot name a state"),
        ({"states.β.max_energy": 3}, "the same max_energy"),
        ({f"states.{name}.absorbing": True for name in NAMES}, "Every state absorbs"),
        ({"system.potential": "x"}, "period"),
    ],
)
def test_what_cannot_work_is_refused_in_the_users_names_and_replaces_nothing(
    settings, complaint, tmp_path
):
    (tmp_path / "run.json").write_text("earlier")
    with pytest.raises(parallel_ais.InputError, match=complaint):
        parallel_ais.run(ring(*THREE_WELLS), tmp_path, settings=settings, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_displacement_is_refused_since_it_would_mean_another_thing_in_each_run(tmp_path):
    settings = {"states.C.condition": "displacement(all) > 1.2", "states.C.absorbing": True}
    with pytest.raises(parallel_ais.InputError, match="cannot tell several states apart"):
        parallel_ais.run(ROOT / "tests/reference/escape/vacancy.toml", tmp_path, settings=settings)
