"""A run's time on any number of ranks, from its recording on two."""

import math
import pickle
import timeit
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from replay import Events, transfer
from scipy.stats import theilslopes

from parallel_ais.compiler.field import LANES
from parallel_ais.estimation.accumulator import Accumulator
from parallel_ais.training import metric

PER_BLOCK = "sampling", "swaps", "measuring"
METRIC_PARTS = 4
"""Of the metric's rows, and about as many panels."""
BARRIER_SHARE = 0.5
"""Of the blocks, which are used for the gradient."""
USUAL_TRAINING = 175
"""Iterations."""
SETTLING = 8
"""Iterations of the estimate in which shots are calibrated. The rest are its steady part."""


@dataclass
class Iteration:
    """What one rank did in it. Start-up counts as one."""

    phase: str
    rounds: int = 0
    seconds: Counter[str] = field(default_factory=Counter)
    messages: list[tuple[str, int]] = field(default_factory=list)
    """Each with the activity that sent it, and its bytes."""
    longest_flight: float = 0.0
    steps_flown: float = 0.0
    pairs_landed: int = 0
    gathers: int = 0

    @property
    def on_blocks(self) -> float:
        return sum(self.seconds[activity] for activity in PER_BLOCK)


def iterations_of(events: Events) -> list[Iteration]:
    found, activity = [Iteration("start-up")], ""
    for kind, *details in events:
        last = found[-1]
        if kind == "iteration":
            found.append(Iteration(*details))
        elif kind == "work":
            last.seconds[activity := details[1]] += details[2]
        elif kind == "flight":
            last.longest_flight = max(last.longest_flight, details[0])
            last.steps_flown += details[1]
        elif kind == "landed":
            last.pairs_landed += details[0]
        elif kind != "receive":
            last.gathers += kind == "to"
            last.messages.append((activity, details[1]))
    return found


def overhead_per_round(pair: list[Events]) -> float:
    """From a run with one block on each of two ranks: the time that its swaps take."""
    usual = [each for each in iterations_of(pair[1]) if each.phase == "equilibration"]
    return float(np.median([each.seconds["swaps"] / each.rounds for each in usual]))


def directing_per_pair(pair: list[Events]) -> float:
    """From a run with large batches of short shots: what each pair costs the root."""
    usual = [each for each in iterations_of(pair[0]) if each.phase == "estimate"][SETTLING:]
    pairs, seconds = np.transpose(
        [(each.pairs_landed, each.seconds["directing"]) for each in usual]
    )
    return float(theilslopes(seconds, pairs).slope)


def unpacking() -> float:
    """The time to unpickle one rank's part of a gather: a few small arrays."""
    part = pickle.dumps([tuple(np.zeros(8) for _ in range(4))], protocol=5)
    return min(timeit.repeat(lambda: pickle.loads(part), number=100)) / 100


@dataclass(frozen=True)
class Model:
    logs: list[Events]
    windows: int
    blocks: int
    weights: int
    overhead: float
    """Of a round, however few blocks a rank has."""
    per_pair: float
    per_part: float
    """The root's time for a pair of shots, and for each rank in a gather."""

    @cached_property
    def _iterations(self) -> list[tuple[Iteration, Iteration]]:
        return list(zip(*map(iterations_of, self.logs), strict=True))

    def _parts(self, root: Iteration, other: Iteration, ranks: int) -> Counter[str]:
        both, held = root.seconds + other.seconds, math.ceil(self.blocks / ranks)
        if root.phase == "start-up":
            return Counter({"start-up": root.seconds.total()})
        on_blocks, parts = root.on_blocks + other.on_blocks, Counter[str]()
        if root is self._iterations[1][0]:  # every rank then compiles and loads its kernels
            usual = sum(each.on_blocks for each in self._iterations[2])
            parts["start-up"], on_blocks = max(on_blocks - usual, 0) / 2, usual
        parts["walkers"] = (
            on_blocks * held / self.blocks + (ranks > 1) * root.rounds * self.overhead
        )
        parts["gradient"] = both["gradient"] / min(ranks, BARRIER_SHARE * self.blocks)
        parts["metric"] = both["metric"] / min(ranks, METRIC_PARTS)
        # On each rank, at each of two time steps, lanes idle for about half of the longest flight.
        longest = LANES * max(root.longest_flight, other.longest_flight)
        idle = both["flying"] * longest / (root.steps_flown + other.steps_flown + 2 * longest or 1)
        parts["shots"], parts["idle lanes"] = (both["flying"] - 2 * idle) / ranks, idle
        parts["directing"] = root.seconds["directing"]
        shared = *PER_BLOCK, "gradient", "metric", "flying", "directing"
        parts["root"] = sum(s for activity, s in root.seconds.items() if activity not in shared)
        parts["root"] += root.gathers * max(ranks - 2, 0) * self.per_part
        for activity, size in root.messages if ranks > 1 else ():
            if activity == "swaps":  # to either side, and of no more blocks than the rank holds
                parts["walkers"] += 2 * transfer(size * min(held * self.windows / self.blocks, 1))
            else:
                parts["directing" if activity == "directing" else "root"] += transfer(size, ranks)
        return parts

    def parts(self, ranks: int) -> Counter[str]:
        """Seconds by part, for the run that was recorded."""
        return sum((self._parts(*each, ranks) for each in self._iterations), Counter())

    def long_job(self, ranks: int, core_seconds: float, chunks_at_once: int) -> Counter[str]:
        """The same with a usual training, and an estimate that takes so long on one core."""
        total = self.parts(ranks)
        training = [
            self._parts(*each, ranks) for each in self._iterations if each[0].phase == "training"
        ]
        for part in ("walkers", "gradient", "root"):
            usual = np.median([each[part] for each in training])
            total[part] += usual * (USUAL_TRAINING - len(training))
        updates = [each["metric"] for each in training if each["metric"]]
        due = sum(metric.is_due({"count": step}, self.weights) for step in range(USUAL_TRAINING))
        total["metric"] += np.median(updates) * (due - len(updates))
        estimate = [each for each in self._iterations if each[0].phase == "estimate"]
        unjudged = [self._parts(*each, ranks) for each in estimate[: SETTLING - 1]]
        estimate = estimate[SETTLING:-1]  # the last only lands what is under way
        alone, shared = ([self._parts(*each, n) for each in estimate] for n in (1, ranks))

        def steady(parts: list[Counter[str]], name: str) -> float:
            """A median, since checkpoints and reviews do not come with every report."""
            return float(np.median([each[name] for each in parts]))

        chunks = core_seconds / (steady(alone, "walkers") + steady(alone, "shots"))
        reports, judged = _reports(chunks, chunks_at_once)
        pairs = np.mean([root.pairs_landed for root, _ in estimate])
        for part in ("walkers", "shots"):
            total[part] += chunks * steady(shared, part)
        for part in ("idle lanes", "directing"):
            total[part] += reports * steady(shared, part)
        total["root"] += judged * steady(shared, "root")
        total["root"] += (reports - judged) * steady(unjudged, "root")
        total["directing"] += (chunks - reports) * pairs * self.per_pair
        return total


def _reports(chunks: float, most_at_once: int) -> tuple[int, int]:
    """How often the ranks report to the root in so many chunks, and how often it judges them."""
    sums, count, judged = Accumulator(), 0, 0
    while sums.chunks < chunks:
        sums.add(np.zeros(1), np.zeros(1), None, 0, sums.next_batch(most_at_once))
        count, judged = count + 1, judged + sums.can_be_judged
    return count, judged
