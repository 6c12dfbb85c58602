"""Pairs of shots: those under way, the record of all, and a sample of the reactive ones."""

from collections.abc import Mapping, Sequence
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

    @staticmethod
    def joined(parts: Sequence["Pairs"]) -> "Pairs":
        names = [each.name for each in fields(Pairs)]
        return Pairs(*(np.concatenate([getattr(part, n) for part in parts]) for n in names))

    @staticmethod
    def by_key(parts: Sequence["Pairs | None"]) -> "Pairs | None":
        """All of them, if any, in an order that is the same whichever ranks have flown them."""
        if not (found := [part for part in parts if part]):
            return None
        pairs = Pairs.joined(found)
        return pairs[np.argsort(pairs.keys[:, 0])]

    @property
    def lots(self) -> Array:
        """Evenly spread over (0, 1], one for each half. They owe nothing to how it flies."""
        return ((self.keys >> np.uint64(11)) + 1) * 2.0**-53

    @property
    def ends(self) -> Array:
        return self.shots[:, :, flight.END].astype(int)

    def flux_shares(self, basins: Array, log_window_weights: Array) -> Array:
        """About what each finished pair adds to the flux, up to a common factor."""
        rise = np.diff(core_levels(basins)[self.ends])[:, 0] ** 2 * (self.kinds != EXCESS)
        weight = rise * self.weights * np.exp(log_window_weights)[self.places[:, 1]]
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
        """The counts are by this class's names. They are whole, and so add up in any order."""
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

    @staticmethod
    def priorities_of(pairs: Pairs, shares: Array) -> Array:
        return shares / pairs.lots[:, 1]

    @classmethod
    def merged(cls, old: "Reservoir | None", done: Pairs, shares: Array, room: int) -> "Reservoir":
        """It uses up the old one. Pairs whose priority is below its threshold may be left out."""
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
        if len(kept) == held:  # as it is once full, when copying all would hold up every rank
            pairs, kept = old.pairs, np.arange(held)
            kept[freed := np.setdiff1d(kept, staying)] = entering
            pairs[freed] = new
        else:
            pairs = Pairs.joined([old.pairs[staying], new])
        return cls(pairs, shares[kept], priorities[kept], threshold)

    @property
    def weights(self) -> Array:
        """With these, the sample stands for all."""
        return np.maximum(self.shares, self.threshold)
