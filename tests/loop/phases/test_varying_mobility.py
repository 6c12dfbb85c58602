"""Whole runs with a diffusion coefficient that depends on the position, against quadrature."""

import numpy as np
import pytest
from known_systems import double_well
from launching import TINY, Stopping, assert_same_run
from scipy.integrate import cumulative_trapezoid
from small_molecules import built

import parallel_ais
from parallel_ais import InputError
from parallel_ais.models.committor import Committor
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.model import Model
from parallel_ais.models.state_distance import StateDistance
from parallel_ais.movers.integrator import Integrator
from parallel_ais.sampling.shots import flight
from parallel_ais.sampling.shots.cores import NO_BASINS

X = np.linspace(-2, 2, 8001)
ENERGY, DIFFUSION = 5 * (1 - X**2) ** 2 + 0.5 * X, np.exp(1.2 * np.sin(2 * X + 1))
"""In kT. D is three times as large in B as in A, and seven times on the barrier."""


def quadrature():
    density = np.exp(-ENERGY) / np.trapezoid(np.exp(-ENERGY), X)
    resistance = cumulative_trapezoid((np.abs(X) < 0.9) / (DIFFUSION * density), X, initial=0)
    flux, q = 1 / resistance[-1], resistance / resistance[-1]
    after_b = np.trapezoid(density * q, X)
    return q, {
        "k_ab": flux / (1 - after_b),
        "k_ba": flux / after_b,
        "free_energy_difference": np.log(1 / after_b - 1),
        "duration": np.trapezoid(density * q * (1 - q), X) / flux,
    }


def tabulated(folder):
    """In a unit of energy in which kT is 2."""
    rows = np.column_stack([X, 2 * ENERGY, DIFFUSION])[::100]
    np.savetxt(path := folder / "profile.dat", rows, header="x F D")
    problem = double_well(0.5)
    problem["system"] |= {"potential": f"table('{path}', x)", "mobility": "D/kT"}
    return problem | {"parameters": {"D": f"table('{path}:D', x)"}}


def assert_near(found, exact, systematic=0.01):
    value, stderr = found.values() if isinstance(found, dict) else found
    assert value == pytest.approx(exact, abs=4 * stderr + systematic * abs(exact))


@pytest.mark.statistical
@pytest.mark.slow(seconds=6)
def test_all_that_a_user_reads_is_that_of_the_true_system(tmp_path):
    run = parallel_ais.run(
        tabulated(tmp_path), tmp_path / "run", settings={"estimate.relative_error": 0.02}
    )
    q, exact = quadrature()
    assert run.trusted and run.k_ab.stderr < 0.021 * run.k_ab.value
    for name in ("k_ab", "k_ba", "free_energy_difference"):
        assert_near(run.estimate(name), exact[name])
    assert_near(run.result["mechanism"]["duration"], exact["duration"], 0.04)
    np.testing.assert_allclose(run.q(X[::50]), q[::50], atol=0.03)
    x, weight = run.samples["x"][:, 0], run.samples["weight"]
    np.testing.assert_allclose(run.samples["energy"], 2 * np.interp(x, X, ENERGY), atol=0.01)
    assert weight @ x == pytest.approx(np.average(X, weights=np.exp(-ENERGY)), abs=0.1)
    assert parallel_ais.validate(run.path, configurations=20, shots=50)["passed"]


@pytest.mark.statistical
def test_shots_count_the_true_time_until_they_arrive(tmp_path):
    """Those times correct the states' shares. The exact mean is that of Green's function."""
    problem, count = built(tabulated(tmp_path), True), 4000
    network = Perceptron(1, [], "tanh", True)
    model = Model(problem.features, np.zeros(1), np.ones(1), network, np.ones(1))
    committor = Committor(model, *(StateDistance(s.region, [0.3], 1) for s in problem.basins))
    integrator, rng = Integrator.of_length(problem, 0.04), np.random.default_rng(0)
    shots = flight.new_shots(np.zeros((count, 1)), rng.normal(size=(count, 1)), 2)
    course = flight.Course(integrator.time_step, 2, NO_BASINS, 1.0)
    flight.fly(
        integrator, committor, course, shots, rng.integers(2**63, size=count, dtype="u8"), 10**6
    )
    q, exact = quadrature()
    density = np.exp(-ENERGY) / np.trapezoid(np.exp(-ENERGY), X)
    flux, here = exact["k_ba"] * np.trapezoid(density * q, X), np.interp(0, X, q)
    mean = np.trapezoid(density * np.minimum(q, here) * (1 - np.maximum(q, here)), X) / flux
    times = shots[:, flight.TIMES : flight.TIMES + 2].sum(1)
    assert_near((times.mean(), times.std() / count**0.5), mean, 0.02)


@pytest.mark.statistical
@pytest.mark.slow(seconds=6)
@pytest.mark.parametrize("names", ["AB", pytest.param("LR", marks=pytest.mark.thorough)])
def test_in_epochs_with_an_absorbing_state_and_among_named_ones(names, tmp_path):
    problem = tabulated(tmp_path)
    problem["states"] = dict(zip(names, problem["states"].values(), strict=True))
    settings = {"estimate.relative_error": 0.04}
    settings |= {"states.B.absorbing": True} if "B" in names else {}
    run, exact = parallel_ais.run(problem, tmp_path / "run", settings=settings), quadrature()[1]
    assert run.trusted
    assert_near(run.rates[names[0]][names[1]], exact["k_ab"], 0.02)
    if run.states:
        assert_near(run.rates["R"]["L"], exact["k_ba"], 0.02)
        assert_near(run.states["L"].result["mechanism"]["duration"], exact["duration"], 0.05)


@pytest.mark.slow(seconds=3)
def test_a_python_potential_counts_its_calls_and_a_changed_table_is_noticed(tmp_path):
    problem, calls = tabulated(tmp_path), []
    problem["system"]["potential"] = lambda x: calls.append(len(x)) or 10 * (1 - x[:, 0] ** 2) ** 2
    x, potential = X[None, 1000:7000:500], built(problem, True).potential
    before = potential.field.calls
    change = potential.drive(x)[0] - 10 * (1 - x[0] ** 2) ** 2
    expected = -2 * np.log(DIFFUSION[1000:7000:500] / DIFFUSION[2000])
    np.testing.assert_allclose(change, expected, atol=1e-6)
    assert potential.field.calls - before == calls[-1] == x.size

    run = parallel_ais.run(tabulated(tmp_path), tmp_path / "run", settings=TINY)
    np.savetxt(tmp_path / "profile.dat", np.c_[X, 2 * ENERGY, DIFFUSION**2][::100], header="x F D")
    with pytest.raises(InputError, match="no longer gives the values"):
        parallel_ais.load(run.path)


@pytest.mark.slow(seconds=3)
@pytest.mark.parametrize("absorbing", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_stopped_run_goes_on_to_the_same_bits(absorbing, tmp_path, monkeypatch):
    monkeypatch.setattr("parallel_ais.outputs.journal.STATUS_SECONDS", 0)
    problem, whole, halves = tabulated(tmp_path), tmp_path / "whole", tmp_path / "halves"
    in_epochs = {"states.B.absorbing": True, "estimate.relative_error": 0.15, "sampling.heat": 1}
    settings = in_epochs if absorbing else TINY
    parallel_ais.run(problem, whole, settings=settings)
    listener = Stopping(lambda status: status["phase"] == "estimate")
    with pytest.raises(parallel_ais.RunStopped):
        parallel_ais.run(problem, halves, settings=settings, listener=listener)
    parallel_ais.resume(halves)
    assert_same_run(whole, halves)
    if absorbing:
        assert len(parallel_ais.validate(whole, levels=[0.3], shots=20)["levels"]) == 1


def test_coordinates_may_differ_by_a_constant_factor():
    problem = double_well(2) | {"parameters": {"f": "1 + x^2"}}
    problem["system"] |= {"coordinates": ["x", "y"], "mobility": ["f/kT", "3*f"]}
    for state in problem["states"].values():
        state["start"] += [0]
    dynamics = built(problem).dynamics
    assert dynamics.mobility.tolist() == [4, 6] and dynamics.factor(np.c_[[3.0, 1]]) == [5]
    for mobility in (["f", 1], ["f", "f^2"], {"x": "f"}):
        with pytest.raises(InputError, match="one factor that all coordinates share"):
            built(problem, **{"system.mobility": mobility})


@pytest.mark.parametrize(
    ("mobility", "settings", "message"),
    [
        ("x", {}, "positive and finite, but is -1 at states.A.start"),
        ("1.3 + x", {}, r"not positive and finite at \(x = -1\.3"),
        ("1 + step(x - 0.1)", {}, r"jumps by a factor of 2 at \(x = 0\.1"),
        ("exp(x)", {"dynamics.kind": "langevin", "dynamics.friction": 1}, "Only overdamped"),
        ("exp(x)", {"objective.kind": "penalty"}, "needs a constant system.mobility"),
        (
            "exp(x)",
            {"system.periodic.x": [-2, 2], "system.potential": "cos(pi*x)"}
            | {"states.A.condition": "cos(pi*x/2 + pi/2) > 0.9"}
            | {"states.B.condition": "cos(pi*x/2 - pi/2) > 0.9"},
            "does not have the period",
        ),
    ],
)
def test_a_faulty_mobility_is_refused(mobility, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        parallel_ais.run(
            double_well(3), tmp_path, settings=settings | {"system.mobility": mobility}
        )
