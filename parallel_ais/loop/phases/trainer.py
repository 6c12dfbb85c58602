"""The root's trainer takes steps that walkers can follow, and decides what follows a cycle."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.config.choices import Choices
from parallel_ais.definition.settings import TrainingSettings
from parallel_ais.estimation.diagnostics import LARGEST_TRUSTED_CHANGE
from parallel_ais.estimation.placement import NARROWEST
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.stages.reweight import Weighed
from parallel_ais.loop.phases.state import Progress
from parallel_ais.loop.phases.transitions import Phases
from parallel_ais.models.mlp import Perceptron
from parallel_ais.sampling.walkers import SAMPLES
from parallel_ais.sampling.windows import Windows
from parallel_ais.training import metric
from parallel_ais.training.guard import is_believable
from parallel_ais.training.optimisers import OPTIMISERS, adapt_damping, damping, distrust_metric
from parallel_ais.training.schedule import Cycle, Schedule
from parallel_ais.training.thin_layers import ThinLayers

_LARGEST_SHIFT, _SHIFT_QUANTILE, _OUTLIER_SHIFTS = 0.4, 0.9, 4
"""A step may move z by 0.4 window widths under nine walkers in ten, and 4 times that under any."""
_NARROWEST_OF_MEDIAN = 0.5
"""No window counts as narrower than this share of the median. Windows crowd where z hardly varies,
but walkers follow a shift there with ease."""
_STAY_PUT = 1e-3
"""This is the Gauss-Newton cost of moving z by a window width where the loss does not care."""
_RECALL, _FARTHEST_RECALLED = 0.1, 2
"""Where z strays, a window width costs the first. The pull levels off at the second, in widths."""
_ANCHORS = 64
"""The costs of moving z enter the metric at this many walkers, which is a few per window."""
_POINTS, _POINTS_FOR_LARGE_METRIC, _POINTS_TO_JUDGE = 192, 384, 2048
"""A step takes this many collocation points: usually, for a large metric, and at a cycle's end. The
metric's running mean pools many sets, but a single set must judge a cycle."""
_METRIC_MEMORY = 0.2
"""Each update has this share in the metric's mean, which then lags no more than the walkers do."""
_METRIC_SLACK = 2.0
"""A step may move the solution this many times as far as the metric foresaw. One in six goes
further."""
_WALL_ITERATIONS = 10
"""Hard walls are real once this many iterations, plus half of all, have met one."""


@dataclass(frozen=True)
class Shown:
    """The root sees this much of an iteration's samples."""

    collocation: Array
    walkers: Array
    """Both the collocation points and the walkers' positions have shape (d, n)."""
    layers: ThinLayers


@dataclass(frozen=True)
class Trainer:
    ensemble: Ensemble
    progress: Progress
    phases: Phases
    schedule: Schedule
    choices: Choices
    asked: TrainingSettings

    @property
    def _cycle(self) -> Cycle:
        return self.schedule.cycle(self.progress.cycle)

    @property
    def collocation_count(self) -> int:
        if self.progress.step + 1 == self._cycle.length:
            return _POINTS_TO_JUDGE
        large = len(self.progress.plan.weights) >= metric.LARGE
        return _POINTS_FOR_LARGE_METRIC if large else _POINTS

    @property
    def updates_metric(self) -> bool:
        size = len(self.progress.plan.weights)
        return self.schedule.second_order and metric.is_due(self.progress.optimiser, size)

    def _window_widths(self, windows: Windows, z: Array) -> Array:
        widths, squash = np.diff(windows.knots), self.ensemble.objective.model.squash
        floor = max(_NARROWEST_OF_MEDIAN * np.median(widths), 0.0 if squash else NARROWEST)
        return np.maximum(widths, floor)[windows.nearest(z)]

    def metric_update(
        self, shown: Shown, means: Array, rng: np.random.Generator
    ) -> metric.MetricUpdate:
        memory, objective = self.progress.optimiser, self.ensemble.objective
        points, walkers, layers = shown.collocation, shown.walkers, shown.layers
        anchors = walkers[:, rng.permutation(walkers.shape[1])[:_ANCHORS]]
        cost = _STAY_PUT + _RECALL * objective.strays(anchors, means)[0]
        z = objective.collective_variable(anchors)[0]
        widths = self._window_widths(self.ensemble.plan.windows, z)
        stiffness = np.sqrt(cost / anchors.shape[1]) / widths
        if labels := self.progress.labels:
            more, their_stiffness = labels.anchors(objective, _ANCHORS, rng)
            anchors, stiffness = np.hstack([anchors, more]), np.append(stiffness, their_stiffness)
        return metric.MetricUpdate(
            points[:, :: max(points.shape[1] // _POINTS_FOR_LARGE_METRIC, 1)],
            np.hstack([anchors, layers.x]),
            np.append(stiffness, layers.stiffness),
            means,
            seed=int(rng.integers(2**62)),
            share=max(_METRIC_MEMORY, 1 / (memory.get("count", 0) + 1)),
            damping=damping(memory),
        )

    def note_walls(self) -> None:
        """Where the density ends at a hard wall, the residual estimator misses a surface term."""
        seen = self.progress.convergence
        seen.wall_iterations += 1
        real = seen.wall_iterations > _WALL_ITERATIONS + seen.steps // 2
        if real and self.asked.estimator is None:
            self.progress.replan(residual=False)

    def step(
        self, gradient: Array, shown: Shown, weighed: Weighed, rng: np.random.Generator
    ) -> None:
        """Put new weights in the plan and in the model, and end the cycle if it is over."""
        progress, objective, cycle = self.progress, self.ensemble.objective, self._cycle
        means, guard = weighed.means, progress.guard
        points, walkers = shown.collocation, shown.walkers
        plan, z = progress.plan, objective.collective_variable(walkers)[0]
        widths = self._window_widths(plan.windows, z)
        gradient = gradient + objective.unsampled_gradient(means)
        gradient = gradient + self._recall(walkers, widths, means)
        gradient = gradient + shown.layers.gradient(objective.model)
        if progress.labels:
            gradient = gradient + progress.labels.gradient(objective)
        weights = plan.weights
        if not self._may_step(weighed, points):
            if (earlier := guard.undo()) is not None:
                weights, progress.optimiser = earlier, {}
        elif np.isfinite(gradient).all() and np.isfinite(objective.loss(means)):
            step = self._descent(gradient, points, walkers, z, widths)
            if np.isfinite(step).all():
                weights = weights + step
                progress.convergence.steps += 1
        objective.model.set_weights(weights)
        if progress.cycle_start is None:
            progress.cycle_start = plan.weights
        progress.step += 1
        if guard.has_given_up:
            progress.replan(weights=weights, annealing=1.0)
            self.phases.enter("equilibration")
            return
        lag = self.asked.concurrent and progress.step + 1 < cycle.length
        progress.replan(weights=weights, lag_next=lag, annealing=cycle.temperature(progress.step))
        if self.schedule.anneals:
            balanced = objective.balanced_plateau_weight(plan.plateau_weight, means)
            progress.replan(plateau_weight=balanced)
            if self.choices.biases_slope:
                progress.replan(slope_floor=objective.slope_floor(plan.slope_floor, points, means))
        flat = bool(np.linalg.norm(gradient) < (self.asked.gradient_tolerance or 0.0))
        flat &= cycle.may_stop_early and not plan.lag_next
        if (flat or progress.step == cycle.length) and (
            self._end_cycle(points, means, rng) or flat
        ):
            self.phases.enter("equilibration")

    def _may_step(self, weighed: Weighed, points: Array) -> bool:
        rows, progress = weighed.tally.sum(1), self.progress
        on_barrier = self.ensemble.objective.on_barrier(points)
        if on_barrier is None or not self.asked.limit_step:
            return True
        sound = is_believable(rows, weighed.counters[:, SAMPLES], np.nan_to_num(on_barrier))
        return progress.guard.allows_step(progress.plan.weights, sound)

    def _recall(self, walkers: Array, widths: Array, means: Array) -> Array | float:
        """Return the gradient that pulls z back where it strays."""
        weight, excess = self.ensemble.objective.strays(walkers, means)
        if not weight.any():
            return 0.0
        stretch = np.clip(excess / widths, -_FARTHEST_RECALLED, _FARTHEST_RECALLED)
        pull = 2 * _RECALL * weight * stretch / widths / len(widths)
        return self.ensemble.objective.model.pull_back(walkers, pull, None)

    def _descent(
        self, gradient: Array, points: Array, walkers: Array, z: Array, widths: Array
    ) -> Array:
        progress, objective = self.progress, self.ensemble.objective
        pace = self._cycle.pace(progress.step)
        rate = self.choices.learning_rate * (pace if self.asked.decay else 1.0)
        step = rate * OPTIMISERS[self.choices.optimiser](progress.optimiser, gradient)
        if self.asked.limit_step:
            objective.model.set_weights(progress.plan.weights + step)
            shifts = np.abs(objective.collective_variable(walkers)[0] - z) / widths
            shift = max(np.quantile(shifts, _SHIFT_QUANTILE), shifts.max() / _OUTLIER_SHIFTS)
            largest = _LARGEST_SHIFT * progress.guard.caution
            step *= largest / max(shift, largest)
            adapt_damping(progress.optimiser, shift > largest * pace)
            # The residual's noise grows with q's error, so there one bad step feeds the next.
            if progress.plan.residual and self.schedule.second_order:
                step *= self._believable_share(step, rate * abs(float(step @ gradient)) / 2, points)
        return step

    def _believable_share(self, step: Array, foreseen: float, points: Array) -> float:
        """The metric is a mean over earlier samples, and may miss a direction. Fresh points show
        how far the step really moves the solution."""
        objective, weights = self.ensemble.objective, self.progress.plan.weights
        objective.model.set_weights(weights + step)
        moved, allowed = objective.change_since(weights, points), _METRIC_SLACK * foreseen
        if not moved > allowed:
            return 1.0
        distrust_metric(self.progress.optimiser)
        return allowed / moved

    def _end_cycle(self, points: Array, means: Array, rng: np.random.Generator) -> bool:
        """Measure how the cycle changed the solution, and return whether training is over."""
        progress, objective, finished = self.progress, self.ensemble.objective, self._cycle
        seen, start, residual = progress.convergence, progress.cycle_start, progress.plan.residual
        assert start is not None
        seen.change = objective.change_since(start, points)
        seen.misfit = objective.misfit(points) if residual else None
        seen.population_change, seen.plateau_flux = objective.plateau_errors(start, points, means)
        progress.cycle, progress.step, progress.cycle_start = finished.index + 1, 0, None
        self.phases.plan_next_cycle()
        if seen.change < LARGEST_TRUSTED_CHANGE:  # the barrier now gets the whole network
            progress.replan(shapes_flanks=False)
        if self.asked.iterations is not None or finished.last:
            return finished.last
        in_basins = max(seen.population_change, seen.plateau_flux)
        settled = self.schedule.has_settled(finished, seen.change, in_basins, residual)
        if self.schedule.goal_of_shots and not (settled or seen.was_resumed):
            shift = max(objective.shift_since(start, points), seen.population_change)
            seen.paused = self.schedule.may_pause_after(finished, shift)
            return seen.paused  # more units would mend q's slopes, which shots do not need
        too_small = self.schedule.calls_for_more_units(finished, seen.change, seen.misfit or 0.0)
        return not (too_small and self._widen(rng)) and settled

    def _widen(self, rng: np.random.Generator) -> bool:
        network = self.ensemble.objective.model.network
        if not (self.choices.most_weights and isinstance(network, Perceptron)):
            return False
        if (hidden := network.wider_sizes(self.choices.most_weights)) is None:
            return False
        self.progress.replan(hidden=hidden, weights=network.widened(hidden, rng).get_weights())
        self.progress.optimiser = {}
        return True
