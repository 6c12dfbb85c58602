"""A lesson for the network: each rank sums over the frames that it keeps, and the root steps."""

import functools
import operator
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.parallel.seats import Seats
from parallel_ais.parallel.world import World
from parallel_ais.sampling.ladder import Ladder
from parallel_ais.training.from_frames import FrameLoss, LabelLoss, Loss, is_held_out, minimised
from parallel_ais.training.objectives.committor import CommittorObjective

_FRAMES, _WITH_GRADIENTS = 2000, 640
"""About so many frames are used, and so many of them give the gradient of q, which costs more."""


@dataclass(frozen=True)
class Lesson:
    """What all ranks are told."""

    start: Array
    ladder: Ladder
    weight_in_bins: Array
    """Of a frame, with a mean of about 1. If all are 0, no frame gives a gradient."""
    logits_in_bins: Array
    """Of q, as the free energy along the windows' coordinate gives it."""
    frames: int
    """In all seats together."""


@dataclass(frozen=True)
class RootsData:
    labels: Array
    """Each row is a pair's ends in B, and then its start x[d]."""
    earlier_frames: Array
    """Each row is a weight, the logit that its bin had, and then x[d]."""
    descents: Array
    """Rows of the same form, with no weight."""
    free: Array | float
    most_steps: int


@dataclass(frozen=True)
class Learnt:
    weights: Array
    steps: int
    logits: Array
    """Of q, at the start of each label's pair."""


@dataclass(frozen=True)
class Learning:
    world: World
    objective: CommittorObjective
    coordinate: Coordinate
    seats: Seats

    def _part(
        self, lesson: Lesson, x: Array, weights: Array, logits: Array, times: Array
    ) -> FrameLoss:
        """The frames on the flanks count too, or q would hide its rise among them."""
        every = 1 + min(lesson.frames, _FRAMES) // _WITH_GRADIENTS
        progress = self.coordinate.progress(x)
        chosen = (progress > 0) & (progress < 1) & (weights > 0) & (np.arange(len(x)) % every == 0)
        return FrameLoss(self.objective, x.T, weights, logits, chosen, is_held_out(times))

    def _own_parts(self, lesson: Lesson, data: RootsData | None) -> list[FrameLoss]:
        """In the order of the seats, after the root's earlier frames."""
        every, parts = 1 + lesson.frames // _FRAMES, []
        for rows in filter(len, (data.earlier_frames[::every], data.descents) if data else ()):
            weights = rows[:, 0] * lesson.weight_in_bins.any()
            parts.append(self._part(lesson, rows[:, 2:], weights, rows[:, 1], np.arange(len(rows))))
        for seat in self.seats.own.values():
            if len(rows := np.array(seat.frames.rows[::every])):
                bins = lesson.ladder.bins_of(rows[:, 1])
                known = lesson.weight_in_bins[bins], lesson.logits_in_bins[bins]
                parts.append(self._part(lesson, rows[:, 2:], *known, rows[:, 0] // every))
        return parts

    def __call__(self, lesson: Lesson, data: RootsData | None) -> Learnt | None:
        """Only the root has data, and gets an answer."""
        world, model = self.world, self.objective.model
        with world.timing("training"), model.with_weights(lesson.start):
            parts = self._own_parts(lesson, data)
            sizes = world.broadcast(
                sum(world.gather([part.sizes() for part in parts]), np.zeros(3))
            )

            def of_frames(weights: Array | None) -> list[Loss] | None:
                if (weights := world.broadcast(weights)) is None:
                    return None
                model.set_weights(weights)
                return world.gather([part(sizes) for part in parts])

            if data is None:
                while of_frames(None) is not None:
                    pass
                return None
            labels = LabelLoss(self.objective, data.labels[:, 1:].T, data.labels[:, 0])

            def loss(weights: Array) -> Loss:
                return functools.reduce(operator.add, [*(of_frames(weights) or ()), labels()])

            best, steps = minimised(
                loss, lesson.start, data.free, len(data.labels), data.most_steps
            )
            of_frames(None)
            model.set_weights(best)
            return Learnt(best, steps, labels.logits())
