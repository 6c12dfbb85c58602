"""estimate.time counts the estimate alone."""

from types import SimpleNamespace

import numpy as np

from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.loop.phases.stages import estimate
from parallel_ais.loop.phases.state import Plan, Progress
from parallel_ais.parallel.world import World


def test_a_second_training_is_not_charged_to_the_estimate(monkeypatch):
    clock = iter([10.0, 11.0, 500.0, 502.0])
    monkeypatch.setattr(estimate, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    progress = Progress(Plan("estimate", None, (), None, None, 4, 8, False), None)
    phases = SimpleNamespace(choices=SimpleNamespace(walkers=4, most_chunks_at_once=1))
    shots = SimpleNamespace(with_room=lambda tally: tally)
    stage = estimate.Estimate(World(None), progress, phases, shots, None, 1, None)
    chunk = SimpleNamespace(tally=np.zeros((2, 1, 1)), counters=np.zeros((2, 1)), last_samples=None)
    stage.add(chunk), stage.add(chunk)
    assert progress.estimate_seconds == 1
    progress.accumulator, progress.estimate_seconds = Accumulator(), 0.0  # it has trained again
    stage.add(chunk), stage.add(chunk)
    assert progress.estimate_seconds == 2
