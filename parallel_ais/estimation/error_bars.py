"""Error bars come from the jackknife over independent groups of walkers.

Groups never exchange replicas, so no correlation time has to be estimated, and each replicate
solves for the weights again, so their error is included.
"""

from collections.abc import Callable

import numpy as np

from parallel_ais.arrays import Array

Statistic = Callable[[Array], Array]
"""A statistic maps tallies of shape (tallies, windows, columns) to a row of results for each."""
SIGNIFICANT = 3
"""A single figure counts as beyond its limit only if it is so by this many standard errors."""
_STRETCHES = 7
"""Time is cut into as many spans as an estimate always has. Each costs one solve per group."""


def replicates_of(statistic: Statistic, tally: Array) -> Array:
    """Return a row of results with each group of tally[window, group, column] left out."""
    groups = np.arange(tally.shape[1])
    # Summing the others, not subtracting the one, keeps an empty overlap exactly zero.
    others = np.matmul((groups[:, None] != groups).astype(float), tally)
    return statistic(others.swapaxes(0, 1))


def standard_error(replicates: Array) -> Array:
    return np.sqrt((len(replicates) - 1) * replicates.var(axis=0))


def replicates_without_memory(statistic: Statistic, segments: Array) -> Array:
    """Return the results with each group left out for one span of time.

    `segments` has shape (segments, windows, groups, columns), in order of time.

    Their standard error would hold if groups forgot their past from one span to the next, so the
    true one is no smaller. It has far less noise than that of whole groups, and so keeps a run from
    stopping just because its groups happen to agree."""
    total, stretches = (
        segments.sum((0, 2)),
        np.array_split(segments, min(_STRETCHES, len(segments))),
    )
    return np.concatenate([statistic(total - each.sum(0).swapaxes(0, 1)) for each in stretches])


def jackknife(statistic: Statistic, tally: Array) -> tuple[Array, Array]:
    """Return values and standard errors, from a tally of shape (windows, groups, columns)."""
    return statistic(tally.sum(1)[None])[0], standard_error(replicates_of(statistic, tally))


def drift(statistic: Statistic, segments: Array) -> Array:
    """Return the change from the first half of the segments to the second, in standard errors."""
    half = len(segments) // 2
    early, late = (replicates_of(statistic, part.sum(0)) for part in np.split(segments, [half]))
    return np.abs((late - early).mean(0)) / standard_error(late - early)


def group_disagreement(statistic: Statistic, segments: Array) -> Array:
    """Return the variance between groups, over that expected from each group's changes in time.

    It is about 1 when walkers forget their past within a segment, and large when they are stuck.
    """
    total = segments.sum((0, 2))
    cells = np.array([statistic(total + part.swapaxes(0, 1)) for part in segments])
    between = len(segments) * cells.mean(0).var(axis=0, ddof=1)
    return between / cells.var(axis=0, ddof=1).mean(0)


def effective_samples(count: Array, weight: Array, first: Array, second: Array) -> Array:
    """Return each window's number of independent samples of z.

    The arguments are sums of 1, f, f z and f z^2 with shape (windows, groups), where f is a
    sample's factor."""
    total = weight.sum(1)
    mean = first.sum(1) / total
    variance = second.sum(1) / total - mean**2
    error_squared = ((first - mean[:, None] * weight) ** 2).sum(1) / total**2
    return np.minimum(variance / error_squared, count.sum(1))
