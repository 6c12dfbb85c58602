"""This module gives the free energy along any variables, with error bars by the jackknife.

A run stores only some of its samples, but has weighed its windows with all of them. So a bin's
error has two parts: which stored samples fell into it, and how well their windows' weights are
known. Each replicate leaves one group out of both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.estimation.time_blocks import variance_of

_STRETCHES = 16
"""Each window's samples are cut into this many groups, if the folder names no groups."""
_MOST_BEYOND = 2 / 3
"""A bin is shown only if less than this share of its weight lies beyond the barrier. One on top of
the barrier has half of it there, and is still complete."""
_MOST_BINS = 250_000
"""A grid may have this many bins, which is several times as many as a run has samples. Each
replicate holds a number for each bin."""


@dataclass(frozen=True)
class Weighted:
    """This holds the weights of one run's samples, with shape (n,), and what their errors need."""

    weight: Array
    group: Array
    stratum: Array
    """Samples of one stratum owe their weights to the same factor."""
    reweighting: Array
    """That factor is multiplied by this when a group is left out. The shape is (groups, strata)."""
    groups_follow_in_time: bool
    """If this is false, the groups are independent of each other."""
    doubt: Array | float = 0.0
    """This is the relative error of each weight, as far as `reweighting` does not cover it."""
    share: tuple[float, float] = (1.0, 0.0)
    """These samples stand for this share of the whole equilibrium. Its standard error follows."""
    is_past_the_barrier: Array | bool = False
    """This marks the samples beyond the barrier if the ladder ends there, and so covers only a part
    of what lies beyond."""

    @classmethod
    def of(cls, samples: Mapping[str, Array], result: Mapping[str, Any]) -> "Weighted":
        weight = samples["weight"]
        if not (len(weight) and np.isfinite(weight).all()):
            raise InputError(
                "The run has no weighted samples: it ended too early, or its windows do not "
                "overlap. Its warnings say what to do."
            )
        if "reweighting" in samples:
            labels = samples["group"], samples["stratum"], samples["reweighting"]
            return cls(weight, *labels, groups_follow_in_time="coordinate" in result["method"])
        # An earlier release has left the samples in order of time, and a profile along z.
        group, profile = np.zeros(len(weight), int), result["free_energy_profile"]
        for window in np.unique(samples["window"]):
            own = np.flatnonzero(samples["window"] == window)
            group[own] = np.arange(len(own)) * _STRETCHES // len(own)
        levels, errors = (np.array(profile[name], float) for name in ("z", "stderr"))
        doubt = np.interp(samples["z"], levels, errors) if len(levels) else np.nan
        return cls(weight, group, 0 * group, np.ones((_STRETCHES, 1)), True, doubt)


def checked_edges(given: Any) -> Array:
    try:
        edges = np.array(given, dtype=float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all():
        raise InputError(
            "Give each formula a list of at least two finite edges, such as "
            "numpy.linspace(-1, 1, 21). A surface takes two formulas and two such lists."
        )
    if (np.diff(edges) <= 0).any():
        raise InputError("The edges of the bins must rise. Sort them, and give none twice.")
    return edges


def bins_of(values: Sequence[Array], edges: Sequence[Array], periods: Sequence[float]) -> Array:
    """Return each sample's place in the flattened grid, or -1 if it lies outside. A periodic value
    is shifted by whole periods to fit."""
    if np.prod([len(each) - 1.0 for each in edges]) > _MOST_BINS:
        raise InputError(f"These edges make over {_MOST_BINS:,} bins. Use fewer.")
    flat, inside = np.zeros(len(values[0]), int), np.ones(len(values[0]), bool)
    for value, own, period in zip(values, edges, periods, strict=True):
        if period:
            fits = (own[0] <= value) & (value <= own[-1])
            value = np.where(fits, value, own[0] + (value - own[0]) % period)
        inside &= (own[0] <= value) & (value <= own[-1])
        flat = flat * (len(own) - 1) + np.digitize(value, own[1:-1])
    return np.where(inside, flat, -1)


def _masses(bins: Array, weight: Array, count: int) -> Array:
    """Return each bin's share of the weight. The running sum of np.histogram would swallow a
    barrier's tiny weights."""
    return np.bincount(bins + 1, weight, count + 1)[1:] / weight.sum()


def _variance(part: Weighted, pulls: Array) -> Array:
    """Return the jackknife's variance for each column of pulls[groups, bins]."""
    independent = (len(pulls) - 1) * pulls.var(axis=0)
    if not part.groups_follow_in_time:
        return np.asarray(independent)
    return np.maximum([variance_of(column) for column in pulls.T], independent)


@np.errstate(all="ignore")
def free_energy(
    parts: Sequence[tuple[Weighted, Array]], edges: Sequence[Array]
) -> tuple[Array, Array]:
    """Return the free energy in kT above the lowest bin, and its standard error. Both have an axis
    for each array of edges. Each part comes with its `bins_of`."""
    widths = np.prod(np.meshgrid(*map(np.diff, edges), indexing="ij"), axis=0)
    count = widths.size
    masses = [part.share[0] * _masses(bins, part.weight, count) for part, bins in parts]
    beyond = [
        part.share[0] * np.bincount(bins + 1, part.weight * part.is_past_the_barrier, count + 1)[1:]
        for part, bins in parts
    ]
    if not len(seen := np.flatnonzero(_MOST_BEYOND * np.sum(masses, 0) > np.sum(beyond, 0))):
        raise InputError(
            "No sample lies between these edges. `measure` gives the samples' values; an angle is "
            "in radians, and a molecule's lengths are in nm."
        )
    total = np.sum(masses, axis=0)[seen]
    value = -np.log(total / widths.ravel()[seen])
    lowest = int(np.argmin(value))

    alone, beside_the_lowest, of_shares = np.zeros((3, len(seen)))
    for (part, bins), mass in zip(parts, masses, strict=True):
        left_out = [
            _masses(bins, part.weight * factors[part.stratum] * (part.group != group), count)[seen]
            for group, factors in enumerate(part.reweighting)
        ]
        # Linear, since the log would diverge in a bin that only one group has visited.
        pulls, own = part.share[0] * np.array(left_out) / total, mass[seen] / total
        doubts = np.bincount(bins + 1, part.weight * part.doubt, count + 1)[1:][seen]
        doubts *= part.share[0] / part.weight.sum() / total
        alone += _variance(part, pulls)
        beside_the_lowest += _variance(part, pulls - pulls[:, [lowest]])
        beside_the_lowest += doubts**2 + doubts[lowest] ** 2
        # Shares add up to 1, so their errors pull against each other and do not average out.
        of_shares += np.abs(own - own[lowest]) * part.share[1] / part.share[0]

    found = np.full((2, count), np.nan)
    # The lowest bin is 0 by definition, but is no better known than its probability.
    variance = np.maximum(alone, beside_the_lowest) + of_shares**2
    found[:, seen] = value - value[lowest], np.sqrt(variance)
    return found[0].reshape(widths.shape), found[1].reshape(widths.shape)
