"""The teacher is the root's part in learning. It prepares each lesson, and keeps the result."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.assessment import Assessment
from parallel_ais.loop.epochs.begin import first_weights, unseen_inputs
from parallel_ais.loop.epochs.learning import Lesson, RootsData
from parallel_ais.loop.epochs.payoff import has_useless_shots
from parallel_ais.loop.epochs.stages import most_frames
from parallel_ais.loop.epochs.state import Guide, Memory
from parallel_ais.loop.epochs.tube import Tube
from parallel_ais.loop.objective_builder import ObjectiveBuilder
from parallel_ais.models.coordinate import Barrier, Coordinate, scale_for
from parallel_ais.movers.contract import LEVEL, position_of
from parallel_ais.parallel.seats import Seat
from parallel_ais.training.frame_losses import SLACK
from parallel_ais.training.from_frames import Freedom

_MOST_STEPS = 300
"""A lesson takes at most this many steps. The held-out data nearly always end it sooner."""
_DECIDED = 4.5
"""A frame late in a shot is given this |logit q|. Beyond a closed ladder's wall nothing else is
known, and a z that came down again there would open a hole for the walkers."""
_LEVEL = Barrier(0.5, 2.0)


def weight_in_bins(found: Assessment) -> Array:
    """Return the weight of one frame in each bin, such that the mean over all frames is about 1."""
    return np.asarray(found.weights.per_sample * found.counts.sum())


@dataclass(frozen=True)
class Teacher:
    memory: Memory
    builder: ObjectiveBuilder
    copies: int
    """A walker's row holds this many copies of the system: 2 with a companion, or else 1."""

    @property
    def may_teach(self) -> bool:
        return self.builder.settings.training.iterations != 0 and not self.memory.network_is_final

    @property
    def has_something_to_offer(self) -> bool:
        """A given network that may not be trained can still be tried, if it is fit to lead."""
        memory = self.memory
        is_untried = memory.has_given_weights and memory.guide is None
        return self.may_teach or (
            is_untried and np.all(memory.weights * self._freedom().free == memory.weights).item()
        )

    @property
    def _line(self) -> Barrier:
        barrier = self.memory.guide.barrier if self.memory.guide else self.memory.barrier
        assert barrier is not None
        return barrier

    def follow_the_barrier(self) -> None:
        """A network that has learnt nothing yet is the states' own function, with q = 1/2 there."""
        memory = self.memory
        if not (memory.training_steps or memory.has_given_weights or memory.network_is_final):
            memory.weights = first_weights(
                self.builder, memory.blueprint, memory.hidden, self._line
            )

    def _freedom(self) -> Freedom:
        blueprint = self.memory.blueprint
        network = self.builder.network(blueprint, self.memory.hidden)
        return Freedom.of(network, unseen_inputs(self.builder.problem, blueprint))

    def lesson(
        self, found: Assessment, coordinate: Coordinate, is_last: bool
    ) -> tuple[Lesson, RootsData]:
        """A coordinate whose shots are useless would mislead, so the network then starts level."""
        memory, tally, d = self.memory, found.tally, self.builder.problem.dimension
        frames = min(tally.rounds * tally.walkers * found.ladder.count, most_frames(d))
        frames += len(memory.earlier_frames.rows)
        start, weights = memory.weights, np.nan_to_num(weight_in_bins(found))
        freedom = self._freedom()
        if has_useless_shots(found) and not (memory.has_given_weights or memory.guide):
            start = first_weights(self.builder, memory.blueprint, memory.hidden, _LEVEL)
        logits = self._logits_in_bins(found)
        tube = Tube.of(found, coordinate, weights, logits, d)
        # Gradients would push the rise of q out beyond a closed ladder's wall, where no frame is.
        weights = weights * (has_useless_shots(found) or not found.ladder.is_closed)
        by_bin = weights, logits, tube.log_odds_in_bins
        lesson = Lesson(
            start * freedom.free, found.ladder, *by_bin, tube.weight, frames, tally.rounds
        )
        return lesson, self._data(tube, freedom, coordinate, is_last)

    def _logits_in_bins(self, found: Assessment) -> Array:
        """Return logit q by bin, or 0 beyond a closed ladder's barrier, where nothing is known."""
        memory, levels = self.memory, found.ladder.middles
        assert memory.landscape is not None and memory.barrier is not None
        logits = memory.landscape.logits(levels, memory.barrier.centre)
        return np.minimum(logits, 0.0) if found.ladder.is_closed else logits

    def _data(
        self, tube: Tube, freedom: Freedom, coordinate: Coordinate, is_last: bool
    ) -> RootsData:
        """The last lesson gives q itself, so it goes without the rehearsal's labels, and without
        frames of shots that have lingered near the barrier."""
        memory, d = self.memory, self.builder.problem.dimension
        (labels, is_own), earlier = memory.own_labels(d), memory.earlier_frames.table(2 + d)
        used = (labels[:, 0] >= 0) | (not is_last)
        ends, x = np.hsplit(memory.descents.table(1 + d), [1])
        if is_last and len(x):
            assert memory.barrier is not None
            is_sure = ends[:, 0] * memory.barrier.logit(coordinate.levels(x)) > _DECIDED - SLACK
            ends, x = ends[is_sure], x[is_sure]
        most_steps = (self.builder.settings.training.iterations or _MOST_STEPS) * self.may_teach
        return RootsData(
            labels[used, 2:],
            is_own[used],
            earlier,
            np.hstack([0 * ends, _DECIDED * ends, x]),
            tube,
            freedom,
            most_steps,
        )

    def keep(self, weights: Array, steps: int) -> None:
        self.memory.weights = weights
        self.memory.training_steps += steps

    def keep_walkers(self, seats: list[Seat], found: Assessment, coordinate: Coordinate) -> None:
        """Keep the walkers of the window that most shots started from, since climbs on the new
        coordinate may miss their exits."""
        window = np.bincount(found.tally.pairs.window, minlength=1).argmax()
        walkers = np.split(np.vstack([seat.walkers for seat in seats]), found.ladder.count)[window]
        for copy in np.hsplit(walkers, self.copies):
            copy[:, LEVEL] = coordinate.levels(position_of(copy, self.builder.problem.dimension))
        self.memory.veterans = walkers

    def keep_frames(self, seats: list[Seat], found: Assessment) -> None:
        """Keep the frames of a ladder that is given up, each with its weight under that ladder."""
        most = most_frames(self.builder.problem.dimension) // 2
        known = np.column_stack([weight_in_bins(found), self._logits_in_bins(found)])
        frames = sorted((row for seat in seats for row in seat.frames.rows), key=lambda row: row[0])
        for frame in frames if found.connected else ():
            row = np.append(known[found.ladder.bins_of(frame[1])], frame[2:])
            self.memory.earlier_frames.offer(row, most)

    def hand_over(self) -> None:
        """The windows are to follow the network. The way over the barrier is then climbed anew."""
        memory = self.memory
        memory.guide = Guide(memory.weights, self._line, scale_for(memory.height))
        memory.guides += 1
        memory.climb_anew()
