"""What the root tells all ranks about an iteration's shots, and what each of them reports."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.pairs import Pairs
from parallel_ais.sampling.shots.flight import Course


@dataclass(frozen=True)
class NewPairs:
    """The new two-way pairs. They are numbered block by block."""

    counts: Array
    weights: Array
    """Per block: how many pairs it starts, and the weight of each."""
    chunk: int
    stream: np.uint64
    """With a pair's number, it gives that pair's velocities and noise."""
    coarse_offset: float
    probes: int
    """About how many are wanted of all blocks together."""
    is_first: bool
    """The root then needs the points, to choose how shots are flown."""


@dataclass(frozen=True)
class BoundTest:
    """The probes from which pairs start, to measure the bound's excess."""

    drawn: Array
    """In rising order, among all ranks' probes."""
    firsts: Array
    """Each rank's first probe."""
    noise: float
    """Summed over all probes."""


@dataclass(frozen=True)
class FlightOrders:
    courses: list[Course]
    """For the fine and for the coarse time step."""
    steps: int
    longest_shot: float
    """The steps after which a shot is given up."""
    starts_afresh: bool
    """Any pairs that a rank still holds are then of an estimate that was given up."""
    least_priority: float
    """Of the pairs that may be kept as paths."""
    wants_labels: bool
    test: BoundTest | None


@dataclass(frozen=True)
class Landings:
    """A few numbers for each pair that has landed. The root gets few pairs whole."""

    keys: Array
    places: Array
    rows: Array
    """For the tally."""
    shares: Array
    """Of the flux."""
    counts: dict[str, float]
    """For the ledger."""
    stuck: Array
    """The sums of shots whose q has long been still."""
    lingering: float
    """The steps of those that have been under way for very long."""
    paths: Pairs | None
    labelled: Pairs | None
