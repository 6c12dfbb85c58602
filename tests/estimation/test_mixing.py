"""Which walkers count as stuck, on made-up visits to the basin."""

import numpy as np
import pytest

from parallel_ais.estimation.mixing import Mixing
from parallel_ais.estimation.time_blocks import Tally


def after(rounds, stay_from):
    """200 walkers come down about every 50 rounds. Some stop doing so, from the given rounds on."""
    rng, visits = np.random.default_rng(1), np.full(200, -np.inf)
    until = np.append(stay_from, np.full(200 - len(stay_from), np.inf))
    tally = Tally(25, None, None, None, None, np.zeros(2), np.full(200, np.inf))
    for round_ in range(rounds):
        come_down = (rng.random(200) < 1 / 50) & (round_ < until)
        visits, tally.arrivals[0] = (
            np.where(come_down, round_, visits),
            tally.arrivals[0] + come_down.sum(),
        )
        tally.add_round(np.ones((1, 8, 3)), visits)
    return Mixing(tally, is_closed=True)


@pytest.mark.statistical
def test_walkers_that_mix_are_waited_for_and_then_none_is_stuck():
    early, late = after(100, []), after(1500, [])
    assert early.stuck_walkers > 10 and not early.is_stuck_for_good
    assert 100 < early.rounds_to_renew < 300
    assert not (late.stuck_walkers or late.rounds_to_renew)


@pytest.mark.statistical
@pytest.mark.parametrize("stay_from", [[0], [400, 500, 600]])
def test_one_that_never_comes_down_or_a_few_that_fall_into_a_hole_are_stuck_for_good(stay_from):
    mixing = after(1500, stay_from)
    assert mixing.stuck_walkers == len(stay_from) and mixing.is_stuck_for_good
    assert mixing.round_trips > 100
