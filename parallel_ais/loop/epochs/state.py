"""A run in epochs remembers only these fields. store/schema.py gives them their names on disk."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.time_blocks import Tally
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.loop.epochs.landscape import Landscape
from parallel_ais.loop.epochs.placement import shares_of_shots
from parallel_ais.loop.history import Phase
from parallel_ais.models.coordinate import Barrier
from parallel_ais.movers.contract import Steps
from parallel_ais.movers.trials import Trial
from parallel_ais.parallel.seats import Seat
from parallel_ais.sampling.climbs import Climb, new_climbs
from parallel_ais.sampling.frames import Store
from parallel_ais.sampling.ladder import Ladder
from parallel_ais.sampling.two_way import Batch


@dataclass(frozen=True)
class Guide:
    """A guide is the network that the windows follow."""

    weights: Array
    barrier: Barrier
    """This is the barrier as it lay along the states' own function."""
    scale: float
    """z is multiplied by this to make the windows' coordinate: see models/coordinate.py."""


@dataclass(frozen=True)
class Epoch:
    first_round: int
    last_round: int
    """Both count the tally's rounds, and `last_round` is the first that lies beyond the epoch."""
    batches: Array
    """Each window starts this many batches of pairs in the epoch. The shape is (windows,)."""


@dataclass
class Estimate:
    """An estimate lasts for as long as its ladder does."""

    ladder: Ladder
    tally: Tally
    epoch: Epoch
    settling: int
    """The walkers still need this many rounds to forget how they were seated."""
    first_call: int
    """The run had made this many force calls when the estimate began."""
    waiting: list[Batch] = field(default_factory=list)
    """These batches count only once all of them have landed, since the short ones land first."""


@dataclass
class Memory:
    """The memory holds what only the root knows."""

    blueprint: Blueprint
    hidden: tuple[int, ...]
    weights: Array
    """These are the weights of the best network so far."""
    has_given_weights: bool = False
    """This says whether the weights began as those of another run."""
    phase: Phase = "warm-up"
    turn: int = 0
    """This many tasks are done. With the seed, the number keys all random numbers."""
    steps: Steps | None = None
    """These are None until the set-up has measured them."""
    trials: list[Trial] = field(default_factory=list)
    """These trials of an engine's set-up are still to be made."""
    cold_steps: Steps | None = None
    """The run goes back to these steps after the hot rehearsal. Outside it, they are None."""
    guide: Guide | None = None
    climbs: list[Climb] = field(default_factory=list)
    climbers: int = 1
    """This many blocks share the hills of each climb."""
    veterans: Array | None = None
    """These walkers from the last coordinate's barrier wait while the new one is being climbed."""
    landscape: Landscape | None = None
    barrier: Barrier | None = None
    estimate: Estimate | None = None
    ladders: int = 0
    """This many ladders have been placed on the present coordinate."""
    labels: Store = field(default_factory=Store)
    """Each row is a pair's coordinate number, its level, its ends in B, and its start x[d].

    The number is negative in the rehearsal, which shows the exits, but not what q is."""
    earlier_frames: Store = field(default_factory=Store)
    """These frames are from earlier ladders. Each row is a weight, a logit of q, and then x[d]."""
    descents: Store = field(default_factory=Store)
    """These frames are from late in shots. Each row is -1 or 1 for an end in A or B, then x[d]."""
    coordinates: int = 0
    """The run has climbed anew this many times."""
    guides: int = 0
    """The windows have taken up a new network this many times."""
    trapped: Store = field(default_factory=Store)
    """Each row is the position x[d] of a shot that has flown for very long, at one look at it."""
    trap_is_known: bool = False
    """This says whether enough trapped shots have been seen to show the basin that holds them."""
    labels_at_last_lesson: int = 0
    training_steps: int = 0
    network_is_final: bool = False
    """If this is true, the network may have been exported, so a longer estimate must keep it."""
    walker_steps: int = 0
    estimate_steps: int = 0
    estimate_seconds: float = 0.0
    relative_error: float = math.nan
    calls_left: float = math.nan
    waiting_for: list[str] = field(default_factory=list)
    """These are the codes of the checks that hold up a run which has met its goal."""
    history: list[list[float]] = field(default_factory=list)
    force_calls: dict[str, int] = field(default_factory=dict)
    failed_calls: int = 0
    last_failure: str = ""
    notes: list[str] = field(default_factory=list)
    seats: list[Seat] = field(default_factory=list)
    """Only a checkpoint has the seats here. While the run goes on, the ranks hold them."""

    @property
    def calls(self) -> int:
        return sum(self.force_calls.values())

    def own_labels(self, dimension: int) -> tuple[Array, Array]:
        """Return all labels, with shape (n, 3 + d), and a mask of the present coordinate's."""
        labels = self.labels.table(3 + dimension)
        return labels, np.abs(labels[:, 0]) == self.coordinates

    def shares_of_shots(self, is_searching: bool = False) -> Array:
        """Return each window's share of the new pairs, on the present ladder."""
        estimate = self.estimate
        assert estimate is not None and self.barrier is not None
        return shares_of_shots(estimate.ladder, self.barrier, estimate.tally.pairs, is_searching)

    @property
    def height(self) -> float:
        """Return the height of the barrier along the windows' coordinate, in kT."""
        assert self.landscape is not None and self.barrier is not None
        before = self.landscape.free_energy[self.landscape.levels <= self.barrier.centre]
        return float(before.max(initial=-np.inf) - before.min(initial=np.inf))

    def climb_anew(self, warmth: float = 1.0) -> None:
        """Drop the estimate, to climb along another coordinate or at another temperature."""
        self.phase, self.climbs, self.estimate = "warm-up", new_climbs(self.climbers), None
        self.coordinates, self.labels_at_last_lesson = self.coordinates + 1, 0
        cold = self.cold_steps or self.steps
        assert cold is not None
        self.steps, self.cold_steps = replace(cold, warmth=warmth), cold if warmth > 1 else None
        self.relative_error = self.calls_left = math.nan

    def outline(self) -> "Memory":
        """Return the part of the memory that ranks other than the root need."""
        return Memory(self.blueprint, self.hidden, self.weights)

    def reopen(self) -> None:
        """Let a finished run go on. A network that was good for a verdict may be in use."""
        self.network_is_final |= self.calls_left == 0
        self.phase = "estimate" if self.estimate else "warm-up"
