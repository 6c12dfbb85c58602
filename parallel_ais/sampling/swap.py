"""Replica swaps between neighbouring windows.

Even and odd pairs alternate in a fixed order, which carries replicas along the ladder much faster
than a random order (Syed, Bouchard-Cote, Deligiannidis and Doucet, 2022). Walker i of a window only
ever swaps with walker i of another, so the ladders are independent: error bars rest on that.
"""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import exp, helper, kernel
from parallel_ais.sampling.streams import substream, uniform
from parallel_ais.sampling.walkers import COORDINATE, HEADING, ROUND_TRIPS, SWAPPED, SWAPS_TRIED
from parallel_ais.sampling.windows import log_window, shape_of

NO_PARTNER = -1


def partner_window(window: Array, round_: int) -> Array:
    """The window paired with each in this round. It may lie off either end of the ladder."""
    return np.where((window + round_) % 2 == 0, window + 1, window - 1)


@helper
def _swap_pair(
    lower: Array, upper: Array, windows: Array, window: int, stream: np.uint64, swapped: Array
) -> None:
    low, high = shape_of(windows, window), shape_of(windows, window + 1)
    x, y = lower[COORDINATE], upper[COORDINATE]
    for i in range(len(x)):
        swapped[i] = log_window(low, y[i]) - log_window(high, y[i])
    for i in range(len(x)):
        ratio = exp(swapped[i] - (log_window(low, x[i]) - log_window(high, x[i])))
        swapped[i] = 1.0 if uniform(stream, i) < ratio else 0.0
    for row in range(len(lower)):
        for i in range(len(x)):
            below, above = lower[row, i], upper[row, i]
            lower[row, i] = above if swapped[i] > 0 else below
            upper[row, i] = below if swapped[i] > 0 else above


@kernel
def swap(
    state: Array, received: Array, partner: Array, counters: Array, window: Array, block: Array,
    windows: Array, key: np.uint64, round_: int,
) -> None:  # fmt: skip
    """partner[i] indexes `state` followed by `received`, the copies of other ranks' blocks.

    Both owners of a pair run the same arithmetic on the same numbers, so they always agree.
    """
    count, size = len(state), state.shape[2]
    swapped = np.empty(size)
    for index in range(count):
        other, is_lower = partner[index], (window[index] + round_) % 2 == 0
        if other == NO_PARTNER or (other < count and not is_lower):
            continue
        theirs = state[other] if other < count else received[other - count]
        lower, upper = (state[index], theirs) if is_lower else (theirs, state[index])
        pair = window[index] if is_lower else window[index] - 1
        stream = substream(substream(substream(key, pair), block[index]), round_)
        _swap_pair(lower, upper, windows, pair, stream, swapped)
        if is_lower:
            counters[index, SWAPPED] += swapped.sum()
            counters[index, SWAPS_TRIED] += size
    for index in range(count):
        heading = state[index, HEADING]
        if window[index] == 0:
            for i in range(size):
                counters[index, ROUND_TRIPS] += heading[i] < 0
                heading[i] = 1.0
        elif window[index] == len(windows) - 1:
            for i in range(size):
                heading[i] = -abs(heading[i])
