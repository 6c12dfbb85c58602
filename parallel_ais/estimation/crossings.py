"""Pairs of two-way shots give the rates, whatever coordinate the windows follow.

Let n_l pairs start from window l, and let w = sum of n_l W_l / E[W_l]. A piece of an equilibrium
trajectory between two visits to the states is then drawn in proportion to its integral of w dt, so
dividing by that integral counts it once (compare Hummer, J. Chem. Phys. 120, 516, 2004):

    flux = sum over the reactive pairs of 1 / (2 integral of w dt)

The same pairs correct the states' shares. With g = 1 beyond some level on the barrier, and b the
part of a pair's ends that lie in B, the share of time last spent in B is

    E[g] + sum over all pairs of (integral of (b - g) dt) / (integral of w dt)

k_ab is the flux over the other share. The norm of the weights cancels in it, so it needs no sample
from beyond the barrier.
"""

from dataclasses import dataclass, fields

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.histograms import Weights
from parallel_ais.models.coordinate import IN_B
from parallel_ais.movers.shots import ABANDONED, END, FLAW, LOST, UNSTABLE
from parallel_ais.sampling.ladder import Ladder
from parallel_ais.sampling.two_way import Batch

FLUX, K_AB, K_BA = range(3)


@dataclass(frozen=True)
class Landed:
    """Every array has one row for each pair of shots that has ended."""

    window: Array
    round: Array
    in_b: Array
    """This counts the halves that ended in B, so it is 1 for a reactive pair."""
    in_windows: Array
    """This is the integral of each window's W over the pair's time, with shape (pairs, windows)."""
    in_zones: Array
    """This is the time before, between and beyond the ladder's dividers, as (pairs, zones)."""
    is_lost: Array
    is_abandoned: Array
    alternative: Array
    """For a reactive pair, this says which of B's alternatives it has reached."""

    @classmethod
    def of(cls, batch: Batch) -> "Landed":
        flaws, count = batch.column(FLAW), len(batch.walkers)
        return cls(
            np.full(count, batch.window),
            np.full(count, batch.round),
            (batch.column(END) == IN_B).sum(1),
            batch.in_windows,
            batch.in_zones,
            ((flaws == UNSTABLE) | (flaws == LOST)).any(1),
            (flaws == ABANDONED).any(1),
            np.zeros(count, int),
        )

    @classmethod
    def joined(cls, parts: list["Landed"]) -> "Landed":
        return cls(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls))
        )

    def __len__(self) -> int:
        return len(self.window)

    def __getitem__(self, rows: Array) -> "Landed":
        return Landed(*(getattr(self, each.name)[rows] for each in fields(self)))


@np.errstate(all="ignore")
def frequencies(in_windows: Array, fired: Array, weights: Weights) -> Array:
    """Return how often each pair's kind of trajectory occurs, per unit of time.

    `fired` counts the pairs that started from each window."""
    met = in_windows[:, fired > 0] @ (fired * np.exp(-weights.log_windows))[fired > 0]
    return np.where(met == 0, 0.0, 1 / met)


def contributions(pairs: Landed, weights: Weights, divider: int) -> tuple[Array, Array]:
    """Return what each pair adds to the flux and to B's share, with g = 1 beyond `divider`."""
    fired = np.bincount(pairs.window, minlength=len(weights.log_windows))
    often = frequencies(pairs.in_windows, fired, weights)
    excess = pairs.in_b / 2 * pairs.in_zones.sum(1) - pairs.in_zones[:, divider + 1 :].sum(1)
    return often * (pairs.in_b == 1) / 2, often * excess


@np.errstate(all="ignore")
def log_rates(pairs: Landed, weights: Weights, ladder: Ladder, divider: int) -> Array:
    """Return the logs of the flux, k_ab and k_ba."""
    flux, shift = (each.sum() for each in contributions(pairs, weights, divider))
    before, beyond = (each.sum() for each in np.split(weights.in_bins, [ladder.dividers[divider]]))
    return np.log(flux) - np.log([1.0, before - shift, beyond + shift])
