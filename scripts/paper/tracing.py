"""Runs that also record their training: the run folder keeps only the last network."""

import json
import time
from pathlib import Path
from unittest import mock

from common import rms_error

import parallel_ais
from parallel_ais.loop.phases.state import Progress
from parallel_ais.training.objectives.base import OWN_TERMS

_SPACING = 1.1
"""The ratio between the iterations whose networks are kept."""


def traced_run(problem, folder: Path, settings: dict, seed: int, reference: str = "") -> dict:
    """CPU `seconds`, the first integrand's mean at each iteration up to the end of training, and
    against a reference, the RMS `error` and its `curve` in time. An earlier trace is reused."""
    record = folder.with_suffix(".json")
    if record.exists():
        return json.loads(record.read_text())
    means, networks, record_iteration = [], [], Progress.end_iteration

    def watch(progress):
        record_iteration(progress)
        if watch.training:
            means.append(float(progress.plan.means[OWN_TERMS]))
            watch.training = progress.plan.phase in ("warm-up", "training")
            if not watch.training or len(means) >= _SPACING ** len(networks):
                networks.append((time.process_time() - start, progress.plan.weights))

    start, watch.training = time.process_time(), True
    with mock.patch.object(Progress, "end_iteration", watch):
        run = parallel_ais.run(problem, folder, seed=seed, settings=settings, overwrite=True)
    trace = {"seconds": time.process_time() - start, "means": means}
    if reference:
        trace |= {"error": rms_error(run, reference), "curve": []}
        for seconds, weights in networks:
            if len(weights) == len(networks[-1][1]):  # not from before a widening
                with run.objective.model.with_weights(weights):
                    trace["curve"].append((seconds, rms_error(run, reference)))
    record.write_text(json.dumps(trace))
    return trace
