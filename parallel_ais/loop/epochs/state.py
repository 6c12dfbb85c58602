"""All that a run in epochs remembers. store/schema.py gives these fields their names on disk."""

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
    """The network that the windows follow."""

    weights: Array
    barrier: Barrier
    """Along the states' own function."""
    scale: float
    """On z: see models/coordinate.py."""


@dataclass(frozen=True)
class Epoch:
    first_round: int
    last_round: int
    """Of the tally, and one beyond the epoch."""
    batches: Array
    """Of pairs, that start in it, by window."""


@dataclass
class Estimate:
    """It lasts for as long as the ladder does."""

    ladder: Ladder
    tally: Tally
    epoch: Epoch
    settling: int
    """The rounds that walkers still need to forget how they were seated."""
    first_call: int
    """The run's force calls before it."""
    waiting: list[Batch] = field(default_factory=list)
    """They count once all of them have landed, since the short ones land first."""


@dataclass
class Memory:
    """What only the root knows."""

    blueprint: Blueprint
    hidden: tuple[int, ...]
    weights: Array
    """Of the best network so far."""
    has_given_weights: bool = False
    """Whether they began as those of another run."""
    phase: Phase = "warm-up"
    turn: int = 0
    """The number of tasks done. With the seed, it keys all random numbers."""
    steps: Steps | None = None
    """None until the set-up has measured them."""
    trials: list[Trial] = field(default_factory=list)
    """What is left of an engine's set-up."""
    cold_steps: Steps | None = None
    """Those to go back to, after the hot rehearsal."""
    guide: Guide | None = None
    climbs: list[Climb] = field(default_factory=list)
    climbers: int = 1
    """That share the hills of each climb."""
    veterans: Array | None = None
    """The walkers from the last coordinate's barrier, while the new one is being climbed."""
    landscape: Landscape | None = None
    barrier: Barrier | None = None
    estimate: Estimate | None = None
    ladders: int = 0
    """How many have been placed on this coordinate."""
    labels: Store = field(default_factory=Store)
    """Each row is a pair's coordinate number, its level, its ends in B, and its start x[d].

    The number is negative in the rehearsal, which shows the exits, but not what q is."""
    earlier_frames: Store = field(default_factory=Store)
    """Those of earlier ladders. Each row is a weight, a logit of q, and then x[d]."""
    descents: Store = field(default_factory=Store)
    """Frames late in shots. Each row is -1 or 1 for an end in A or in B, and then x[d]."""
    coordinates: int = 0
    """How often the run has climbed anew."""
    guides: int = 0
    """How often that was because the windows took up a new network."""
    trapped: Store = field(default_factory=Store)
    """x[d] of shots that have flown for very long, each time that they are looked at."""
    trap_is_known: bool = False
    """Whether so many have been seen that they show the basin which holds them."""
    labels_at_last_lesson: int = 0
    training_steps: int = 0
    network_is_final: bool = False
    """Whether it may have been exported, so that a longer estimate must keep it."""
    walker_steps: int = 0
    estimate_steps: int = 0
    estimate_seconds: float = 0.0
    relative_error: float = math.nan
    calls_left: float = math.nan
    waiting_for: list[str] = field(default_factory=list)
    """The codes of the checks that hold up a run which has met its goal."""
    history: list[list[float]] = field(default_factory=list)
    force_calls: dict[str, int] = field(default_factory=dict)
    failed_calls: int = 0
    last_failure: str = ""
    notes: list[str] = field(default_factory=list)
    seats: list[Seat] = field(default_factory=list)
    """In a checkpoint only. While the run goes on, the ranks hold them."""

    @property
    def calls(self) -> int:
        return sum(self.force_calls.values())

    def own_labels(self, dimension: int) -> tuple[Array, Array]:
        """All labels, and which of them were shot under the present coordinate."""
        labels = self.labels.table(3 + dimension)
        return labels, np.abs(labels[:, 0]) == self.coordinates

    def shares_of_shots(self, is_searching: bool = False) -> Array:
        """By window of the present ladder."""
        estimate = self.estimate
        assert estimate is not None and self.barrier is not None
        return shares_of_shots(estimate.ladder, self.barrier, estimate.tally.pairs, is_searching)

    @property
    def height(self) -> float:
        """Of the barrier along the windows' coordinate, in kT."""
        assert self.landscape is not None and self.barrier is not None
        before = self.landscape.free_energy[self.landscape.levels <= self.barrier.centre]
        return float(before.max(initial=-np.inf) - before.min(initial=np.inf))

    def climb_anew(self, warmth: float = 1.0) -> None:
        """Along another coordinate, or at another temperature."""
        self.phase, self.climbs, self.estimate = "warm-up", new_climbs(self.climbers), None
        self.coordinates, self.labels_at_last_lesson = self.coordinates + 1, 0
        cold = self.cold_steps or self.steps
        assert cold is not None
        self.steps, self.cold_steps = replace(cold, warmth=warmth), cold if warmth > 1 else None
        self.relative_error = self.calls_left = math.nan

    def outline(self) -> "Memory":
        """What ranks other than the root need of it."""
        return Memory(self.blueprint, self.hidden, self.weights)

    def reopen(self) -> None:
        """A finished run is to go on. A network that was good for a verdict may be in use."""
        self.network_is_final |= self.calls_left == 0
        self.phase = "estimate" if self.estimate else "warm-up"
