"""In a lesson for the network, each rank sums over the frames that it keeps, and the root steps."""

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
"""A lesson uses about _FRAMES frames. Only _WITH_GRADIENTS give q's gradient, which costs more."""
_RUNS = 48
"""The estimate's time is cut into this many parts, and whole runs of parts are held out."""


@dataclass(frozen=True)
class Lesson:
    """The root tells all ranks this much about a lesson. Arrays `in_bins` have shape (bins,)."""

    start: Array
    ladder: Ladder
    weight_in_bins: Array
    """A frame has its bin's weight, about 1 on average. If all are 0, no frame gives a gradient."""
    logits_in_bins: Array
    """These are logit q, as the free energy along the windows' coordinate gives it."""
    log_odds_in_bins: Array
    weight_of_the_tube: float
    """`Tube` explains both the log odds and the weight."""
    frames: int
    """All seats together hold about this many frames."""
    rounds: int


@dataclass(frozen=True)
class RootsData:
    labels: Array
    """Each row has the number of a pair's ends in B, and then its start x[d]."""
    is_own: Array
    """This marks the labels that were shot under the present coordinate."""
    earlier_frames: Array
    """Each row is a weight, the logit that its bin had, and then x[d]."""
    descents: Array
    """Frames late in shots have rows of the same form, with a weight of 0."""
    tube: Tube
    freedom: Freedom
    most_steps: int


@dataclass(frozen=True)
class Learnt:
    weights: Array
    steps: int
    logits: Array
    """These are logit q at the start of each label's pair."""
    gain_on_the_tube: float
    """The network beats the coordinate by this at telling held-out paths from windows' frames."""


@dataclass(frozen=True)
class Learning:
    world: World
    objective: CommittorObjective
    coordinate: Coordinate
    seats: Seats

    def _of_frames(self, lesson: Lesson, rows: Array, times: Array) -> Iterator[Part]:
        """Yield the losses on these frames. Each row is a weight, a logit, and then x[d]."""
        (weights, logits), x = rows[:, :2].T, rows[:, 2:]
        yield BoundLoss(self.objective, x.T, logits)
        every = 1 + min(lesson.frames, _FRAMES) // _WITH_GRADIENTS
        progress, is_due = self.coordinate.progress(x), np.arange(len(x)) % every == 0
        chosen = (progress > 0) & (progress < 1) & (weights > 0) & is_due
        if lesson.weight_in_bins.any() and chosen.any():
            held_out = is_held_out(times[chosen])
            yield GradientLoss(self.objective, x[chosen].T, weights[chosen], held_out)

    def _own_parts(self, lesson: Lesson, data: RootsData | None) -> Iterator[Part]:
        """Yield this rank's parts of the loss: the root's own first, and then seat by seat."""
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
        """Sum each kind's sizes over all ranks. A size of 0 becomes infinite, to drop its part."""
        sizes: dict[str, Array] = defaultdict(lambda: np.zeros(2))
        for kind, own in self.world.gather([(part.kind, part.sizes()) for part in parts]):
            sizes[kind] += own
        return self.world.broadcast({k: np.where(s > 0, s, np.inf) for k, s in sizes.items()})

    def __call__(self, lesson: Lesson, data: RootsData | None) -> Learnt | None:
        """Train the network on all ranks. Only the root passes data, and only it gets an answer."""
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
