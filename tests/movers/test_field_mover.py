"""Blocks of walkers and shots under a formula, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from parallel_ais.definition.reading import read_definition
from parallel_ais.loop.epochs.begin import first_memory, mover_of
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.models.coordinate import IN_B, Coordinate
from parallel_ais.movers.contract import Bias, Outcome, Steps
from parallel_ais.movers.integrator import Integrator
from parallel_ais.movers.shots import END, FRAMES, STEPS, record_frame, recorded_frames
from parallel_ais.movers.step_length import Q_PER_STEP
from parallel_ais.sampling.climbs import GRID, Climb, climb_on
from parallel_ais.store.reopening import builder_for

EDGES = np.linspace(-1, 2, 301)


def prepared(potential, settings=(), **system):
    """The states' own function is x."""
    document = {
        "system": {"coordinates": ["x", "y"], "beta": 2, "potential": potential, **system},
        "states": {
            "A": {"condition": "x < 0", "start": [-0.1, 0]},
            "B": {"condition": "x > 1", "absorbing": True},
        },
    }
    builder = builder_for(read_definition(document, settings), find_start=find_start_for_b)
    memory = first_memory(builder)
    mover = mover_of(builder, memory)
    mover.seed(int(np.random.default_rng(1).integers(2**60)))
    return mover, Coordinate(builder.problem, memory.blueprint.margin_sizes), builder, memory


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("with_a_network", [False, True])
def test_a_window_is_sampled_exactly_up_to_its_ceiling(has_gradient, with_a_network):
    mover, coordinate, builder, memory = prepared("2*x^2 + 5*(y - x)^2", gradient=has_gradient)
    if with_a_network:
        weights = memory.weights + 0.1 * np.random.default_rng(2).normal(size=len(memory.weights))
        model = builder(memory.blueprint, memory.hidden, weights).model
        coordinate.follow(model.field, 0.25)
    mover.use(Steps(0.1, 1e-3, 4))
    bias = Bias(EDGES, -10 * (EDGES - 0.9) ** 2)
    walkers, seen, outcomes = mover.first_walkers(coordinate), [], 0
    for _ in range(600):
        moved = mover.advance(walkers, coordinate, bias, 24, 0.8)
        walkers, outcomes = moved.walkers, outcomes + moved.outcomes
        seen.append(walkers[:, :3])
    levels, x, y = np.vstack(seen[50:]).T
    grid = np.reshape(np.meshgrid(np.arange(-0.495, 1, 0.01), np.arange(-1.5, 2, 0.05)), (2, -1))
    exact = np.array([coordinate.at(point)[0] for point in grid.T])
    odds = np.exp(-4 * grid[0] ** 2 - 10 * (grid[1] - grid[0]) ** 2 - 10 * (exact - 0.9) ** 2)
    for found, truth in (
        (levels, exact),
        (y, grid[1]),
        ((y - x) ** 2, np.diff(grid, axis=0)[0] ** 2),
    ):
        assert found.mean() == pytest.approx(np.average(truth, weights=odds * (exact < 0.8)), 0.06)
    assert levels.max() <= 0.8 and outcomes[Outcome.AT_THE_CEILING] > 100
    assert np.allclose(levels[:99], [coordinate.at(p)[0] for p in np.c_[x, y][:99]], atol=1e-5)


@pytest.mark.statistical
@pytest.mark.slow(seconds=8)
def test_free_shots_end_and_last_as_diffusion_does():
    """From x they reach B with the chance x, after a mean time of x (1 - x) / (2 D)."""
    mover, coordinate, *_ = prepared("y^2", bounds={"x": [-0.5, 1.5]})
    mover.use(Steps(0.1, 2e-3))
    walkers = np.tile(mover.first_walkers(coordinate), (500, 1))
    walkers[:, :2] = 0.3
    shots, seen = mover.launch(walkers), 0
    while not shots[:, END].all():
        seen += mover.fly(shots, coordinate, 20, EDGES, np.zeros((0, FRAMES, 2))).sum()
    assert np.mean(shots[:, END] == IN_B) == pytest.approx(0.3, abs=0.012)
    assert shots[:, STEPS].mean() * 2e-3 == pytest.approx(0.21, 0.035)
    assert seen == ((shots[:, STEPS] - 1) // mover.workload.steps_per_look).sum()


@pytest.mark.statistical
def test_only_a_step_into_b_arrives_where_the_energy_is_undefined():
    """V ends on B's rim, and at a wall along the whole way. Shots that hit the wall go on."""
    mover, coordinate, *_ = prepared("y^2 + 1e-9*log((1 - x)*(0.05 - y))", bounds={"x": [-1, 2]})
    mover.use(Steps(0.1, 2e-3))
    walkers = np.tile(mover.first_walkers(coordinate), (200, 1))
    walkers[:, :2] = 0.7
    shots = mover.launch(walkers)
    mover.fly(shots, coordinate, 10_000, EDGES, np.zeros((0, FRAMES, 2)))
    assert np.mean(shots[:, END] == IN_B) == pytest.approx(0.7, abs=0.025)


@pytest.mark.statistical
@pytest.mark.parametrize(("heat", "share"), [(4, 0.73), (1, 0)])
def test_hot_companions_give_a_valley_behind_a_ridge_its_share(heat, share):
    """The ridge is 16 kT high, and the far valley is lower by about 1 kT."""
    potential = "2*x^2 + 8*((y - 1)^2 - 1)^2 - y/4"
    mover, coordinate, *_ = prepared(potential, {"sampling.heat": heat})
    mover.use(Steps(0.06, 1e-3, heat))
    walkers, far = mover.first_walkers(coordinate), []
    for _ in range(4000):
        walkers = mover.advance(walkers, coordinate, Bias(EDGES, 0 * EDGES), 24, 1.0).walkers
        far.append(walkers[:, 2] > 1)
    assert np.mean(far[400:]) == pytest.approx(share, abs=0.09)


def test_python_functions_move_walkers_and_shots_as_formulas_do():
    def outcome(potential, condition):
        settings = {"sampling.walkers": 32, "states.A.condition": condition}
        mover, coordinate, *_ = prepared(potential, settings)
        mover.use(Steps(0.1, 5e-3, 4))
        walkers, bias = mover.first_walkers(coordinate), Bias(EDGES, -20 * (EDGES - 0.6) ** 2)
        for _ in range(3):
            walkers = mover.advance(walkers, coordinate, bias, 24, 1.0).walkers
        shots = mover.launch(walkers)
        seen = mover.fly(shots, coordinate, 30, EDGES, np.zeros((0, FRAMES, 2)))
        assert len(set(shots[:, END])) > 1
        return np.concatenate([walkers, shots, seen], None)

    in_python = outcome(lambda x: x[:, 0] ** 2 + 3 * x[:, 1] ** 2, lambda x: x[:, 0])
    np.testing.assert_allclose(in_python, outcome("x^2 + 3*y^2", "x < 0"), atol=1e-7)


@pytest.mark.parametrize("steps", [1, 4, 5, 128, 129, 133, 257, 1000, 4097])
def test_a_recording_has_evenly_spaced_frames_and_the_last_one(steps):
    frames = np.zeros((FRAMES, 1))
    for look in range(1, (steps - 1) // 4 + 1):
        record_frame(frames, look, np.array([4.0 * look]))
    times, x = recorded_frames(np.array([IN_B, steps, 0, 0, steps]), frames, 4).T
    assert np.array_equal(times, x) and times[-1] == steps and len(set(np.diff(times[:-1]))) < 2
    assert len(times) > min(steps // 4, FRAMES // 2)


@pytest.mark.statistical
@pytest.mark.slow(seconds=4)
def test_the_pace_undoes_what_a_long_step_takes_from_the_flux():
    """The step is twice as long as a run's. Without its pace the flux would be 7% too low."""
    mover, coordinate, builder, _ = prepared(
        "3*cos(2*pi*(x - 0.5)) + y^2", bounds={"x": [-0.5, 1.5]}
    )
    x = np.linspace(0, 1, 1001)
    uphill = np.exp(6 * np.cos(2 * np.pi * (x - 0.5)))
    steepness = uphill.max() / np.trapezoid(uphill, x)
    integrator = Integrator.of_length(builder.problem, Q_PER_STEP / steepness)
    mover.use(steps := Steps(0.1, integrator.time_step, pace=integrator.pace(steepness)))
    width, count = 0.1, 60_000
    starts = np.random.default_rng(3).normal(0.5, width, count)
    walkers = np.column_stack([starts, starts, 0 * starts])

    def window(x):
        """Over the Boltzmann factor, so that its samples are normal."""
        bell = np.exp(-((x - 0.5) ** 2) / (2 * width**2)) / (np.sqrt(2 * np.pi) * width)
        return bell * np.exp(6 * np.cos(2 * np.pi * (x - 0.5)))

    edges, shots = np.linspace(0, 1, 101), mover.launch(walkers)
    mover.workload = replace(mover.workload, steps_per_look=1)
    seen = mover.fly(shots, coordinate, 10_000, edges, np.zeros((0, FRAMES, 2)))
    looks = (seen[::2] + seen[1::2]) @ window(edges[1:] - 0.005) + window(starts)
    is_reactive = shots[::2, END] != shots[1::2, END]
    flux = np.mean(is_reactive / (2 * looks * steps.time_covered))
    assert flux == pytest.approx(0.5 / np.trapezoid(uphill, x), 0.03)


@pytest.mark.statistical
def test_a_block_climbs_to_b_and_back_and_its_hills_mirror_both_basins():
    mover, coordinate, *_ = prepared("6*((x - 0.5)^2/0.36 - 1)^2 + 5*y^2")
    mover.use(Steps(0.02, 1e-3))
    climbs = [climb_on(Climb(), mover, coordinate, 5000, returns=True) for _ in range(5)]
    heights = np.array([np.interp([-0.1, 0.5, 1.1], GRID, climb.heights) for climb in climbs])
    assert all(climb.is_over for climb in climbs) and len(np.unique(heights[:, 0])) == 5
    # The first of many climbers spills over a few kT before a basin of 12 kT is full, and now and
    # then far sooner.
    in_a, _, in_b = np.median(heights - heights[:, [1]], axis=0)
    assert 4 < in_a < 13 and 4 < in_b < 13
