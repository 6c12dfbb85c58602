"""The root and the ranks exchange these orders and reports about an iteration's shots."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.pairs import Pairs
from parallel_ais.sampling.shots.flight import Course


@dataclass(frozen=True)
class NewPairs:
    """This order starts new two-way pairs, which are numbered block by block."""

    counts: Array
    weights: Array
    """Each block starts `counts` pairs, each with its entry of `weights`. Both are (blocks,)."""
    chunk: int
    stream: np.uint64
    """With a pair's number, this key gives that pair's velocities and noise."""
    coarse_offset: float
    probes: int
    """All blocks together are to draw about this many probes."""
    is_first: bool
    """For the first pairs the root needs the starting points, to choose how shots are flown."""


@dataclass(frozen=True)
class BoundTest:
    """This order names the probes from which pairs start, to measure the bound's excess."""

    drawn: Array
    """These index the probes of all ranks together, in rising order."""
    firsts: Array
    """These are the indices at which each rank's probes begin."""
    noise: float
    """This is the sum of all probes' noise."""


@dataclass(frozen=True)
class FlightOrders:
    courses: list[Course]
    """These are the courses for the fine and for the coarse time step."""
    steps: int
    longest_shot: float
    """A shot is abandoned after this many steps."""
    starts_afresh: bool
    """If this is true, any pairs that a rank still holds belong to an abandoned estimate."""
    least_priority: float
    """Only a pair with a higher priority than this may be kept as a path."""
    wants_labels: bool
    guesses: bool
    test: BoundTest | None


@dataclass(frozen=True)
class Landings:
    """A rank reports a few numbers for each pair that has landed. The root gets few pairs whole."""

    keys: Array
    places: Array
    """These are each pair's chunk, window and group, with shape (pairs, 3)."""
    rows: Array
    """Each pair adds one of these rows to the tally's columns for shots."""
    shares: Array
    """Each pair adds about this much to the flux, up to a common factor."""
    counts: dict[str, float]
    """These counts are added to the ledger."""
    stuck: Array
    """Each row has the sums of a shot whose q has long been still."""
    lingering: float
    """The shots that have been under way for very long have taken this many steps."""
    paths: Pairs | None
    labelled: Pairs | None
