"""The rates among several states give their populations and mean passage times.

Equilibrium looks the same backwards in time, so the flux from i to j equals that from j to i:

    p_i k_ij = p_j k_ji

Each pair of states with both rates thus measures one ratio of populations. Where such pairs form a
cycle, there are more ratios than populations, and the independent runs must agree.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from parallel_ais.arrays import Array

_DRAWS = 1000
"""The rates are drawn so often within their errors. The scatter of the draws gives an error bar to
about 3% of itself."""
_LARGEST_DOUBT = 0.5
"""A share with a larger relative error is left out of the test of detailed balance. A rate from
fewer than about four pairs is too skewed for a test by its logarithm."""


@dataclass(frozen=True)
class Kinetics:
    """These are the rates among several states. A state that absorbs has a row of zeros."""

    totals: Array
    total_errors: Array
    """These are the total rate out of each state and its error, with shape (states,)."""
    shares: Array
    share_errors: Array
    """Entry (i, j) is the share of the escapes from i that reach j, or the error of that share."""

    @property
    def rates(self) -> Array:
        return self.totals[:, None] * self.shares

    @property
    def _per_escape(self) -> Array:
        """Return, for each state, one over the number of independent escapes behind its shares."""
        evenness = 1 - np.sum(self.shares**2, axis=1)
        squares = np.sum(self.share_errors**2 * (self.shares > 0), axis=1)
        return np.asarray(np.divide(squares, evenness, out=0 * squares, where=evenness > 1e-9))

    @np.errstate(all="ignore")
    def _fit(self, largest_doubt: float) -> tuple[Array, Array, Array]:
        """Return the design matrix for the log populations, their measured differences, and the
        covariance of those. Each pair of states with both rates has a row."""
        doubts, count = self.share_errors / self.shares, len(self.totals)
        is_known = (self.rates > 0) & (doubts < largest_doubt)
        first, second = np.nonzero(np.triu(is_known & is_known.T))
        design = np.eye(count)[first] - np.eye(count)[second]
        ratios = np.log(self.rates[second, first] / self.rates[first, second])
        # A row's shares add up to 1. That is as if they were independent, less a common factor.
        per_escape = self._per_escape
        common = np.maximum(np.nan_to_num(self.total_errors / self.totals) ** 2 - per_escape, 0)
        own = doubts**2 + per_escape[:, None]
        covariance = (design * common) @ design.T + np.diag(own[first, second] + own[second, first])
        return design, ratios, covariance

    def populations(self) -> tuple[Array, Array] | None:
        """Return the shares of time last spent in each state, and their errors.

        Return None unless pairs of states with both rates connect all states."""
        design, ratios, covariance = self._fit(np.inf)
        if not len(design) or np.linalg.matrix_rank(design) < len(self.totals) - 1:
            return None
        weighted = np.linalg.solve(covariance, design[:, 1:]).T
        spread = np.linalg.inv(weighted @ design[:, 1:])
        shares = scipy.special.softmax(np.append(0.0, spread @ weighted @ ratios))
        slopes = (np.diag(shares) - np.outer(shares, shares))[:, 1:]
        return shares, np.sqrt(np.diag(slopes @ spread @ slopes.T))

    def chance_of_the_imbalance(self) -> float | None:
        """Return the chance that noise breaks detailed balance so much. None means no cycle."""
        design, ratios, covariance = self._fit(_LARGEST_DOUBT)
        if not len(design) or not (cycles := scipy.linalg.null_space(design.T).T).size:
            return None
        misses = cycles @ ratios
        square = misses @ np.linalg.solve(cycles @ covariance @ cycles.T, misses)
        return float(scipy.stats.chi2.sf(square, len(cycles)))

    @cached_property
    def _drawn_rates(self) -> Array:
        """Counts of rare events scatter as a gamma distribution, which never falls below 0."""
        rng, own = np.random.default_rng(0), self._per_escape[:, None] * self.shares**2
        variances = np.maximum(self.share_errors**2 + own, 1e-24)
        means = np.where(self.shares > 0, self.shares, self.share_errors)
        counts = np.maximum(means**2 / variances, 0.5)
        shares = rng.gamma(counts, means / counts, (_DRAWS, *counts.shape))
        shares /= np.maximum(shares.sum(-1, keepdims=True), 1e-300)
        doubts = self.total_errors / np.where(self.totals > 0, self.totals, 1.0)
        totals = self.totals * np.exp(doubts * rng.normal(size=(_DRAWS, len(doubts))))
        return np.asarray(totals[:, :, None] * shares)

    def leads_to_the_first(self, count: int) -> bool:
        """Tell whether every later state has been seen to lead to one of the first `count`."""
        leads = np.arange(len(self.totals)) < count
        for _ in leads:
            leads = leads | (self.rates[:, leads] > 0).any(1)
        return bool(leads.all())

    def among_the_first(self, count: int) -> tuple["Kinetics", Array]:
        """Return the kinetics of the first `count` states, and the errors of their rates.

        The later states are taken as basins, whose time counts for the state that was left last."""
        rates, drawn = (_through_basins(each, count) for each in (self.rates, self._drawn_rates))
        totals, drawn_totals = rates.sum(-1), drawn.sum(-1)
        shares, drawn_shares = (
            each / np.where(total > 0, total, 1.0)[..., None]
            for each, total in ((rates, totals), (drawn, drawn_totals))
        )
        return Kinetics(totals, drawn_totals.std(0), shares, drawn_shares.std(0)), drawn.std(0)

    @np.errstate(all="ignore")
    def passage_times(self) -> tuple[Array, Array]:
        """Return the mean times from an arrival in i to the first in j, and their errors.

        This takes the system to forget in each state how it came there."""
        drawn = [mean_passage_times(rates) for rates in self._drawn_rates]
        low, high = np.quantile(drawn, [0.1587, 0.8413], axis=0)
        return mean_passage_times(self.rates), (high - low) / 2


def ways_out_of_basins(rates: Array, count: int) -> tuple[Array, Array]:
    """Return the chances that each later state leads to each of the first `count`, and the mean
    time until it does. `rates` has shape (..., states, states)."""
    rows = rates[..., count:, :]
    outflow = rows.sum(-1)[..., None] * np.eye(rows.shape[-2]) - rows[..., count:]
    stays = np.linalg.inv(outflow)
    return stays @ rows[..., :count], stays.sum(-1, keepdims=True)


def _through_basins(rates: Array, count: int) -> Array:
    (chances, times), into = ways_out_of_basins(rates, count), rates[..., :count, count:]
    passages = (rates[..., :count, :count] + into @ chances) * (1 - np.eye(count))
    return np.asarray(passages / (1 + into @ times))


def mean_passage_times(rates: Array) -> Array:
    """Return the mean time from i to j, which is infinite where the system may never arrive.

    States are taken out one by one, with sums and products alone, so rates may differ by any
    factor (Grassmann, Taksar and Heyman, Oper. Res. 33, 1107, 1985)."""
    count = len(rates)
    times = np.zeros((count, count))
    for goal in range(count):
        k, waits = rates * (1 - np.eye(count)), np.ones(count)
        others = [state for state in range(count) if state != goal]
        for number, gone in enumerate(others):
            left, total = others[number + 1 :], k[gone].sum()
            waits[gone], k[gone] = (waits[gone] / total, k[gone] / total) if total else (np.inf, 0)
            for state in (state for state in left if k[state, gone]):
                waits[state] += k[state, gone] * waits[gone]
                k[state] += k[state, gone] * k[gone]
                k[state, [gone, state]] = 0
        for gone in reversed(others):
            ahead = k[gone] > 0
            times[gone, goal] = waits[gone] + k[gone, ahead] @ times[ahead, goal]
    return times
