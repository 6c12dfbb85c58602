"""An absorbing B under formulas and Python functions, against quadrature."""

import json
import math

import numpy as np
import pytest
from launching import PROGRAM, ROOT, Stopping, assert_same_run, call, flags, on_ranks
from scipy.integrate import cumulative_trapezoid

import parallel_ais
from parallel_ais.definition.reading import read_definition
from parallel_ais.loop.epochs.begin import first_memory, mover_of
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.outputs.wording import meaning_of_errors
from parallel_ais.sampling.climbs import Climb, climb_on
from parallel_ais.store.reopening import builder_for

ESCAPE = ROOT / "tests" / "reference" / "escape"
TRUTH = json.loads((ESCAPE / "rates.json").read_text())
ROUGH = {"estimate.relative_error": 0.06}


def cubic(potential="x^2/2 - x^3/3", a="x < 0.1", b="x > 2", **system):
    return {
        "system": {"coordinates": ["x"], "beta": 72, "potential": potential, **system},
        "states": {"A": {"condition": a, "start": [0.0]}, "B": {"condition": b, "absorbing": True}},
    }


def assert_right(run, truth):
    assert run.trusted, run.result["warnings"]
    assert abs(run.k_ab.value - truth) < 4 * run.k_ab.stderr


@pytest.fixture(scope="module")
def bottomless(tmp_path_factory):
    return parallel_ais.run(cubic(), tmp_path_factory.mktemp("cubic"))


@pytest.mark.statistical
@pytest.mark.slow(seconds=25)
def test_b_needs_no_start_and_no_bottom_and_leaves_only_k_ab(bottomless):
    assert_right(bottomless, TRUTH["cubic"]["k_ab"])
    result = bottomless.result
    assert "leaves out any bias from the time step" in meaning_of_errors(result)
    assert result["quantities"] == ["k_ab"] and math.isnan(bottomless.k_ba.value)
    assert all(result[key] is None for key in ("k_ba", "reactive_flux", "free_energy_difference"))
    x = np.linspace(0.1, 2, 1901)
    exact = np.cumsum(np.exp(72 * (x**2 / 2 - x**3 / 3)))
    at = np.arange(700, 1001, 50)
    misses = np.abs(bottomless.q(x[at, None]) - exact[at] / exact[-1])
    assert (misses < np.where(at <= 900, 0.05, 0.15)).all()  # q is learnt up to the barrier, x = 1


@pytest.mark.slow(seconds=3)
@pytest.mark.usefixtures("undrawn_figures")
def test_such_a_run_is_reported_opened_and_extended(bottomless):
    assert (
        "k_ba" not in parallel_ais.write_report(bottomless.path).read_text().split("<details>")[0]
    )
    assert parallel_ais.load(bottomless.path).q([[1.0]]) == bottomless.q([[1.0]])
    for path in bottomless.transition_paths()[:20]:
        assert path.x[0, 0] < 0.2 and path.x[-1, 0] > 1.8 and (np.diff(path.time) > 0).all()
    goal = 0.9 * bottomless.k_ab.stderr / bottomless.k_ab.value
    longer = parallel_ais.resume(bottomless.path, settings={"estimate.relative_error": goal})
    assert longer.k_ab.stderr < goal * longer.k_ab.value


@pytest.mark.statistical
@pytest.mark.slow(seconds=10)
@pytest.mark.parametrize("name", ["unbinding", pytest.param("cage-8d", marks=pytest.mark.long)])
def test_every_way_out_counts(name, tmp_path):
    run = parallel_ais.run(ESCAPE / f"{name}.toml", tmp_path, settings=ROUGH)
    assert_right(run, TRUTH[name]["k_ab"])


@pytest.mark.thorough
@pytest.mark.statistical
@pytest.mark.slow(seconds=4)
@pytest.mark.parametrize(
    "problem", [cubic("x^2/2 - x^3/3 + 1e-9*log(2 - x)"), cubic(gradient=False)]
)
def test_the_potential_needs_no_value_in_b_and_no_gradient(problem, tmp_path):
    assert_right(parallel_ais.run(problem, tmp_path, settings=ROUGH), TRUTH["cubic"]["k_ab"])


@pytest.mark.slow(seconds=8)
def test_each_point_that_a_python_potential_gets_is_counted(tmp_path):
    points = []

    def potential(x):
        points.append(len(x))
        return (x**2 / 2 - x**3 / 3)[:, 0]

    run = parallel_ais.run(cubic(potential), tmp_path, settings={"run.max_force_calls": 7e5})
    calls = run.result["force_calls"]
    assert calls["shots"] and calls["total"] == pytest.approx(sum(points), rel=0.01)
    assert sum(points) < 1.05 * 7e5


@pytest.mark.long
@pytest.mark.statistical
@pytest.mark.slow(seconds=20)
def test_an_a_that_holds_growing_droplets_still_gives_one_over_the_lifetime(tmp_path):
    """Counted at A's rim, the rate is 2.3 times that."""
    run = parallel_ais.run(
        ESCAPE / "droplet-ring.toml", tmp_path, settings={"estimate.relative_error": 0.1}
    )
    assert run.trusted and 0.6 < run.k_ab.value / TRUTH["droplet-ring"]["k_ab"] < 1.6


@pytest.mark.statistical
@pytest.mark.slow(seconds=5)
@pytest.mark.parametrize(
    "names", [pytest.param(("A", "B"), marks=pytest.mark.thorough), ("well", "gone")]
)
def test_a_rim_on_the_barrier_gives_the_lifetime_whatever_the_names_and_budgets(names, tmp_path):
    """Counted at the rim, the rate is twice too high."""
    problem, x = (
        cubic("6*(3*x^2 - 2*x^3)", "x < 0.95", "x > 1.8", beta=1),
        np.linspace(-2, 1.8, 9001),
    )
    problem["states"] = dict(zip(names, problem["states"].values(), strict=True))
    energy = 6 * (3 * x**2 - 2 * x**3)
    behind = cumulative_trapezoid(np.exp(-energy), x, initial=0)
    truth = 1 / np.trapezoid(np.exp(energy) * behind * (x > 0), x)
    settings = {"estimate.relative_error": 0.1, "run.max_force_calls": 1.2e6}
    first = parallel_ais.run(problem, tmp_path, settings=settings)
    assert "wide_state" in first.result["warning_codes"]
    for budget in (3e6, "none"):
        run = parallel_ais.resume(tmp_path, settings={"run.max_force_calls": budget})
        value, stderr = run.rates[names[0]][names[1]]
        assert not run.trusted or abs(value - truth) < 4 * stderr
    assert run.trusted


def test_a_built_in_problem_can_be_made_one_way():
    builder = builder_for(read_definition("double-well", {"states.B.absorbing": True}))
    assert builder.problem.b.absorbing and not builder.problem.a.absorbing


def by_quadrature(energy, rim_a, rim_b, floor):
    """Of 1-D diffusion with beta = D = 1: the flux from A's rim to B's, and the weight after A."""
    x = np.linspace(rim_a, rim_b, 4001)
    resistance = cumulative_trapezoid(np.exp(energy(x)), x, initial=0)
    inside = np.linspace(floor, rim_a, 2001)
    after_a = np.trapezoid(np.exp(-energy(x)) * (1 - resistance / resistance[-1]), x)
    return 1 / resistance[-1] / (after_a + np.trapezoid(np.exp(-energy(inside)), inside))


@pytest.mark.statistical
@pytest.mark.slow(seconds=4)
def test_the_way_across_a_periodic_seam_counts(tmp_path):
    problem = cubic("4*cos(2*x)", "abs(x + pi/2) < 0.3", "abs(x - pi/2) < 0.3", beta=1)
    problem["system"]["periodic"], problem["states"]["A"]["start"] = {"x": ["-pi", "pi"]}, [-1.5]
    truth = by_quadrature(lambda x: 4 * np.cos(2 * x), 0.3 - np.pi / 2, np.pi / 2 - 0.3, -np.pi / 2)
    assert_right(parallel_ais.run(problem, tmp_path / "run", settings=ROUGH), truth)
    problem["states"]["A"]["condition"] = lambda x: (x[:, 0] + np.pi / 2).abs() - 0.3
    with pytest.raises(parallel_ais.InputError, match="must have the period"):
        parallel_ais.run(problem, tmp_path / "refused")


@pytest.mark.statistical
@pytest.mark.slow(seconds=4)
def test_a_walker_that_a_hard_core_hurls_away_has_not_found_b():
    problem = cubic("40*(x^-12 - x^-6)", "x < 1.3", "x > 2.5", beta=1, bounds={"x": [0.5, "inf"]})
    problem["states"]["A"]["start"] = [1.1225]
    builder = builder_for(read_definition(problem), find_start=find_start_for_b)
    mover = mover_of(builder, memory := first_memory(builder))
    mover.use(mover.set_up(print))
    mover.seed(int(np.random.default_rng(1).integers(2**60)))
    coordinate = Coordinate(builder.problem, memory.blueprint.margin_sizes)
    fills = [climb_on(Climb(), mover, coordinate, 2000, False).barrier for _ in range(24)]
    assert np.median(fills) > 3  # it is about 4.5, and 1.5 if unstable steps count as arrivals


@pytest.mark.thorough
@pytest.mark.slow(seconds=35)
def test_the_bits_are_the_same_on_three_ranks_and_after_a_stop(tmp_path):
    problem, settings = ESCAPE / "cage-8d.toml", ROUGH | {"sampling.walkers": 64}
    parallel_ais.run(problem, tmp_path / "one", settings=settings)
    with pytest.raises(parallel_ais.RunStopped):
        stopping = Stopping(lambda status: status["phase"] == "estimate")
        parallel_ais.run(problem, tmp_path / "cut", settings=settings, listener=stopping)
    done = call(
        [*on_ranks(3), *PROGRAM, "resume", tmp_path / "cut", *flags({"run.wall_time": 999})]
    )
    assert done.returncode == 0, done.stderr
    assert_same_run(tmp_path / "one", tmp_path / "cut")


@pytest.mark.parametrize("budget", [1e5, 5e5, 1e6])
def test_a_budget_is_kept(budget, tmp_path):
    run = parallel_ais.run(cubic(), tmp_path, settings={"run.max_force_calls": budget})
    assert 0.8 * budget < run.result["force_calls"]["total"] < 1.05 * budget
    assert not run.trusted


@pytest.mark.parametrize(
    ("problem", "settings", "complaint"),
    [
        (cubic(), {"states.A.absorbing": True}, "only B can absorb"),
        (cubic(), {"states.B.absorbing": False, "states.B.start": [2.1]}, "absorbing = true"),
        (cubic("x^2/2 + x^3/3"), {}, "does not confine"),
        (cubic(b="x^2 < -1"), {}, "No point in state B"),
        (cubic(b="x > 0.05"), {}, "overlap"),
        (cubic(), {"estimate.shots": False}, "Only shots can give"),
        (cubic(), {"sampling.step_size": 2}, "does not apply"),
    ],
)
def test_what_cannot_work_is_refused_and_leaves_no_folder(problem, settings, complaint, tmp_path):
    with pytest.raises(parallel_ais.InputError, match=complaint):
        parallel_ais.run(problem, tmp_path / "run", settings=settings)
    assert not (tmp_path / "run").exists()
