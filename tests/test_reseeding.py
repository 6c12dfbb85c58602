import numpy as np
import pytest
import torch
from reseeding import shift_seeds

from parallel_ais.movers import streams


def draws(shift):
    with pytest.MonkeyPatch.context() as patches, torch.random.fork_rng():
        if shift:
            shift_seeds(shift, patches)
        torch.manual_seed(1)
        return (
            np.random.default_rng(1).random(),
            np.random.default_rng([1, 2]).random(),
            streams.generator(1, streams.Purpose.SETUP).random(),
            streams.key(1, streams.Purpose.MOVE, 0, 0),
            torch.rand(1).item(),
        )


def test_a_shift_moves_every_source_of_random_numbers_repeatably():
    assert all(len(set(source)) == 3 for source in zip(*map(draws, range(3)), strict=True))
    assert draws(1) == draws(1)
