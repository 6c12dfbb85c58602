"""This module finds motions across the windows' coordinate along which walkers have not mixed.

Walker i of each window swaps only with walker i of another, so the sum of any quantity over those
walkers changes only by true motion. Once they have mixed, that sum varies in time as much as the
quantity does within the windows. The direction in which it varies least is the slowest motion.

Such a motion matters only if it has two sides with a gap between them, and those fill the windows
differently. Equivalent copies, free drift and a distant group that turns do not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from parallel_ais.arrays import Array

UNMIXED = 0.3
"""A motion is unmixed if its mixing over a quarter of the run is below this. It then has a memory
of most of the run."""
_FEWEST_TIMES, _SAMPLES_PER_DIRECTION, _MOST_DIRECTIONS = 8, 10, 48
"""With fewer times or samples, or more directions, some direction would look slow by chance."""
_SLOWEST, _EXAMINED, _GROUPS = 3, 6, 8
"""Each half of the run proposes _SLOWEST directions, and _EXAMINED of all are looked at. An error
comes from the scatter of _GROUPS parts of the samples."""
_GAP = 0.06
"""A gap reaches this share of the way between the sides to either side of its middle. It holds less
than this share of the rarer side, a quarter of what it would hold of evenly spread values."""
_SURE, _UNEVEN = 5.0, 0.25
"""Sides fill the windows unevenly if one window's share of a side is off by _SURE standard errors,
and by _UNEVEN of the rarer side's share."""


@dataclass(frozen=True)
class SlowMotion:
    mixing: float
    """This runs from 0, if no walker ever changes its side, to 1 for full mixing."""
    is_beyond: Array
    """This gives the side of each sample, with shape (times, windows, walkers)."""


def _changes_and_spreads(deviations: Array) -> tuple[Array, Array]:
    """Return two sets of rows whose mean squares are equal along any direction that has mixed."""
    sums, lag = deviations.sum(1), len(deviations) // 2
    changes, count = (sums[lag:] - sums[:-lag]) / np.sqrt(2), deviations.shape[-1]
    return changes.reshape(-1, count), deviations.reshape(-1, count) * np.sqrt(deviations.shape[1])


def _slowest(changes: Array, spreads: Array) -> Array:
    """Return the slowest directions as columns. They are sought among the widest ones, as many as
    the samples can tell."""
    variances, axes = np.linalg.eigh(spreads.T @ spreads / len(spreads))
    count = int(np.clip(len(changes) // _SAMPLES_PER_DIRECTION, 1, _MOST_DIRECTIONS))
    widest = np.flatnonzero(variances > 1e-6 * variances[-1])[-count:]
    whitening = axes[:, widest] / np.sqrt(variances[widest])
    moved = changes @ whitening
    return np.asarray(whitening @ scipy.linalg.eigh(moved.T @ moved)[1][:, :_SLOWEST])


def _divided(values: Array) -> Array | None:
    """Split the values into the two groups that are farthest apart for their sizes.

    Return None unless a gap lies between them."""
    values = values - values.mean()
    ordered = np.sort(values.ravel())
    below = np.arange(1, len(ordered))
    is_beyond = values > ordered[np.argmax(ordered.cumsum()[:-1] ** 2 / (below * below[::-1]))]
    low, high = values[~is_beyond].mean(), values[is_beyond].mean()
    in_the_gap = np.mean(np.abs(values - (low + high) / 2) < _GAP * (high - low))
    return is_beyond if in_the_gap < _GAP * min(is_beyond.mean(), 1 - is_beyond.mean()) else None


def _fills_windows_unevenly(is_beyond: Array) -> bool:
    times, _, walkers = is_beyond.shape
    parts = np.array_split(is_beyond, _GROUPS, axis=2 if walkers >= _GROUPS else 0)
    shares = np.array([part.mean((0, 2)) for part in parts])
    excess, rarer = shares - shares.mean(1, keepdims=True), min(shares.mean(), 1 - shares.mean())
    errors = excess.std(0, ddof=1) / np.sqrt(_GROUPS)
    least = np.sqrt(rarer / (times * walkers))  # Independent samples would leave this error.
    return bool(
        np.any(
            np.abs(excess.mean(0)) > np.maximum(_SURE * np.maximum(errors, least), _UNEVEN * rarer)
        )
    )


def mixing_of(is_beyond: Array) -> float:
    """Return the mixing between two known sides, from is_beyond[time, window, walker].

    Walkers have not mixed either while their shares of the sides are still on the way."""
    deviations = (is_beyond - is_beyond.mean((0, 2), keepdims=True))[..., None]
    if len(deviations) < _FEWEST_TIMES or not deviations.any():
        return 1.0
    changes, spreads = _changes_and_spreads(np.array_split(deviations, 2)[1])
    early, late = (half.mean((0, 1)) for half in np.array_split(is_beyond, 2))
    error = np.std(late - early) / np.sqrt(len(late) - 1)
    rarer, change = min(late.mean(), 1 - late.mean()), abs(np.mean(late - early))
    mixing = float(np.mean(changes**2) / (np.mean(spreads**2) or np.nan))
    is_on_the_way = change > max(_SURE * error, _UNEVEN * rarer)
    return float(np.fmin(mixing, UNMIXED / 2 if is_on_the_way else 1.0))


def slow_motions(values: Array) -> Iterator[SlowMotion]:
    """Yield the motions that matter, the slowest first, from values[time, window, walker, n].

    A direction must be slow in both halves of the run, so none is found in noise."""
    deviations = values - values.mean((0, 2), keepdims=True)
    scales = deviations.std((0, 1, 2))
    varies = scales > 1e-9 * np.abs(values).max((0, 1, 2))
    if len(values) < _FEWEST_TIMES or values.shape[1] < 2 or not varies.any():
        return
    deviations = deviations[..., varies] / scales[varies]
    halves = [_changes_and_spreads(half) for half in np.array_split(deviations, 2)]
    directions = np.hstack([*(_slowest(*half) for half in halves), np.eye(varies.sum())])
    with np.errstate(all="ignore"):
        ratios = [np.divide(*(np.mean((r @ directions) ** 2, 0) for r in half)) for half in halves]
    mixing = np.nan_to_num(np.max(ratios, axis=0), nan=1.0)
    for number in np.argsort(mixing)[:_EXAMINED]:
        if mixing[number] < UNMIXED:
            sides = _divided(values[..., varies] / scales[varies] @ directions[:, number])
            if sides is not None and _fills_windows_unevenly(sides):
                yield SlowMotion(float(mixing[number]), sides)
