"""An analysis turns the estimate so far into values, error bars, diagnostics and the verdict."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.config.choices import Choices, Goal
from parallel_ais.definition.settings import Settings
from parallel_ais.estimation import error_bars
from parallel_ais.estimation.accumulator import FEWEST_CHUNKS
from parallel_ais.estimation.checks import slow_coordinates
from parallel_ais.estimation.checks.shots import NOT_LEARNING
from parallel_ais.estimation.diagnostics import Figures, Finding, findings
from parallel_ais.estimation.shot_rates import ShotColumns
from parallel_ais.estimation.tally import BAND, COUNT, MOMENTS_AS_SAMPLED, TERMS, WEIGHT
from parallel_ais.estimation.weights import means_of_each, overlap_band, solve
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.loop.phases.shooting.estimator import ShotEstimator
from parallel_ais.loop.phases.state import Progress
from parallel_ais.sampling import walkers as counted
from parallel_ais.sampling.shots.cores import core_levels
from parallel_ais.training.objectives.base import Z_SQUARED, Objective, Z
from parallel_ais.training.objectives.committor import TERM_COUNT, CommittorObjective

_CHUNKS_TO_GIVE_UP = 64
"""Before an estimate has so many chunks, its flaws may yet heal."""
_HOPELESS = ("window_count", "overlap", "escaped", "step_size", "acceptance", slow_coordinates.SLOW)


def _table(columns: dict[str, Array]) -> Array:
    return np.column_stack(list(columns.values()))


class Analysis:
    def __init__(
        self,
        objective: Objective,
        settings: Settings,
        choices: Choices,
        goal: Goal,
        progress: Progress,
        blueprint: Blueprint,
    ) -> None:
        self.blueprint = blueprint
        self.objective, self.settings = objective, settings
        self.choices, self.goal, self.progress = choices, goal, progress
        plain = WEIGHT, TERMS + Z, TERMS + Z_SQUARED
        reweighted = choices.tempering > 1 or progress.plan.slope_floor is not None
        self.moments = MOMENTS_AS_SAMPLED if reweighted or choices.always_moments else plain
        self.windows = progress.plan.windows
        self.segments, self.counters = progress.accumulator.kept()
        self.tally = self.segments.sum(0)
        self.equilibrium = solve(self.tally.sum(1), self.windows.log_weights)
        self.connected = bool(np.isfinite(self.equilibrium.means).all())
        with np.errstate(all="ignore"):
            means, self.shots = self.equilibrium.means, None
            replicates = error_bars.replicates_of(self._means, self.tally)
            if progress.shooting and progress.plan.basins is not None:
                levels = core_levels(progress.plan.basins)
                columns = ShotColumns(TERM_COUNT, len(levels))
                self.shots = ShotEstimator(
                    objective, progress.shooting, columns, levels, means, replicates
                )
            inertial = objective.problem.dynamics.inertial
            # The bound is better than nothing, but it says nothing about inertial dynamics.
            self.by_shots = bool(self.shots and (inertial or self.shots.gave_rates))
            self.estimates = self._estimates(replicates)
            self.relative_error = float(objective.relative_errors(self.estimates))
            if (direction := settings.estimate.direction) != "both":
                rate, error = self.estimates[f"k_{direction}"]
                self.relative_error = float(error / rate)

    def _estimates(self, replicates: Array) -> dict[str, tuple[float, float]]:
        by_stretch = error_bars.replicates_without_memory(self._means, self.segments)
        between_groups, least = (
            error_bars.standard_error(_table(self._quantities(means)))
            for means in (replicates, by_stretch)
        )
        values = self._quantities(self.equilibrium.means[None])
        errors = np.where(least > between_groups, least, between_groups)
        return dict(zip(values, zip(_table(values)[0], errors, strict=True), strict=True))

    def _means(self, tallies: Array) -> Array:
        return means_of_each(tallies, self.windows.log_weights)

    def _of_the_network(self, means: Array) -> dict[str, Array]:
        rows = [self.objective.quantities(row) for row in means]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _quantities(self, means: Array) -> dict[str, Array]:
        """Return each reported quantity, with one value for each row of `means`."""
        own = self._of_the_network(means)
        best = self.shots.quantities(means) if self.shots and self.by_shots else own
        if self.objective.problem.dynamics.inertial:
            return best if self.by_shots else dict.fromkeys(own, np.full(len(means), math.nan))
        is_bound = isinstance(self.objective, CommittorObjective)
        return best | {"variational_flux": own["reactive_flux"]} if is_bound else best

    def _from_windows(self, tallies: Array) -> Array:
        """Return what the results take from the windows, as a part of a run may have few shots."""
        means = self._means(tallies)
        if self.shots and not self.shots.state.tight:
            weight, after_a, *_, after_b = means[:, self.shots.columns.sampled].T
            return np.column_stack([weight, weight / after_a, weight / after_b])
        return _table(self._of_the_network(means))

    def _effective_samples(self, tally: Array) -> Array:
        return error_bars.effective_samples(*(tally[..., c] for c in (COUNT, *self.moments)))

    @property
    def meets_the_goal(self) -> bool:
        return self.relative_error <= self.goal.relative_error

    def is_final(self) -> bool:
        """Return whether the goal is met, or more samples would be spent on a flawed run."""
        if self.progress.guard.has_given_up or (self.shots and NOT_LEARNING(self.shots.figures())):
            return True
        if self.progress.accumulator.chunks < FEWEST_CHUNKS:
            return False
        long_enough = self.progress.accumulator.chunks >= _CHUNKS_TO_GIVE_UP
        if not (self.meets_the_goal or (long_enough and self._has_doubled)):
            return False
        if any(found.code in _HOPELESS and not found.cured_by_time for found in self.findings):
            return True
        return self.meets_the_goal and not any(f.cured_by_time for f in self.findings)

    @property
    def _has_doubled(self) -> bool:
        """The full diagnostics are costly, so they run once per doubling of the length."""
        return self.progress.accumulator.chunks.bit_count() == 1

    @cached_property
    def findings(self) -> list[Finding]:
        return findings(self.figures)

    @cached_property
    def figures(self) -> Figures:
        tally, counters, training = self.tally, self.counters, self.progress.convergence
        rows, accumulator = tally.sum(1), self.progress.accumulator
        band = overlap_band(rows)
        with np.errstate(all="ignore"):
            figures = {
                "connected": self.connected,
                "relative_error": self.relative_error,
                "overlap": np.sqrt(band[:-1, BAND + 1] * band[1:, BAND - 1]),
                "swap_rate": counted.swap_rates(counters),
                "acceptance": counters[:, counted.ACCEPTED] / counters[:, counted.PROPOSED],
                "escaped": 1 - rows[:, COUNT] / counters[:, counted.SAMPLES],
                "effective_samples": self._effective_samples(tally),
                "round_trips": counters[0, counted.ROUND_TRIPS],
                "non_finite_proposals": counters[:, counted.NON_FINITE].sum(),
                "wall_hits": counters[:, counted.WALL_HITS].sum(),
                "drift": error_bars.drift(self._from_windows, self.segments).max(),
                "group_disagreement": (
                    error_bars.group_disagreement(self._from_windows, self.segments).max()
                ),
                "estimate_rounds": accumulator.chunks * self.progress.plan.rounds,
                "windows_fixed": self.settings.windows.count,
                "windows_needed": training.windows_needed,
                "step_size_fixed": self.settings.sampling.step_size is not None,
                "training_iterations": training.steps,
                "training_undone": self.progress.guard.undone,
                "training_given_up": self.progress.guard.has_given_up,
                "training_change": training.change,
                "misfit": training.misfit,
                "population_change": training.population_change,
                "ripples": training.plateau_flux,
            }
            if self.shots:
                figures |= self.shots.figures() | {"longest_shot": self.goal.longest_shot}
            if self.connected:
                samples = self.samples()
                figures |= self.objective.checks(self.equilibrium.means)
                figures |= self.objective.sample_checks(samples["x"].T, samples["weight"])
        return {name: np.asarray(value).tolist() for name, value in figures.items()} | self._slow()

    def _slow(self) -> Figures:
        if not (self.connected and isinstance(self.objective, CommittorObjective)):
            return {}
        snapshots = self.progress.accumulator.kept_snapshots()[:, :, :-2].swapaxes(2, 3)
        wells, widths = self.blueprint.wells, self.blueprint.widths
        return slow_coordinates.figures(self.objective.problem, snapshots, wells, widths)

    def profile(self) -> dict[str, Any]:
        """Return the free energy along z, which is -log of its density, in kT, with its error."""
        edges = self.windows.bin_edges()

        def free_energy(tallies: Array) -> Array:
            histograms = [solve(rows, self.windows.log_weights).histogram for rows in tallies]
            return -np.log(histograms / np.diff(edges))

        with np.errstate(all="ignore"):
            value, stderr = error_bars.jackknife(free_energy, self.tally)
        seen = np.isfinite(value + stderr)
        return {
            "z": (edges[:-1] + edges[1:])[seen] / 2,
            "value": value[seen],
            "stderr": stderr[seen],
        }

    def samples(self) -> dict[str, Array]:
        """Return the snapshots of all walkers as x[n, d], with weights that sum to 1."""
        kept = self.progress.accumulator.kept_snapshots().transpose(2, 0, 1, 3)
        weight = (
            kept[-1] * (self.equilibrium.sample_weights * self.tally[..., COUNT].sum(1))[:, None]
        )
        window = np.broadcast_to(np.arange(self.windows.count)[:, None], weight.shape)
        return {
            "x": kept[:-2].reshape(len(kept) - 2, -1).T,
            "z": kept[-2].ravel(),
            "weight": weight.ravel() / (weight.sum() or math.nan),
            "window": window.ravel(),
        }

    @np.errstate(all="ignore")
    def origins_of_samples(self) -> dict[str, Array]:
        """Return each sample's walker, group and window, and the windows' relative weights with
        each group left out."""
        snapshots, windows, _, walkers = self.progress.accumulator.kept_snapshots().shape
        window, walker = np.tile(np.indices((windows, walkers)).reshape(2, -1), snapshots)

        def of_windows(tallies: Array) -> Array:
            return np.array([solve(rows, self.windows.log_weights).log_weights for rows in tallies])

        logs = error_bars.replicates_of(of_windows, self.tally) - self.equilibrium.log_weights
        return {
            "walker": walker,
            "group": walker % self.tally.shape[1],
            "stratum": window,
            "reweighting": np.exp(logs),
        }
