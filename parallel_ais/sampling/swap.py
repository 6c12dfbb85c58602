"""Replicas swap between neighbouring windows.

Even and odd pairs alternate in a fixed order, which carries replicas along the ladder much faster
than a random order (Syed, Bouchard-Cote, Deligiannidis and Doucet, 2022). Walker i of a window only
ever swaps with walker i of another, so the ladders are independent: error bars rest on that.
"""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper, kernel, log
from parallel_ais.movers.streams import substream, uniform
from parallel_ais.sampling.walkers import COORDINATE, HEADING, ROUND_TRIPS, SWAPPED, SWAPS_TRIED
from parallel_ais.sampling.windows import log_window, shape_of

NO_PARTNER = -1


def partner_window(window: Array, round_: int) -> Array:
    """Return the window paired with each in this round. It may lie off either end of the ladder."""
    return np.where((window + round_) % 2 == 0, window + 1, window - 1)


@kernel
def place_bids(
    state: Array, window: Array, block: Array, windows: Array, key: np.uint64, round_: int,
    bids: Array,
) -> None:  # fmt: skip
    """Fill in bids[blocks, size]. A pair swaps if its upper walker outbids the lower one.

    A bid is log(W_lower / W_upper) at the walker, and the lower one adds the log of a uniform draw.
    """
    for index in range(len(state)):
        is_lower = (window[index] + round_) % 2 == 0
        pair = window[index] if is_lower else window[index] - 1
        if pair < 0 or pair + 1 >= len(windows):
            continue
        low, high = shape_of(windows, pair), shape_of(windows, pair + 1)
        z, bid = state[index, COORDINATE], bids[index]
        for i in range(len(z)):
            bid[i] = log_window(low, z[i]) - log_window(high, z[i])
        if is_lower:
            stream = substream(substream(substream(key, pair), block[index]), round_)
            for i in range(len(z)):
                bid[i] += log(uniform(stream, i))


@helper
def _swap_pair(lower: Array, upper: Array, lower_bid: Array, upper_bid: Array) -> int:
    for row in range(len(lower)):
        for i in range(len(lower_bid)):
            below, above, swaps = lower[row, i], upper[row, i], lower_bid[i] < upper_bid[i]
            lower[row, i] = above if swaps else below
            upper[row, i] = below if swaps else above
    swapped = 0
    for i in range(len(lower_bid)):
        swapped += lower_bid[i] < upper_bid[i]
    return swapped


@kernel
def swap(
    state: Array, bids: Array, received: Array, partner: Array, counters: Array, window: Array,
    window_count: int, round_: int,
) -> None:  # fmt: skip
    """Make the swaps that the bids allow. partner[i] indexes `state` followed by `received`, which
    holds other ranks' blocks with their bids as a last row.

    Each bid is computed once, by its owner, and here only compared. So the two owners of a pair
    agree even on CPUs that round differently, and no replica is ever lost or duplicated.
    """
    count, size = len(state), state.shape[2]
    for index in range(count):
        other, is_lower = partner[index], (window[index] + round_) % 2 == 0
        if other == NO_PARTNER or (other < count and not is_lower):
            continue
        theirs = state[other] if other < count else received[other - count, :-1]
        their_bid = bids[other] if other < count else received[other - count, -1]
        if is_lower:
            counters[index, SWAPPED] += _swap_pair(state[index], theirs, bids[index], their_bid)
            counters[index, SWAPS_TRIED] += size
        else:
            _swap_pair(theirs, state[index], their_bid, bids[index])
    for index in range(count):
        heading = state[index, HEADING]
        if window[index] == 0:
            for i in range(size):
                counters[index, ROUND_TRIPS] += heading[i] < 0
                heading[i] = 1.0
        elif window[index] == window_count - 1:
            for i in range(size):
                heading[i] = -abs(heading[i])
