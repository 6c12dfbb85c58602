"""A run's time on any number of ranks, from its recording on two."""

import math
from collections import Counter
from dataclasses import dataclass

from replay import Events, transfer

PER_BLOCK = "sampling", "swaps", "measuring"
METRIC_PARTS = 4
"""Of the metric's rows, and about as many panels."""
BARRIER_SHARE = 0.5
"""Of the blocks, which are used for the gradient."""
USUAL_TRAINING = 175
"""Iterations."""


def seconds_by_kind(events: Events) -> Counter[tuple[str, str]]:
    """By phase and activity."""
    totals: Counter[tuple[str, str]] = Counter()
    for event in events:
        if event[0] == "work":
            totals[event[1], event[2]] += event[3]
    return totals


@dataclass(frozen=True)
class Model:
    logs: list[Events]
    blocks: int

    def parts(self, ranks: int) -> Counter[tuple[str, str]]:
        """Seconds by phase and part."""
        root, other = map(seconds_by_kind, self.logs)
        parts: Counter[tuple[str, str]] = Counter()
        for (phase, activity), both in (root + other).items():
            if phase != "start-up" and activity in PER_BLOCK:
                parts[phase, "walkers"] += both * math.ceil(self.blocks / ranks) / self.blocks
            elif activity == "gradient":
                parts[phase, activity] += both / min(ranks, BARRIER_SHARE * self.blocks)
            elif activity == "metric":
                parts[phase, activity] += both / min(ranks, METRIC_PARTS)
            elif activity == "shots":
                parts[phase, activity] += both / ranks
            elif activity == "directing":
                parts[phase, activity] += both
            else:
                parts[phase, "start-up" if phase == "start-up" else "root"] += root[phase, activity]
        phase = "start-up"
        for event in self.logs[0] if ranks > 1 else ():
            if event[0] == "work":
                phase = event[1]
            elif event[0] != "receive":
                parts[phase, "network"] += transfer(event[2], ranks)
        return parts

    def seconds(self, ranks: int) -> float:
        return self.parts(ranks).total()

    def iterations(self, phase: str) -> int:
        return sum(event[:3] == ["work", phase, "iteration"] for event in self.logs[0])

    def long_job(self, ranks: int, core_seconds: float, chunks_at_once: int) -> Counter[str]:
        """Seconds by part, with a usual training, and an estimate that takes so long on one core.

        The root's own sums then come once in so many chunks. Its work on shots does not thin out.
        """
        steady = sum(s for (phase, _), s in self.parts(1).items() if phase == "steady")
        stretch = {
            "training": USUAL_TRAINING / self.iterations("training"),
            "steady": core_seconds / steady,
        }
        total: Counter[str] = Counter()
        for (phase, part), seconds in self.parts(ranks).items():
            thinned = phase == "steady" and part == "root"
            total[part] += seconds * stretch.get(phase, 1) / (chunks_at_once if thinned else 1)
        return total
