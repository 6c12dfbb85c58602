"""In this stage each rank reduces its samples to sums, and the root solves for windows' weights."""

import math
from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import SamplingError
from parallel_ais.estimation.tally import TERMS, Tally, with_moments
from parallel_ais.estimation.weights import Equilibrium, solve
from parallel_ais.loop.history import PHASES
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.stages.sample import Visits
from parallel_ais.loop.phases.state import Progress
from parallel_ais.parallel.roles import gathered, on_root
from parallel_ais.parallel.world import World
from parallel_ais.sampling import walkers as counted
from parallel_ais.sampling.shots.cores import shooting_terms
from parallel_ais.training.objectives.base import Measurement, Z
from parallel_ais.training.objectives.committor import DIRICHLET, ONE_MINUS_Q, TERM_COUNT, Q

_MOST_GROUPS = 32
"""The jackknife has at most this many independent groups. The error bar is then good to 13%."""


@dataclass(frozen=True)
class BlockSums:
    tally: Array
    counters: Array
    last_samples: Array | None
    """Each walker's last sample is a column of x, z and its factor, so the shape is (d + 2, n)."""
    shooting_odds: float
    """This is the sum of the shooting odds of the block's samples."""
    z_per_step: float
    """A leapfrog step moves a typical walker's z this far."""


@dataclass(frozen=True)
class BlockSamples:
    number: int
    at: Measurement
    factors: Array
    """A sample's weight in equilibrium is its factor times its window's `sample_weights`."""
    group_of_lane: Array
    shooting_odds: Array
    """These are each sample's odds of being the start of a pair of shots."""
    sums: BlockSums


def pooled(earlier: list[BlockSums], later: list[BlockSamples]) -> list[BlockSamples]:
    """Return the later samples, with any earlier sums added to theirs."""
    for old, new in zip(earlier, later, strict=False):
        new.sums.tally[:] += old.tally
        new.sums.counters[:] += old.counters
    return later


@dataclass(frozen=True)
class Weighed:
    """These are one iteration's sums over all ranks. Only the root has them."""

    by_block: Array
    """These are the blocks' tallies, with shape (blocks, groups, columns)."""
    tally: Array
    """These are the windows' tallies, with shape (windows, groups, columns)."""
    counters: Array
    last_samples: Array
    """The rows are x, z and the factor, with shape (windows, d + 2, walkers). The array is empty
    unless the plan asks for it."""
    shooting_odds: Array
    """These are summed over each block, and have shape (blocks,)."""
    z_per_step: Array
    """A leapfrog step moves z this far in each window. The shape is (windows,)."""
    equilibrium: Equilibrium

    @property
    def means(self) -> Array:
        return self.equilibrium.means

    @property
    def block_weights(self) -> Array:
        """Return each block's entry of `Equilibrium.sample_weights`."""
        return np.repeat(self.equilibrium.sample_weights, len(self.by_block) // len(self.tally))


@dataclass(frozen=True)
class Reweight:
    world: World
    ensemble: Ensemble
    progress: Progress
    walkers_per_window: int
    lowest_energy: float
    least_overlap: float
    training_samples: int | None
    """If this is set, a step uses only this many samples of each block, taken walker by walker."""
    always_moments: bool

    def measure(self, visits: Visits) -> list[BlockSamples]:
        plan = self.ensemble.plan
        # Windows are placed by what the walkers feel, and only the estimate gives the profile.
        tally = Tally(plan.windows, histogram_as_sampled=plan.phase != "estimate")
        with self.world.timing("measuring"):
            return [self._block(i, visits, tally, z) for i, z in enumerate(self._z_per_step())]

    def _block(self, index: int, visits: Visits, tally: Tally, z_per_step: float) -> BlockSamples:
        plan, replicas = self.ensemble.plan, self.ensemble.replicas
        walkers, estimating = replicas.walkers, plan.phase == "estimate"
        size, groups = walkers.size, math.gcd(_MOST_GROUPS, self.walkers_per_window)
        groups = groups if estimating else 1
        x, untempering = visits.take_points(index), self._untempering(visits, index)
        if plan.phase == "training" and self.training_samples:
            used = np.arange(x.shape[1]).reshape(-1, size).T.ravel()[: self.training_samples]
            x, size = x.take(used, axis=1), len(used)
            untempering = None if untempering is None else untempering[used]
        at = self.ensemble.objective.measure(x)
        terms, z = at.terms, at.terms[Z]
        if estimating and plan.basins is not None:
            factor = self.ensemble.problem.dynamics.factor(x)  # shots cap the slope without it
            cap = plan.slope_cap * factor if plan.slope_cap else np.inf
            slopes = np.minimum(terms[DIRICHLET], cap)
            own = shooting_terms(terms[Q], terms[ONE_MINUS_Q], slopes, plan.basins)
            terms = np.vstack([terms, own])
        group_of_lane = (walkers.block[index] * size + np.arange(size)) % groups
        rows, factors = tally(walkers.window[index], z, terms, group_of_lane, groups, untempering)
        if estimating and (self.always_moments or untempering is not None):
            rows = with_moments(rows, z, factors, group_of_lane)
        last = None
        if estimating and plan.shows_last_samples:
            last = np.vstack([x[:, -size:], z[-size:], factors[-size:]])
        if estimating:  # only a gradient needs it, and it is as large as the samples
            at = replace(at, cache=None)
        odds, total = np.zeros(0), 0.0
        if estimating and plan.basins is not None:
            odds, total = terms[TERM_COUNT] * factors, rows[:, TERMS + TERM_COUNT].sum()
        sums = BlockSums(rows, walkers.counters[index].copy(), last, total, z_per_step)
        return BlockSamples(int(replicas.blocks[index]), at, factors, group_of_lane, odds, sums)

    def _z_per_step(self) -> list[float]:
        """Return this for each of the rank's blocks. The estimate has no use for it."""
        walkers, plan = self.ensemble.replicas.walkers, self.ensemble.plan
        if plan.phase == "estimate":
            return [math.nan] * len(walkers.state)
        moved = walkers.slopes * plan.step_sizes[walkers.window, :, None]
        return [float(row.mean()) for row in np.sqrt((moved * moved).sum(1))]

    def _untempering(self, visits: Visits, index: int) -> Array | None:
        """Return the factors that undo the walkers' heat and slope bias, or None without either."""
        excess = self.ensemble.objective.problem.beta - self.ensemble.target.beta
        if not excess and self.ensemble.plan.slope_floor is None:
            return None
        logs = excess * (self.lowest_energy - visits.energies[index]) - visits.log_biases[index]
        return np.exp(logs.ravel())

    def __call__(self, samples: list[BlockSamples]) -> Weighed:
        return self._solve(self._sums(samples))

    @gathered
    def _sums(self, samples: list[BlockSamples]) -> list[BlockSums]:
        return [block.sums for block in samples]

    @on_root
    def _solve(self, sums: list[BlockSums]) -> Weighed:
        windows = self.ensemble.plan.windows

        def by_window(parts: list[Array]) -> Array:
            return np.array(parts).reshape(windows.count, -1, *parts[0].shape)

        tallies = by_window([block.tally for block in sums])
        counters = by_window([block.counters for block in sums]).sum(1)
        last = [block.last_samples for block in sums if block.last_samples is not None]
        snapshot = np.concatenate(by_window(last).swapaxes(0, 1), axis=2) if last else np.zeros(0)
        tally = tallies.sum(1)
        equilibrium = solve(tally.sum(1), windows.log_weights, self.least_overlap)
        if not np.isfinite(equilibrium.means).all():
            raise SamplingError(
                f"The network or the sampled means stopped being finite in iteration "
                f"{self.progress.iteration}. Lower training.learning_rate, or check that the "
                "features and the potential are finite wherever walkers can go."
            )
        self._record(counters, equilibrium.means)
        self.progress.replan(means=equilibrium.means)
        odds = np.array([block.shooting_odds for block in sums])
        z_per_step = np.reshape([block.z_per_step for block in sums], (windows.count, -1)).mean(1)
        return Weighed(
            tallies.reshape(-1, *tally.shape[1:]),
            tally,
            counters,
            snapshot,
            odds,
            z_per_step,
            equilibrium,
        )

    @np.errstate(all="ignore")
    def _record(self, counters: Array, means: Array) -> None:
        progress, plan = self.progress, self.ensemble.plan
        walkers = plan.windows.count * self.walkers_per_window
        progress.walker_steps += walkers * plan.chunks * plan.rounds * plan.steps_per_round
        row = [progress.iteration, PHASES.index(plan.phase), progress.walker_steps]
        row += [self.ensemble.objective.loss(means), plan.windows.count]
        row += [counters[:, counted.ACCEPTED].sum() / counters[:, counted.PROPOSED].sum()]
        row += [counted.swap_rates(counters).min(initial=1.0), math.nan]
        progress.history.append([float(value) for value in row])
