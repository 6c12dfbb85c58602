"""One distribution test, which every move passes and deliberately wrong moves fail."""

from dataclasses import dataclass, replace

import numba
import numpy as np
import pytest
from known_systems import X, Y, field, log_windows_by_definition, tilted_windows
from scipy import stats
from scipy.special import expit

from parallel_ais.compiler.field import PythonField
from parallel_ais.compiler.graphs.expression import node
from parallel_ais.movers import streams
from parallel_ais.problems.space import Space
from parallel_ais.sampling import moves
from parallel_ais.sampling.moves.hamiltonian import Hamiltonian
from parallel_ais.sampling.slope_bias import log_bias, slope_bias
from parallel_ais.sampling.walkers import NON_FINITE, Target, Walkers

BETA, WINDOWS = 1.5, tilted_windows([-2, -0.6, 0.5, 2], tilts=0.8)
MOVES = {name: moves.move_class(name)(4) for name in moves.MOVES}
SPACES = {
    "open": Space.unbounded(2),
    "box": Space(np.array([-0.7, -0.3]), np.array([0.9, np.inf]), np.array([False, False])),
    "ring": Space(np.array([-np.pi, -0.3]), np.array([np.pi, 0.4]), np.array([True, False])),
}
FALSE_ALARM = 1e-5
"""Per comparison. There are 72, so right moves fail for under one seed in a thousand."""


def system(name):
    """(V, z) as expressions, and in numpy."""
    if name == "ring":
        return (
            (0.3 * node("cos", X) + Y**2, node("sin", X) + Y),
            lambda x, y: (0.3 * np.cos(x) + y**2, np.sin(x) + y),
        )
    return (
        ((1 - X**2) ** 2 + 2 * (Y - 0.3 * X) ** 2, X + 0.5 * Y),
        lambda x, y: ((1 - x**2) ** 2 + 2 * (y - 0.3 * x) ** 2, x + 0.5 * y),
    )


def evolve(move, target, rounds=150, size=6144):
    walkers = Walkers(3, np.arange(3), np.zeros(3, int), np.full((3, 2, size), 0.1))
    walkers.evaluate_potential(target)
    walkers.evaluate_collective_variable(target)
    for round_ in range(rounds):
        move(walkers, target, np.full((3, 2), 0.4), round_)
    return walkers


def lowest_p_value(move, name, through_python=False):
    (energy, z), exact = system(name)
    fields = [field(energy, 2), field(z, 2)]
    if through_python:
        fields = [PythonField(each, 2) for each in fields]
    space = SPACES[name]
    walkers = evolve(move, Target(fields[0], BETA, space, fields[1], WINDOWS.table()))
    edges = [
        np.linspace(max(a, -4), min(b, 4), 801)
        for a, b in zip(space.lower, space.upper, strict=True)
    ]
    energies, zs = exact(*np.meshgrid(*[(e[1:] + e[:-1]) / 2 for e in edges], indexing="ij"))
    values = []
    for positions, log_window in zip(
        walkers.positions, log_windows_by_definition(WINDOWS, zs), strict=True
    ):
        density = np.exp(log_window - BETA * energies)
        for axis in (0, 1):
            cdf = np.append(0, np.cumsum(density.sum(1 - axis))) / density.sum()
            values.append(
                stats.kstest(np.interp(positions[axis], edges[axis], cdf), "uniform").pvalue
            )
    return min(values)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("move", MOVES)
@pytest.mark.statistical
def test_move_samples_each_window(move, space):
    assert lowest_p_value(MOVES[move], space) > FALSE_ALARM


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.statistical
def test_move_samples_each_window_on_the_batched_path(move):
    assert lowest_p_value(MOVES[move], "open", through_python=True) > FALSE_ALARM


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.statistical
def test_move_samples_the_bias_towards_steep_places(move):
    def p_value(walkers, factor):
        x = np.linspace(-4, 4, 4001)
        density = factor(x) * np.exp(log_windows_by_definition(WINDOWS, x**3)[1] - BETA * x**2)
        cdf = np.cumsum(density) / density.sum()
        return stats.kstest(np.interp(walkers.positions[1, 0], x, cdf), "uniform").pvalue

    bias = slope_bias(np.array([2.0, 1.0]), 1e-2, 1.0, 1.0)
    fields = field(X**2 + Y**2, 2), field(X**3, 2)
    walkers = evolve(
        MOVES[move], Target(fields[0], BETA, SPACES["open"], fields[1], WINDOWS.table(), bias)
    )

    def factor(x):
        return np.sqrt(1 + 2 * (expit(x**3) * expit(-(x**3)) * 3 * x**2) ** 2 / 1e-2)

    assert p_value(walkers, factor) > FALSE_ALARM > p_value(walkers, np.ones_like)
    np.testing.assert_allclose(
        log_bias(walkers.state, bias), np.log(factor(walkers.positions[:, 0])), atol=1e-9
    )


@dataclass
class Wrong:
    change: object

    def __call__(self, walkers, target, step_sizes, round_):
        Hamiltonian(4)(walkers, self.change(target), step_sizes, round_)


def unadjusted_langevin(walkers, target, step_sizes, round_):
    noise = np.random.default_rng(round_).normal(size=walkers.positions.shape)
    for index, x in enumerate(walkers.positions):
        z, slope = target.collective_variable(x)
        pull = (WINDOWS.log_values(z + 1e-6) - WINDOWS.log_values(z))[index] / 1e-6
        force = np.clip(pull * slope - BETA * target.potential(x)[1], -20, 20)
        x += 0.08 * force + 0.4 * noise[index]


@pytest.mark.parametrize(
    "move",
    [
        Wrong(lambda target: replace(target, beta=1.4 * BETA)),
        Wrong(lambda target: replace(target, windows=replace(WINDOWS, tilts=np.zeros(3)).table())),
        unadjusted_langevin,
    ],
)
@pytest.mark.statistical
def test_wrong_moves_fail(move):
    assert lowest_p_value(move, "open") < 1e-6


@pytest.mark.parametrize("move", MOVES)
def test_non_finite_energies_are_rejected_and_counted(move):
    energy = field(X**2 + Y**2 + node("sqrt", X), 2)
    target = Target(energy, BETA, SPACES["open"], field(X, 2), WINDOWS.table())
    walkers = evolve(MOVES[move], target, rounds=20, size=64)
    assert np.isfinite(walkers.state).all() and walkers.positions[:, 0].min() >= 0
    assert walkers.counters[:, NON_FINITE].sum() > 0


def test_windows_match_their_definition():
    z = np.linspace(-30, 30, 601)
    np.testing.assert_allclose(
        WINDOWS.log_values(z), log_windows_by_definition(WINDOWS, z), atol=1e-11
    )


@pytest.mark.statistical
def test_normal_deviates_are_normal_and_streams_independent():
    draw = numba.njit(lambda key, out: streams.fill_normal(key, out))
    a, b = np.empty(200_000), np.empty(200_000)
    draw(streams.key(1, streams.Purpose.MOVE, 0, 0), a)
    draw(streams.key(1, streams.Purpose.MOVE, 0, 1), b)
    assert stats.kstest(a, "norm").pvalue > 1e-3
    for first, second in ((a, b), (a[1:], a[:-1]), (a[:100_000] ** 2, a[100_000:] ** 2)):
        assert abs(np.corrcoef(first, second)[0, 1]) < 0.012


def test_single_precision_deviates_match_the_exact_transform_into_the_tails():
    low = np.unique(np.geomspace(1, 2**31 - 1, 400).astype(np.int64)) - 1
    high = np.random.default_rng(0).integers(2**32, size=len(low))
    transform = numba.njit(lambda bits: streams.to_normal(bits))
    ours = np.array(
        [transform(np.uint64(int(h) << 32 | int(b))) for h, b in zip(high, low, strict=True)]
    )
    exact = np.sqrt(-2 * np.log((low + 0.5) / 2**31)) * np.exp(2j * np.pi * high / 2**32)
    np.testing.assert_allclose(ours @ [1, 1j], exact, atol=5e-5)
