import numpy as np
import pytest

from parallel_ais.parallel.tasks import deal


@pytest.mark.parametrize("ranks", [1, 3, 16])
def test_uneven_tasks_are_dealt_evenly(ranks):
    costs = np.random.default_rng(ranks).exponential(size=100)
    hands = deal(costs.tolist(), ranks)
    assert sorted(task for hand in hands for task in hand) == list(range(100))
    assert max(costs[hand].sum() for hand in hands) < 1.05 * max(costs.sum() / ranks, costs.max())
