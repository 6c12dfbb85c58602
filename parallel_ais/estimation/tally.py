"""A tally reduces a block's samples to a row of the overlap matrix, integrands and a histogram.

With S(z) the sum of W_m(z) / w_m over windows, where w is the last estimate of the weights, the
overlap of window l with m is the mean in l of W_m / (w_m S). That is EMUS (Thiede, Van Koten, Weare
and Dinner, 2016), and it becomes MBAR as w converges. Each window is cut off REACH windows from its
own, exactly: samples beyond are not counted. So a row is a band, and work is linear in the windows.
"""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import exp, helper, kernel
from parallel_ais.sampling.windows import BINS_PER_WINDOW, Windows, shape_of, window_parts

REACH = 4
"""A window is cut off so many windows from its own. So few samples stray further that this costs
next to nothing."""
BAND = 2 * REACH
COUNT, WEIGHT, OVERLAP = 0, 1, 2
HISTOGRAM = OVERLAP + 2 * BAND + 1
TERMS = HISTOGRAM + (2 * REACH + 1) * BINS_PER_WINDOW
"""COUNT, WEIGHT, OVERLAP, HISTOGRAM and TERMS are the columns at which the parts of a row start."""
MOMENTS_AS_SAMPLED = -3, -2, -1
_SMALLEST_SUM, _LARGEST_SUM = 1e-300, 1e300
"""The sum of the windows at a sample must lie between these, or it or its inverse may overflow."""


def with_moments(rows: Array, z: Array, factors: Array, group_of_lane: Array) -> Array:
    """Append columns for the plain sums of 1, z and z^2. Mixing shows in the walkers' own z,
    whereas with weights one that strays towards a basin outweighs all others in its window."""
    counted = (factors > 0).reshape(-1, len(group_of_lane))
    z = np.where(counted, z.reshape(counted.shape), 0.0)
    sums = [np.bincount(group_of_lane, part.sum(0), len(rows)) for part in (counted, z, z * z)]
    return np.column_stack([rows, *sums])


class Tally:
    def __init__(self, windows: Windows, histogram_as_sampled: bool = False) -> None:
        self.table, self.knots = windows.table(), windows.histogram_knots()
        self.log_weights, self.histogram_as_sampled = windows.log_weights, histogram_as_sampled

    def __call__(
        self, window: int, z: Array, terms: Array, group_of_lane: Array, groups: int,
        untempering: Array | None = None,
    ) -> tuple[Array, Array]:  # fmt: skip
        """Return a row of sums per group, and each sample's factor, untempering / (w_window S).

        `z` has shape (n,), and `terms` has shape (terms, n). `untempering` is the true density over
        the one that the windows multiply."""
        rows, factors = np.zeros((groups, TERMS + len(terms))), np.zeros(len(z))
        _tally(
            window, np.ascontiguousarray(z), np.ascontiguousarray(terms), group_of_lane,
            np.ones(len(z)) if untempering is None else untempering, self.histogram_as_sampled,
            self.table, self.knots, self.log_weights, rows, factors,
        )  # fmt: skip
        return rows, factors


@helper
def _scaled_windows(z: Array, table: Array, offsets: Array, out: Array) -> None:
    """Set out[m, i] to W_m(z_i) exp(-offsets[m])."""
    for m in range(len(table)):
        shape, offset = shape_of(table, m), offsets[m]
        for i in range(len(z)):
            exponent, rounding = window_parts(shape, z[i])
            out[m, i] = exp(exponent - offset) / rounding


@kernel
def _tally(
    window: int, z: Array, terms: Array, group_of_lane: Array, untempering: Array, as_sampled: bool,
    table: Array, knots: Array, log_weights: Array, rows: Array, factors: Array,
) -> None:  # fmt: skip
    count, lanes = len(table), len(group_of_lane)
    homes, values = np.empty(lanes, np.int64), np.empty((2 * BAND + 1, lanes))
    offsets = log_weights - log_weights[window]
    for start in range(0, len(z), lanes):
        lowest = highest = window
        for lane in range(lanes):
            home = window
            for shift in range(1, REACH + 2):
                home += window + shift < count and z[start + lane] >= knots[window + shift]
                home -= window - shift >= 0 and z[start + lane] < knots[window - shift + 1]
            homes[lane] = home
            if abs(home - window) <= REACH:
                lowest, highest = min(lowest, home), max(highest, home)
        first, stop = max(lowest - REACH, 0), min(highest + REACH + 1, count)
        _scaled_windows(z[start : start + lanes], table[first:stop], offsets[first:stop], values)
        for lane in range(lanes):
            home, sample, group = homes[lane], start + lane, group_of_lane[lane]
            if abs(home - window) > REACH:
                continue
            near = range(max(home - REACH, 0), min(home + REACH + 1, count))
            total = 0.0
            for m in near:
                total += values[m - first, lane]
            if not _SMALLEST_SUM < total < _LARGEST_SUM:
                continue
            share = 1.0 / total
            factor = factors[sample] = share * untempering[sample]
            rows[group, COUNT] += 1.0
            rows[group, WEIGHT] += factor
            for m in near:
                rows[group, OVERLAP + BAND + m - window] += values[m - first, lane] * share
            for term in range(len(terms)):
                rows[group, TERMS + term] += terms[term, sample] * factor
            across = (z[sample] - knots[home]) / (knots[home + 1] - knots[home])
            if 0.0 <= across < 1.0:
                bin_ = (home - window + REACH) * BINS_PER_WINDOW + int(across * BINS_PER_WINDOW)
                rows[group, HISTOGRAM + bin_] += share if as_sampled else factor
