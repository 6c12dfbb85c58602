"""A lesson for the network: each rank sums over the frames that it keeps, and the root steps."""

import functools
import operator
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.loop.epochs.tube import Tube
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.parallel.seats import Seats
from parallel_ais.parallel.world import World
from parallel_ais.sampling.ladder import Ladder
from parallel_ais.training.frame_losses import (
    BoundLoss,
    GradientLoss,
    LabelLoss,
    Loss,
    Part,
    TubeLoss,
    is_held_out,
)
from parallel_ais.training.from_frames import Freedom, minimised
from parallel_ais.training.objectives.committor import CommittorObjective

_FRAMES, _WITH_GRADIENTS = 2000, 640
"""About so many frames are used, and so many of them give the gradient of q, which costs more."""
_RUNS = 48
"""The estimate's time is cut into so many parts, of which whole runs are held out."""


@dataclass(frozen=True)
class Lesson:
    """What all ranks are told."""

    start: Array
    ladder: Ladder
    weight_in_bins: Array
    """Of a frame, with a mean of about 1. If all are 0, no frame gives a gradient."""
    logits_in_bins: Array
    """Of q, as the free energy along the windows' coordinate gives it."""
    log_odds_in_bins: Array
    weight_of_the_tube: float
    """See `Tube`."""
    frames: int
    """In all seats together."""
    rounds: int


@dataclass(frozen=True)
class RootsData:
    labels: Array
    """Each row is a pair's ends in B, and then its start x[d]."""
    is_own: Array
    """Which of them were shot from the present ladder's coordinate."""
    earlier_frames: Array
    """Each row is a weight, the logit that its bin had, and then x[d]."""
    descents: Array
    """Rows of the same form, with no weight."""
    tube: Tube
    freedom: Freedom
    most_steps: int


@dataclass(frozen=True)
class Learnt:
    weights: Array
    steps: int
    logits: Array
    """Of q, at the start of each label's pair."""
    gain_on_the_tube: float
    """How much better than the coordinate it tells held-out paths from the windows' frames."""


@dataclass(frozen=True)
class Learning:
    world: World
    objective: CommittorObjective
    coordinate: Coordinate
    seats: Seats

    def _of_frames(self, lesson: Lesson, rows: Array, times: Array) -> Iterator[Part]:
        """Each row is a weight, a logit, and then x[d]."""
        (weights, logits), x = rows[:, :2].T, rows[:, 2:]
        yield BoundLoss(self.objective, x.T, logits)
        every = 1 + min(lesson.frames, _FRAMES) // _WITH_GRADIENTS
        progress, is_due = self.coordinate.progress(x), np.arange(len(x)) % every == 0
        chosen = (progress > 0) & (progress < 1) & (weights > 0) & is_due
        if lesson.weight_in_bins.any() and chosen.any():
            held_out = is_held_out(times[chosen])
            yield GradientLoss(self.objective, x[chosen].T, weights[chosen], held_out)

    def _own_parts(self, lesson: Lesson, data: RootsData | None) -> Iterator[Part]:
        """In the order of the seats, after what only the root has."""
        every, of_tube = 1 + lesson.frames // _FRAMES, lesson.weight_of_the_tube
        for rows in filter(len, (data.earlier_frames[::every], data.descents) if data else ()):
            yield from self._of_frames(lesson, rows, np.arange(len(rows)))
        if data and of_tube:
            tube = data.tube
            log_odds = lesson.log_odds_in_bins[tube.bins]
            yield TubeLoss(
                self.objective, tube.x.T, log_odds, tube.times, tube.held_out, True, of_tube
            )
        for seat in self.seats.own.values():
            if len(rows := np.array(seat.frames.rows[::every])):
                bins, times, x = (
                    lesson.ladder.bins_of(rows[:, 1]),
                    _RUNS * rows[:, 0] // lesson.rounds,
                    rows[:, 2:],
                )
                known = lesson.weight_in_bins[bins], lesson.logits_in_bins[bins]
                yield from self._of_frames(lesson, np.column_stack([*known, x]), times)
                if of_tube:
                    log_odds, masses = lesson.log_odds_in_bins[bins], np.ones(len(x))
                    held_out = is_held_out(times)
                    yield TubeLoss(self.objective, x.T, log_odds, masses, held_out, False, of_tube)

    def _sizes(self, parts: list[Part]) -> dict[str, Array]:
        """Of each kind, over all ranks. A size of 0 becomes infinite, and so drops its part."""
        sizes: dict[str, Array] = defaultdict(lambda: np.zeros(2))
        for kind, own in self.world.gather([(part.kind, part.sizes()) for part in parts]):
            sizes[kind] += own
        return self.world.broadcast({k: np.where(s > 0, s, np.inf) for k, s in sizes.items()})

    def __call__(self, lesson: Lesson, data: RootsData | None) -> Learnt | None:
        """Only the root has data, and gets an answer."""
        world, model = self.world, self.objective.model
        with world.timing("training"), model.with_weights(lesson.start):
            parts = list(self._own_parts(lesson, data))
            sizes = self._sizes(parts)

            def of_parts(weights: Array | None) -> list[Loss] | None:
                if (weights := world.broadcast(weights)) is None:
                    return None
                model.set_weights(weights)
                return world.gather([part(sizes[part.kind]) for part in parts])

            if data is None:
                while of_parts(None) is not None:
                    pass
                return None
            labels = LabelLoss(self.objective, data.labels[:, 1:].T, data.labels[:, 0], data.is_own)

            def loss(weights: Array) -> Loss:
                return functools.reduce(operator.add, [*(of_parts(weights) or ()), labels()])

            best, steps = minimised(
                loss, lesson.start, data.freedom, len(data.labels), data.most_steps
            )
            gain = data.tube.loss_by_level - loss(best).of_the_tube
            of_parts(None)
            return Learnt(best, steps, labels.logits(), gain * lesson.weight_of_the_tube)
