"""Pairs of shots: those under way, the record of all, and a sample of the reactive ones."""

from dataclasses import dataclass, field, fields

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.shot_rates import EXCESS, FINE
from parallel_ais.sampling.shots import flight
from parallel_ais.sampling.shots.cores import core_levels

_MOST_AT_EDGES = 0.05
"""Of the pairs. If fewer meet one, edges shift the rates by less than the smooth forces do."""


@dataclass(frozen=True)
class Pairs:
    """Every array has one entry per pair."""

    starts: Array
    """(pairs, 2, d): the position and the first half's velocity."""
    shots: Array
    """(pairs, 2, columns): the two halves."""
    keys: Array
    """(pairs, 2): their random streams."""
    kinds: Array
    weights: Array
    """As a tally counts them: times the window's `sample_weights`, they are true weights."""
    predicted: Array
    """The network's q at the start."""
    places: Array
    """(pairs, 3): the chunk of the estimate, the window and the group that each came from."""

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, which: Array | slice) -> "Pairs":
        return Pairs(*(getattr(self, each.name)[which] for each in fields(self)))

    def __setitem__(self, which: Array, other: "Pairs") -> None:
        for each in fields(self):
            getattr(self, each.name)[which] = getattr(other, each.name)

    def joined(self, other: "Pairs | None") -> "Pairs":
        if other is None:
            return self
        names = [each.name for each in fields(self)]
        return Pairs(*(np.concatenate([getattr(other, n), getattr(self, n)]) for n in names))

    @property
    def ends(self) -> Array:
        return self.shots[:, :, flight.END].astype(int)

    def flux_shares(self, basins: Array, window_weights: Array) -> Array:
        """About what each finished pair adds to the flux, up to a common factor."""
        rise = np.diff(core_levels(basins)[self.ends])[:, 0] ** 2 * (self.kinds != EXCESS)
        weight = rise * self.weights * window_weights[self.places[:, 1]]
        integral = self.shots[:, :, flight.WEIGHT].sum(1)
        return np.divide(weight, integral, out=np.zeros(len(self)), where=weight * integral > 0)


def first_shots(starts: Array, cores: int) -> Array:
    """The halves of pairs that start from (x, v) and from (x, -v)."""
    x, velocities = starts[:, [0, 0]], starts[:, [1, 1]] * np.array([[1], [-1]])
    return flight.new_shots(x, velocities, cores)


@dataclass
class Ledger:
    """What has become of all pairs so far."""

    fired: int = 0
    finished: int = 0
    reactive: int = 0
    steps: float = 0.0
    in_basins: int = 0
    """Pairs with a half that ended in a basin."""
    abandoned: int = 0
    """Pairs with a half that outlasted the limit."""
    unstable: int = 0
    at_edges: int = 0
    """Pairs with the short step that met an infinite wall, or a jump in the potential."""
    shares: Array = field(default_factory=lambda: np.zeros(3))
    """Their unit, and the sum of the flux shares and of their squares."""

    def add(self, done: Pairs, shares: Array, cores: int) -> None:
        ends = done.ends
        self.finished += len(done)
        self.reactive += int(np.count_nonzero(shares))
        self.in_basins += int(((ends > 0) & (ends < cores - 1)).any(1).sum())
        self.unstable += int(done.shots[:, :, flight.JOLTS].any(1).sum())
        self.at_edges += int(done.shots[done.kinds == FINE][:, :, flight.EDGES].any(1).sum())
        if shares.any():
            unit = self.shares[0] = self.shares[0] or shares.max()
            self.shares[1:] += (shares / unit).sum(), ((shares / unit) ** 2).sum()

    @property
    def effective_pairs(self) -> float:
        """How many reactive pairs of equal weight would be as good."""
        return float(self.shares[1] ** 2 / self.shares[2]) if self.shares[2] else 0.0

    @property
    def order(self) -> int:
        """The power of the step's length that its error goes as. An edge acts over one step."""
        return 1 if self.at_edges > _MOST_AT_EDGES * self.finished else 2

    @property
    def steps_per_pair(self) -> float:
        return self.steps / max(self.finished, 1)


@dataclass(frozen=True)
class Reservoir:
    """A weighted sample of the reactive pairs, by priority (Duffield, Lund and Thorup, 2007)."""

    pairs: Pairs
    shares: Array
    priorities: Array
    threshold: float
    """The highest priority that was turned away."""

    @classmethod
    def merged(
        cls,
        old: "Reservoir | None",
        done: Pairs,
        shares: Array,
        room: int,
        rng: np.random.Generator,
    ) -> "Reservoir":
        """It uses up the old one."""
        reactive = np.flatnonzero((shares > 0) & (done.kinds == FINE))
        old = old or cls(done[reactive[:0]], np.zeros(0), np.zeros(0), 0.0)
        fresh, held = shares[reactive] / (1 - rng.random(len(reactive))), len(old.shares)
        shares, priorities = (
            np.append(old.shares, shares[reactive]),
            np.append(old.priorities, fresh),
        )
        order = np.argsort(-priorities, kind="stable")
        kept = np.sort(order[:room][priorities[order[:room]] > old.threshold])
        threshold = float(priorities[order[room:]].max(initial=old.threshold))
        staying, entering = kept[kept < held], kept[kept >= held]
        new = done[reactive[entering - held]]
        if len(kept) == held:  # as it is once full, when copying all would hold up every rank
            pairs, kept = old.pairs, np.arange(held)
            kept[freed := np.setdiff1d(kept, staying)] = entering
            pairs[freed] = new
        else:
            pairs = new.joined(old.pairs[staying])
        return cls(pairs, shares[kept], priorities[kept], threshold)

    @property
    def weights(self) -> Array:
        """With these, the sample stands for all."""
        return np.maximum(self.shares, self.threshold)
