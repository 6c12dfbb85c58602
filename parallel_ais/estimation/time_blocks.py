"""An estimate of a run in epochs is counted in blocks of time, which give its error bars.

With one walker in a window there are no independent groups to compare. So each block is left out
in turn, which gives its pull on the result, and the pulls of neighbouring blocks are allowed to be
correlated for as long as the data show that they are.

Many walkers in a window do form such groups. Walker i of one window swaps only with walker i of the
next, so those form a chain that meets no other. The chains' scatter shows a motion that is too slow
to show in time, such as walkers filling an exit through a bottleneck.
"""

from dataclasses import dataclass, field

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.crossings import Landed
from parallel_ais.sampling.frames import Store
from parallel_ais.sampling.ladder import Ladder
from parallel_ais.sampling.two_way import Batch

_MOST_BLOCKS = 64
"""At so many blocks, neighbours are merged, so a long estimate has at least half as many."""
_RENEWED, _LEFT_OUT = 0.8, 0.25
"""The rounds before the share _RENEWED of the walkers had come down to a basin are left out, once
they are less than the share _LEFT_OUT of all rounds."""
_FEWEST_CHAINS = 8
"""The scatter of fewer chains says too little about the error."""


@dataclass
class Tally:
    """A tally is valid only while the ladder and its coordinate stand still."""

    walkers: int
    """Each window has so many walkers."""
    pairs: Landed
    squared_steps: Array
    """This is the sum of the coordinate's squared steps in each bin."""
    swaps: Array
    """The rows count the swaps made and offered between neighbours, with shape (2, windows - 1)."""
    stretches: Array
    """The rows count the stretches that failed, those accepted and all, with shape (3, windows)."""
    arrivals: Array
    """This counts how often a walker has come up to the barrier from A's basin, and from B's."""
    renewals: Array
    """Entry i is the round by which i + 1 walkers had come down to a basin, or inf until then."""
    blocks: list[Array] = field(default_factory=list)
    """Each block holds counts of samples, with shape (windows, bins)."""
    rounds: int = 0
    rounds_per_block: int = 1
    long_away: int = 0
    """So many walkers have not been down in a basin in the later half of the rounds."""
    wall_hits: int = 0
    batches: int = 0
    shot_steps: int = 0
    paths: Store = field(default_factory=Store)
    """Each has a reactive pair's number in its first row, and then rows of time and x[d]."""
    ends: Store = field(default_factory=Store)
    """Each row is a reactive pair's number, and x[d] in A, at its start and in B."""
    snapshots: Store = field(default_factory=Store)
    """Each holds all walkers' positions in one round, with shape (windows, walkers, d)."""
    chains: Array | None = None
    """These count the samples of all rounds, with shape (chains, windows, bins), if there are
    enough chains. Each batch has one pair from each chain, in order."""

    @classmethod
    def empty(cls, ladder: Ladder, walkers: int, chains: int) -> "Tally":
        count, no_pairs = ladder.count, Landed.of(Batch.starting(np.zeros((0, 1)), 0, 0, ladder, 0))
        steps, swaps = np.zeros(len(ladder.middles)), np.zeros((2, count - 1))
        return cls(
            walkers,
            no_pairs,
            steps,
            swaps,
            np.zeros((3, count)),
            np.zeros(2),
            np.full(count * walkers, np.inf),
            chains=np.zeros((chains, count, len(steps)), int) if chains >= _FEWEST_CHAINS else None,
        )

    @property
    def first_block(self) -> int:
        """Return the first block that counts.

        Before it, many walkers were still in the exits in which they were seated. Those blocks are
        left out once they are a small part, since by then their bias matters."""
        renewed = float(np.sort(self.renewals)[int(_RENEWED * len(self.renewals))])
        return int(renewed / self.rounds_per_block) if renewed < _LEFT_OUT * self.rounds else 0

    def add_round(self, counts: Array, visits: Array) -> None:
        """`counts` has shape (chains, windows, bins). `visits` has the last round in which each
        walker was in a basin."""
        if self.chains is not None:
            self.chains += counts
        counts = counts.sum(0)
        renewed, self.long_away = (
            self.renewals[: np.isfinite(visits).sum()],
            int(np.sum(visits < self.rounds / 2)),
        )
        np.minimum(renewed, self.rounds, out=renewed)
        if self.rounds == _MOST_BLOCKS * self.rounds_per_block:
            self.blocks = [a + b for a, b in zip(self.blocks[::2], self.blocks[1::2], strict=True)]
            self.rounds_per_block *= 2
        if self.rounds % self.rounds_per_block:
            self.blocks[-1] = self.blocks[-1] + counts
        else:
            self.blocks.append(counts)
        self.rounds += 1


def variance_of(left_out: Array) -> float:
    """Return the variance of a result, from its values with each block of time left out.

    Covariances are added two lags at a time, until such a sum is no longer positive (Geyer, Stat.
    Sci. 7, 473, 1992). Taking off the mean lowers each of them, which the last factor undoes."""
    count = len(left_out)
    if count < 2 or not np.isfinite(left_out).all():
        return np.nan
    pulls = left_out - left_out.mean()
    by_lag = np.correlate(pulls, pulls, "full")[count - 1 :]
    total, lags = by_lag[0], 1
    for lag in range(1, count // 4, 2):
        if (both := by_lag[lag] + by_lag[lag + 1]) <= 0:
            break
        total, lags = total + 2 * both, lags + 4
    return float(total * ((count - 1) / count) ** 2 * count / (count - lags))
