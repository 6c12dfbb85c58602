"""A run in phases keeps its pairs under way, a ledger of all, and a sample of the reactive ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.shot_rates import EXCESS, FINE
from parallel_ais.sampling.shots import flight
from parallel_ais.sampling.shots.cores import core_levels

_MOST_AT_EDGES = 0.05
"""If less than this share of the pairs meets an edge, edges shift the rates by less than the smooth
forces do."""
FOLLOWED_ONE_IN = 16
"""Of the pairs whose ends are guessed, one in so many is followed to its true ends. Half of all
pairs may be guessed, and the few that are followed still show a guess that fails once in 100."""


@dataclass(frozen=True)
class Pairs:
    """Every array has one entry per pair."""

    starts: Array
    """These are the position and the first half's velocity, with shape (pairs, 2, d)."""
    shots: Array
    """These are the two halves, with shape (pairs, 2, columns) and the columns of `flight`."""
    keys: Array
    """These key the halves' random streams, with shape (pairs, 2)."""
    kinds: Array
    weights: Array
    """These are as in a tally. Times the window's `sample_weights`, they are true weights."""
    predicted: Array
    """This is the network's q at the start."""
    places: Array
    """These are the chunk, the window and the group that each came from, with shape (pairs, 3)."""
    guesses: Array = field(default_factory=lambda: np.zeros(0))
    """A pair that flies on after its ends were guessed keeps its halves of that moment here, less
    their positions and velocities. For any other pair the ends here are UNDER_WAY."""

    def __post_init__(self) -> None:
        if self.guesses.ndim == 1:
            sums = self.shots.shape[-1] - 2 * self.starts.shape[-1]
            object.__setattr__(
                self, "guesses", np.full((len(self), 2, sums), flight.UNDER_WAY * 1.0)
            )

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, which: Array | slice) -> "Pairs":
        return Pairs(*(getattr(self, each.name)[which] for each in fields(self)))

    def __setitem__(self, which: Array, other: "Pairs") -> None:
        for each in fields(self):
            getattr(self, each.name)[which] = getattr(other, each.name)

    @staticmethod
    def joined(parts: Sequence["Pairs"]) -> "Pairs":
        names = [each.name for each in fields(Pairs)]
        return Pairs(*(np.concatenate([getattr(part, n) for part in parts]) for n in names))

    @staticmethod
    def by_key(parts: Sequence["Pairs | None"]) -> "Pairs | None":
        """Join the pairs, if there are any, in an order that does not depend on the ranks."""
        if not (found := [part for part in parts if part]):
            return None
        pairs = Pairs.joined(found)
        return pairs[np.argsort(pairs.keys[:, 0])]

    @property
    def lots(self) -> Array:
        """Return a uniform number in (0, 1] for each half, which is independent of its course."""
        return ((self.keys >> np.uint64(11)) + 1) * 2.0**-53

    @property
    def ends(self) -> Array:
        return self.shots[:, :, flight.END].astype(int)

    @property
    def is_followed(self) -> Array:
        return self.guesses[:, 0, flight.END] != flight.UNDER_WAY

    @property
    def stands_for(self) -> Array:
        """A pair that is followed stands for those that were guessed and then stopped."""
        return np.where(self.is_followed, FOLLOWED_ONE_IN, 1)

    def flux_shares(self, basins: Array, log_window_weights: Array) -> Array:
        """Return about what each finished pair adds to the flux, up to a common factor."""
        rise = np.diff(core_levels(basins)[self.ends])[:, 0] ** 2 * (self.kinds != EXCESS)
        weight = rise * self.weights * np.exp(log_window_weights)[self.places[:, 1]]
        integral = self.shots[:, :, flight.WEIGHT].sum(1)
        return np.divide(weight, integral, out=np.zeros(len(self)), where=weight * integral > 0)


def first_shots(starts: Array, cores: int) -> Array:
    """Return the halves of pairs that start from (x, v) and from (x, -v)."""
    x, velocities = starts[:, [0, 0]], starts[:, [1, 1]] * np.array([[1], [-1]])
    return flight.new_shots(x, velocities, cores)


@dataclass
class Ledger:
    """The ledger counts what has become of all pairs so far."""

    fired: int = 0
    finished: int = 0
    reactive: int = 0
    steps: float = 0.0
    in_basins: int = 0
    """So many pairs had a half that ended in a basin between the states."""
    abandoned: int = 0
    """So many pairs had a half that outlasted the longest shot allowed."""
    guessed: int = 0
    """So many pairs lingered where their ends seemed sure, and had them guessed."""
    followed: int = 0
    """So many of those are still under way, to correct the guesses."""
    followed_steps: float = 0.0
    """Followed pairs have taken so many steps since their ends were guessed."""
    unstable: int = 0
    at_edges: int = 0
    """So many pairs with the short time step met an infinite wall, or a jump in the potential."""
    shares: Array = field(default_factory=lambda: np.zeros(3))
    """This holds a unit for the pairs' flux shares, their sum, and the sum of their squares."""

    @staticmethod
    def counts_of(done: Pairs, cores: int) -> dict[str, float]:
        ends = done.ends
        return {
            "finished": len(done),
            "in_basins": int(((ends > 0) & (ends < cores - 1)).any(1).sum()),
            "unstable": int(done.shots[:, :, flight.JOLTS].any(1).sum()),
            "at_edges": int(done.shots[done.kinds == FINE, :, flight.EDGES].any(1).sum()),
        }

    def add(self, counts: Sequence[Mapping[str, float]], shares: Array) -> None:
        """The counts are keyed by field. They are whole numbers, and so add up in any order."""
        for name in counts[0]:
            setattr(self, name, getattr(self, name) + sum(each[name] for each in counts))
        self.reactive += int(np.count_nonzero(shares))
        if shares.any():
            unit = self.shares[0] = self.shares[0] or shares.max()
            self.shares[1:] += (shares / unit).sum(), ((shares / unit) ** 2).sum()

    @property
    def under_way(self) -> int:
        return self.fired - self.finished

    @property
    def in_doubt(self) -> int:
        """So many pairs would have unknown ends if all those under way were abandoned."""
        return self.abandoned + self.under_way + (FOLLOWED_ONE_IN - 1) * self.followed

    @property
    def saving(self) -> float:
        """Without guesses, the same pairs would have taken this many times the steps."""
        return 1 + (FOLLOWED_ONE_IN - 1) * self.followed_steps / max(self.steps, 1)

    @property
    def effective_pairs(self) -> float:
        """So many reactive pairs of equal weight would be worth as much as these."""
        return float(self.shares[1] ** 2 / self.shares[2]) if self.shares[2] else 0.0

    @property
    def order(self) -> int:
        """The error goes as this power of the step's length. An edge acts over one step only."""
        return 1 if self.at_edges > _MOST_AT_EDGES * self.finished else 2

    @property
    def steps_per_pair(self) -> float:
        return self.steps / max(self.finished, 1)


@dataclass(frozen=True)
class Reservoir:
    """The reactive pairs are sampled by priority (Duffield, Lund and Thorup, 2007)."""

    pairs: Pairs
    shares: Array
    priorities: Array
    threshold: float
    """This is the highest priority that was turned away."""

    @staticmethod
    def priorities_of(pairs: Pairs, shares: Array) -> Array:
        return shares / pairs.lots[:, 1]

    @classmethod
    def merged(cls, old: "Reservoir | None", done: Pairs, shares: Array, room: int) -> "Reservoir":
        """Add `done` to `old`, which is used up. Pairs below its threshold may be left out."""
        old = old or cls(done[:0], np.zeros(0), np.zeros(0), 0.0)
        held, priorities = (
            len(old.shares),
            np.append(old.priorities, cls.priorities_of(done, shares)),
        )
        shares = np.append(old.shares, shares)
        order = np.argsort(-priorities, kind="stable")
        kept = np.sort(order[:room][priorities[order[:room]] > old.threshold])
        threshold = float(priorities[order[room:]].max(initial=old.threshold))
        staying, entering = kept[kept < held], kept[kept >= held]
        new = done[entering - held]
        if len(kept) == held:  # It is full, and copying all pairs would hold up every rank.
            pairs, kept = old.pairs, np.arange(held)
            kept[freed := np.setdiff1d(kept, staying)] = entering
            pairs[freed] = new
        else:
            pairs = Pairs.joined([old.pairs[staying], new])
        return cls(pairs, shares[kept], priorities[kept], threshold)

    @property
    def weights(self) -> Array:
        """With these weights, the sample stands for all reactive pairs."""
        return np.maximum(self.shares, self.threshold)
