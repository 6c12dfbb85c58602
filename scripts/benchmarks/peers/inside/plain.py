"""Count transitions in plain dynamics with the peer's engine, and write them to counted.json.

It shows how much of the peer's miss is due to the time step, and whether path sampling pays at all.
"""

import json
import math
import time
from pathlib import Path
from typing import Any

import numpy as np
from engine import Engine


def count(job: dict[str, Any]) -> dict[str, float]:
    engine = Engine(job)
    phase = np.array([job["start"], np.zeros(len(job["start"]))])

    def time_to_leave(low: float, high: float) -> float:
        before = engine.steps
        while True:
            last = engine.advance(phase, low, high) - 1
            phase[:] = engine.frames[last]
            if not low <= engine.orders[last] <= high:
                return (engine.steps - before) * job["time_step"]

    time_to_leave(-math.inf, job["interfaces"][-1])  # compiles, and forgets the start
    steps, began, waits = engine.steps, time.process_time(), []
    while time.process_time() - began < job["plain_seconds"]:
        time_to_leave(job["interfaces"][0], math.inf)
        waits.append(time_to_leave(-math.inf, job["interfaces"][-1]))
    return {
        "rate": 1 / np.mean(waits),
        "relative_error": np.std(waits) / np.mean(waits) / math.sqrt(len(waits)),
        "steps": engine.steps - steps,
        "seconds": time.process_time() - began,
    }


if __name__ == "__main__":
    Path("counted.json").write_text(json.dumps(count(json.loads(Path("job.json").read_text()))))
