"""Routes and the sample of reactive pairs, on made-up paths."""

from types import SimpleNamespace

import numpy as np
import pytest

from parallel_ais.estimation.pairs import Pairs, Reservoir
from parallel_ais.estimation.routes import NO_ROUTE, find_routes
from parallel_ais.estimation.transition_paths import TransitionPath
from parallel_ais.outputs.mechanism import summary, with_routes
from parallel_ais.sampling.shots.cores import NO_BASINS

pytestmark = pytest.mark.statistical
Q = np.array([0.0, 0.4, 0.6, 1.0])


def through(points, weights):
    return [
        TransitionPath(np.tile(point, (4, 1)), Q, Q, weight, (0, 1))
        for point, weight in zip(points, weights, strict=True)
    ]


def test_one_skewed_cloud_is_one_route():
    rng = np.random.default_rng(1)
    paths = through(rng.gamma(3, size=(2000, 30)), rng.exponential(size=2000))
    assert not find_routes(paths, lambda x: x, 0.5)[0].any()


def test_three_routes_show_beside_wider_noise_and_come_largest_first():
    rng = np.random.default_rng(2)
    truth, points = rng.choice(3, 1500, p=[0.6, 0.3, 0.1]), 5 * rng.normal(size=(1500, 20))
    points[:, :2] = np.array([[0, 0], [4, 0], [0, 4]])[truth] + 0.5 * rng.normal(size=(1500, 2))
    found = find_routes(through(points, rng.uniform(0.5, 2, 1500)), lambda x: x, 0.5)[0]
    assert np.mean(found == truth) > 0.98


def test_a_path_takes_the_route_of_its_net_crossing():
    rng = np.random.default_rng(3)
    paths = through(
        np.repeat([[0.0], [9.0]], [300, 200], 0) + rng.normal(size=(500, 1)), np.ones(500)
    )
    q, x = np.array([0, 0.6, 0.6, 0.4, 1]), np.array([[9.0], [9], [0], [0], [0]])
    paths += [
        TransitionPath(x, q, q, 1.0, (0, 1)),
        TransitionPath(x[:2], Q[:2], Q[:2], 1.0, (0, 1)),
    ]
    assert find_routes(paths, lambda x: x, 0.5)[0][-2:].tolist() == [1, NO_ROUTE]


def test_the_reservoir_stands_for_all_pairs():
    rng, kept, truth = np.random.default_rng(4), None, np.zeros(2)
    for _ in range(40):
        heavy = rng.random(1000) < 0.1
        shares = rng.exponential(size=1000) * np.where(heavy, 9, 1)
        blank = np.zeros(1000, dtype=int)
        keys = rng.integers(2**64, size=(1000, 2), dtype=np.uint64)
        pairs = Pairs(blank, blank, keys, blank, shares, heavy, blank, np.zeros((1000, 0)))
        if kept:  # as the ranks do, before they send any
            pairs = pairs[Reservoir.priorities_of(pairs, shares) > kept.threshold]
        kept = Reservoir.merged(kept, pairs, pairs.weights, 2000)
        truth += np.bincount(heavy, shares)
    assert len(kept.pairs) == 2000 and np.array_equal(kept.pairs.weights, kept.shares)
    assert np.bincount(kept.pairs.predicted, kept.weights) == pytest.approx(truth, rel=0.13)


def test_paths_from_the_same_walkers_count_once_in_a_routes_error():
    def error(group_of):
        ends = np.array([[0.0], [1.0]])
        paths = [
            TransitionPath(ends, ends[:, 0], ends[:, 0], 1.0, (0, 1), i // 50 % 2, group_of(i))
            for i in range(800)
        ]
        return summary(paths, NO_BASINS)["routes"][0]["share"]["stderr"]

    assert error(lambda i: i // 50) == pytest.approx(0.5 / 15**0.5)
    assert error(lambda i: i % 5) == error(lambda i: -1) == pytest.approx(0.5 / 800**0.5)


@pytest.mark.parametrize("apart, least, most", [(3.6, 0.95, 2.5), (9.0, 0.65, 1.7)])
def test_a_routes_error_covers_the_scatter_also_across_a_shallow_valley(apart, least, most):
    rng, shares = np.random.default_rng(5), []
    model = SimpleNamespace(descriptors=lambda x: x)
    for _ in range(30):
        points = rng.normal(size=(1500, 1)) + apart * (rng.random((1500, 1)) < 0.45)
        paths = with_routes(through(points, rng.uniform(0.5, 2, 1500)), model, NO_BASINS)
        routes = summary(paths, NO_BASINS)["routes"]
        shares += [route["share"] for route in routes if route["crossing"][0] > apart / 2]
    values, errors = np.transpose([[share["value"], share["stderr"]] for share in shares])
    assert len(values) > 20 and least < errors.mean() / values.std() < most
