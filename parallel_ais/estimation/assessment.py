"""A run in epochs assesses its estimate here: rates, errors, and the figures for the checks."""

import math
from collections.abc import Callable
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation import crossings
from parallel_ais.estimation.checks import failures, one_way, sampling, shots, slow_coordinates
from parallel_ais.estimation.checks.check import Check, Figures, Finding
from parallel_ais.estimation.crossings import FLUX, K_AB, K_BA, Landed
from parallel_ais.estimation.error_bars import standard_error
from parallel_ais.estimation.histograms import Weights, solve
from parallel_ais.estimation.mixing import Mixing
from parallel_ais.estimation.time_blocks import Tally, variance_of
from parallel_ais.models.coordinate import Barrier
from parallel_ais.sampling.ladder import BINS_PER_SPAN, OUTER_SPANS, Ladder

_OF_WINDOWS = (sampling.OVERLAP, *failures.REFUSED_STRETCHES, *failures.FAILED_STEPS)
_OF_RATES = (*shots.OF_PAIRS, sampling.ROUND_TRIPS, sampling.STUCK, sampling.DRIFT, sampling.ERROR)
_LEAST_FROM_WINDOWS = 0.25
"""At least this share of the variance is put down to the windows. Their part is a difference of two
noisy numbers, and is never truly 0."""
_FAR = 4
"""A sample that lies more than so many windows from its own has escaped."""


class Part(NamedTuple):
    """Some reactive pairs carry this share of the escapes from A, and this part of k_ab."""

    share: float
    share_error: float
    rate: float
    rate_error: float
    pairs: int


class Assessment:
    @np.errstate(all="ignore")
    def __init__(
        self, ladder: Ladder, tally: Tally, barrier: Barrier, longest_shot: float, overdue: int = 0,
        along_the_states: Barrier | None = None, is_a_lifetime: bool = False,
        is_a_pilot: bool = False, look_across: Callable[[Array], Figures] = lambda snapshots: {},
        direction: str = "both",
    ) -> None:  # fmt: skip
        """`overdue` counts the pairs that are still under way after `longest_shot` steps.

        `along_the_states` is the barrier on their own function, if the windows follow a network.
        `is_a_lifetime` says whether nothing comes back from B. `look_across` gives the figures
        of slow coordinates, from snapshots of the walkers. `direction` is the setting."""
        self._look_across = look_across
        self._overdue, self._along_the_states = overdue, along_the_states or barrier
        self._is_a_lifetime = is_a_lifetime
        self._is_a_pilot, self._may_be_sharp = is_a_pilot, along_the_states is None
        self.ladder, self.tally, self._longest_shot = ladder, tally, longest_shot
        self._blocks = tally.blocks[(first := tally.first_block) :]
        self._block_of_pair = tally.pairs.round // tally.rounds_per_block - first
        self._pairs = tally.pairs[self._block_of_pair >= 0]
        self.mixing = Mixing(tally, ladder.is_closed)
        self.counts = np.sum(self._blocks, axis=0)
        self.weights = solve(self.counts, ladder.in_bins, ladder.log_weights)
        self.connected = bool(np.isfinite(self.weights.log_windows).all())
        top = min(barrier.centre, ladder.centres[-1]) if ladder.is_closed else barrier.centre
        self._divider = int(np.argmin(np.abs(ladder.edges[ladder.dividers] - top)))
        self._wanted = [K_AB] if ladder.is_closed else [FLUX, K_AB, K_BA]
        self._in_the_goal = {"ab": [K_AB], "ba": [K_BA]}.get(direction, self._wanted)
        self.log_rates = crossings.log_rates(self._pairs, self.weights, ladder, self._divider)

    def _from_a_part(self, counts: Array, pairs: Landed) -> tuple[Weights, Array]:
        weights = solve(counts, self.ladder.in_bins, self.weights.log_windows, corrections=1)
        return weights, crossings.log_rates(pairs, weights, self.ladder, self._divider)

    @cached_property
    def _left_out(self) -> list[tuple[Weights, Array]]:
        block_of_pair = self._block_of_pair[self._block_of_pair >= 0]
        return [
            self._from_a_part(self.counts - block, self._pairs[block_of_pair != number])
            for number, block in enumerate(self._blocks)
        ]

    @cached_property
    def _rates_left_out(self) -> Array:
        return np.array([rates for _, rates in self._left_out])

    @cached_property
    def _rates_without_a_chain(self) -> Array:
        """Return the three log rates with each chain left out, with shape (chains, 3).

        They take in the first blocks too."""
        chains, pairs = self.tally.chains, self.tally.pairs
        if chains is None:
            return np.zeros((1, 3))
        counts, chain_of_pair = chains.sum(0), np.arange(len(pairs)) % len(chains)
        return np.array([
            self._from_a_part(counts - chain, pairs[chain_of_pair != number])[1]
            for number, chain in enumerate(chains)
        ])  # fmt: skip

    def _variance(self, of_rates: Callable[[Array], Array]) -> float:
        """Return the variance of a function of the three log rates.

        It is measured by blocks of time and by chains, and the larger of the two counts."""
        counted = len(self._blocks) / len(self.tally.blocks)
        by_chains = standard_error(of_rates(self._rates_without_a_chain.T)) ** 2 / counted
        return float(np.maximum(variance_of(of_rates(self._rates_left_out.T)), by_chains))

    @cached_property
    @np.errstate(all="ignore")
    def variances(self) -> Array:
        """Return the variances of the logs of the flux, k_ab and k_ba.

        None is less than the scatter of the pairs alone would make it."""
        found = [self._variance(itemgetter(rate)) for rate in (FLUX, K_AB, K_BA)]
        return np.maximum(found, self._variance_of_pairs)

    @cached_property
    def fluxes(self) -> Array:
        """Return what each pair adds to the flux, which is 0 before the first block that counts."""
        fluxes = np.zeros(len(self.tally.pairs))
        counted = crossings.contributions(self._pairs, self.weights, self._divider)[0]
        fluxes[self._block_of_pair >= 0] = counted
        return fluxes

    @property
    def effective_pairs(self) -> float:
        """So many reactive pairs of equal weight would be worth as much as these."""
        shares = self.fluxes / (self.fluxes.sum() or math.nan)
        return float(np.nan_to_num(1 / (shares @ shares))) if len(shares) else 0.0

    @property
    def _variance_of_pairs(self) -> float:
        effective = self.effective_pairs
        return 1 / effective - 1 / len(self._pairs) if effective else math.nan

    @property
    def relative_error(self) -> float:
        """Return the largest relative error among the rates that were asked for."""
        return float(np.sqrt(self.variances[self._in_the_goal].max()))

    def variance_by_source(self) -> tuple[float, float]:
        """Split the square of `relative_error` into the windows' part and the pairs' part."""
        whole, of_pairs = self.relative_error**2, self._variance_of_pairs
        return max(whole - of_pairs, _LEAST_FROM_WINDOWS * whole), of_pairs

    @np.errstate(all="ignore")
    def estimates(self) -> dict[str, tuple[float, float]]:
        """Return each result's value and standard error. A closed ladder has only k_ab."""
        values = np.where(np.isfinite(self.log_rates), np.exp(self.log_rates), np.nan)
        pairs = zip(values, values * np.sqrt(self.variances), strict=True)
        found = dict(zip(("reactive_flux", "k_ab", "k_ba"), pairs, strict=True))
        if self.ladder.is_closed:
            return {"k_ab": found["k_ab"]}
        difference = self.log_rates[K_BA] - self.log_rates[K_AB]
        error = math.sqrt(self._variance(lambda logs: logs[K_BA] - logs[K_AB]))
        return found | {"free_energy_difference": (difference, error)}

    def part(self, pairs: Array, among: Array | None = None) -> Part:
        """Return the part of k_ab that these reactive pairs carry. Pairs are given by number.

        `among` are the pairs that they were picked from, if those are only a sample."""
        fluxes, blocks = self.fluxes, len(self._blocks)
        among = np.flatnonzero(fluxes) if among is None else among[fluxes[among] > 0]
        shares, is_in = fluxes[among] / fluxes[among].sum(), np.isin(among, pairs)
        share, typical = float(shares @ is_in), float(shares @ shares)
        pulls = shares * (is_in - share)
        by_block = np.bincount(self._block_of_pair[among], pulls, blocks)
        # One more pair of a typical weight keeps a count of 0 or 1 from looking precise.
        floor = pulls @ pulls + (typical * (1 - share)) ** 2
        # Walkers keep their exit until they come down, which a short run's blocks hardly show.
        floor += 2 * share * (1 - share) / max(self.mixing.round_trips * self.tally.walkers, 1)
        of_share = max(variance_of(by_block), floor)
        together = variance_of(share * self._rates_left_out[:, K_AB] - by_block)
        of_rate = max(together, floor + share**2 * self._variance_of_pairs)
        k = math.exp(self.log_rates[K_AB])
        return Part(share, math.sqrt(of_share), k * share, k * math.sqrt(of_rate), int(is_in.sum()))

    def _drift(self) -> float:
        """Return the rates' largest change between the halves of the blocks, in standard errors.

        The errors are each half's own, since a drift would widen that of the whole."""
        changes = []
        for column in self._rates_left_out.T[self._wanted]:
            early, late = np.array_split(column, 2)
            step = abs(late.mean() - early.mean()) * len(column) / 2
            changes.append(step / math.sqrt(variance_of(early) + variance_of(late)))
        return float(np.max(changes))

    @property
    def has_a_bad_start(self) -> bool:
        """Tell whether the later half of the estimate alone is far more precise than the whole.

        The walkers have then spent the first half on their way from where they were seated."""
        columns = self._rates_left_out.T[self._in_the_goal]
        late = max(variance_of(column[len(column) // 2 :]) for column in columns)
        whole = max(variance_of(column) for column in columns)
        return bool(2 * max(4 * late, 2 * self._variance_of_pairs) < whole)

    def _effective_samples(self) -> Array:
        """Return each window's number of independent samples, judged by the bins they are in."""
        bins, samples = np.arange(self.counts.shape[1]), self.counts.sum(1)
        spread = self.counts @ bins**2 / samples - (self.counts @ bins / samples) ** 2
        others = self.counts - np.array(self._blocks)
        means = others @ bins / others.sum(2)
        return np.minimum(spread / [variance_of(column) for column in means.T], samples)

    def _escaped(self) -> Array:
        places = np.arange(self.counts.shape[1]) // BINS_PER_SPAN - OUTER_SPANS
        far = (
            np.abs(
                np.clip(places, 0, self.ladder.count - 1) - np.arange(self.ladder.count)[:, None]
            )
            > _FAR
        )
        return (self.counts * far).sum(1) / self.counts.sum(1)

    def median_above(self, level: float) -> float:
        """Return the coordinate's median between `level` and the barrier, rounded up to an edge."""
        before = self.ladder.dividers[self._divider]
        tops = self.ladder.edges[1 : before + 1]
        weights = np.cumsum(self.weights.in_bins[:before] * (tops > level))
        return float(tops[weights.searchsorted(weights[-1] / 2)])

    def _widths_to_the_barrier(self) -> float:
        """Return the distance from A's core to the barrier, in widths of the basin.

        The width is that of the basin's inner half, which no barrier shapes."""
        before = self.ladder.dividers[self._divider]
        levels, weights = self.ladder.middles[:before], self.weights.in_bins[:before]
        below = np.interp([0.16, 0.5], np.cumsum(weights) / weights.sum(), levels)
        return float((self._along_the_states.centre - self.ladder.core) / np.ptp(below))

    @cached_property
    @np.errstate(all="ignore")
    def figures(self) -> Figures:
        tally, pairs = self.tally, self.tally.pairs
        lost, accepted = tally.stretches[:2] / tally.stretches[2]
        figures = {
            "connected": self.connected,
            "relative_error": self.relative_error,
            "overlap": np.nan_to_num(self.weights.overlap),
            "swap_rate": np.nan_to_num(tally.swaps[0] / tally.swaps[1]),
            "acceptance": accepted,
            "lost_stretches": lost,
            "non_finite_proposals": tally.stretches[0].sum(),
            "wall_hits": tally.wall_hits,
            "escaped": self._escaped(),
            "effective_samples": self._effective_samples(),
            "round_trips": self.mixing.round_trips,
            "stuck_walkers": self.mixing.stuck_walkers,
            "drift": self._drift() if len(tally.blocks) > 1 else math.nan,
            "estimate_rounds": tally.rounds,
            "shots_gave_rates": bool(np.isfinite(self.variances[self._wanted]).all()),
            "pairs": len(pairs),
            "reactive_pairs": int((pairs.in_b == 1).sum()),
            "effective_pairs": self.effective_pairs,
            "abandoned_pairs": int(pairs.is_abandoned.sum()) + self._overdue,
            "lost_pairs": int(pairs.is_lost.sum()),
            "shot_steps": tally.shot_steps,
            "longest_shot": self._longest_shot,
        }
        if self.ladder.is_closed:
            figures["widths_to_the_barrier"] = self._widths_to_the_barrier()
            reactive = (pairs.in_b == 1).sum() / max(len(pairs), 1)
            figures["reactive_along_the_states"] = reactive * self._may_be_sharp
        figures = {name: np.asarray(value).tolist() for name, value in figures.items()}
        first = tally.first_block * tally.rounds_per_block // tally.snapshots.every
        return figures | self._look_across(np.array(tally.snapshots.rows[first:]))

    @cached_property
    def findings(self) -> list[Finding]:
        """A run is trusted when there are none. Without rates, only the cause is named."""
        checks: tuple[Check, ...] = _OF_WINDOWS
        if self.connected:
            checks += _OF_RATES if self.figures["shots_gave_rates"] else shots.OF_PAIRS
            if self._is_a_lifetime and self.figures["shots_gave_rates"]:
                checks += (one_way.ENDED_ON_THE_RIM if self._is_a_pilot else one_way.A_TOO_WIDE,)
        slow = slow_coordinates.findings(self.figures) if self.connected else []
        return slow + [found for check in checks if (found := check(self.figures))]

    @np.errstate(all="ignore")
    def reweighting(self) -> Array:
        """Return the factor on a sample's weight when a block is left out, as (blocks, bins)."""
        left_out = np.array([weights.per_sample for weights, _ in self._left_out])
        return np.where(self.weights.per_sample > 0, left_out / self.weights.per_sample, 0.0)

    @np.errstate(all="ignore")
    def profile(self, per_span: int) -> tuple[Array, Array, Array]:
        """Return levels of the coordinate, the free energy there in kT, and its standard error."""
        merged = BINS_PER_SPAN // per_span
        edges = self.ladder.edges[::merged]
        value, *left_out = (
            -np.log(weights.in_bins.reshape(-1, merged).sum(1) / np.diff(edges))
            for weights in (self.weights, *(weights for weights, _ in self._left_out))
        )
        stderr = np.sqrt([variance_of(column) for column in np.transpose(left_out)])
        seen = np.isfinite(value + stderr)
        return (edges[:-1] + edges[1:])[seen] / 2, value[seen], stderr[seen]
