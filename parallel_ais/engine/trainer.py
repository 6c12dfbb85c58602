"""The root's part of a training iteration: the step, and the decisions at the end of a cycle."""

from dataclasses import replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.config import policy
from parallel_ais.config.settings import Settings
from parallel_ais.engine.state import Progress
from parallel_ais.estimation.placement import NARROWEST
from parallel_ais.models.mlp import Perceptron
from parallel_ais.sampling.streams import Purpose, generator
from parallel_ais.training import metric, schedule
from parallel_ais.training.objectives.base import IMPORTANCE, OWN_TERMS, Objective
from parallel_ais.training.optimisers import OPTIMISERS, adapt_damping, damping

_LARGEST_SHIFT = 0.4
"""In window widths: how far one step may move z under nine walkers in ten."""
_STAY_PUT = 1e-3
"""The Gauss-Newton cost of moving z by a window width where the loss does not care."""
_RECALL = 0.1
"""The cost of z straying by a window width there."""
_CAUTION = 0.25
"""The share of the learning rate beside a deep basin, where one long step can tilt q for good."""


class Trainer:
    def __init__(
        self, settings: Settings, progress: Progress, objective: Objective, heat: float
    ) -> None:
        self.settings, self.progress, self.objective, self.heat = (
            settings,
            progress,
            objective,
            heat,
        )
        self.name = policy.optimiser(objective, settings)
        self.rng = generator(settings.run.seed, Purpose.ROOT, progress.iteration)

    @property
    def cycle(self) -> schedule.Cycle:
        second_order = self.name == "gauss-newton"
        return schedule.cycle(self.progress.cycle, self.settings.training.iterations, second_order)

    @property
    def probe_count(self) -> int:
        if self.progress.step + 1 == self.cycle.length:
            return 2048
        return 192 if len(self.progress.plan.weights) < 1200 else 384

    @property
    def renews_metric(self) -> bool:
        size = len(self.progress.plan.weights)
        return self.name == "gauss-newton" and metric.is_due(self.progress.optimiser, size)

    def _window_widths(self, walkers: Array) -> Array:
        windows = self.progress.plan.windows
        widths = np.diff(windows.knots)
        # Windows crowd where z hardly varies, but walkers follow a shift there with ease.
        floor = max(0.5 * np.median(widths), 0.0 if self.objective.model.squash else NARROWEST)
        return np.maximum(widths, floor)[windows.nearest(self.objective.coordinate(walkers)[0])]

    def renewal(self, probes: Array, walkers: Array, means: Array) -> metric.Renewal:
        memory = self.progress.optimiser
        anchors = walkers[:, self.rng.permutation(walkers.shape[1])[:64]]
        cost = _STAY_PUT + _RECALL * self.objective.strays(anchors, means)[0]
        return metric.Renewal(
            probes[:, :: max(probes.shape[1] // 384, 1)],
            anchors,
            np.sqrt(cost / anchors.shape[1]) / self._window_widths(anchors),
            means,
            seed=int(self.rng.integers(2**62)),
            share=max(0.2, 1 / (memory.get("count", 0) + 1)),
            damping=damping(memory),
        )

    def step(self, gradient: Array, probes: Array, walkers: Array, means: Array) -> bool:
        """Update the plan's weights. Returns whether training is over."""
        progress, asked, model = self.progress, self.settings.training, self.objective.model
        plan, cycle = progress.plan, self.cycle
        gradient = gradient + self.objective.unsampled_gradient(means)
        widths = self._window_widths(walkers)
        weight, excess = self.objective.strays(walkers, means)
        if weight.any():
            pull = 2 * _RECALL * weight * np.clip(excess / widths, -2, 2) / widths / len(widths)
            gradient = gradient + model.pull_back(walkers, pull, None)
        weights = plan.weights
        if np.isfinite(gradient).all() and np.isfinite(self.objective.loss(means)):
            rate = asked.learning_rate or policy.LEARNING_RATES[self.name]
            wary = "deep_basin" in progress.training and cycle.index != schedule.COOLING
            pace = cycle.rate(progress.step) * (_CAUTION if wary else 1.0)
            rate *= pace if asked.decay else 1.0
            step = rate * OPTIMISERS[self.name](progress.optimiser, gradient)
            if asked.limit_step:
                model.set_weights(weights)
                before = self.objective.coordinate(walkers)[0]
                model.set_weights(weights + step)
                shifts = np.abs(self.objective.coordinate(walkers)[0] - before) / widths
                shift = max(np.quantile(shifts, 0.9), shifts.max() / 4)
                step *= _LARGEST_SHIFT / max(shift, _LARGEST_SHIFT)
                adapt_damping(progress.optimiser, shift > _LARGEST_SHIFT * pace)
            if np.isfinite(step).all():
                weights = weights + step
                progress.training["iterations"] = progress.training.get("iterations", 0) + 1
        model.set_weights(weights)
        if progress.cycle_start is None:
            progress.cycle_start = plan.weights
        progress.step += 1
        lag = asked.concurrent and progress.step + 1 < cycle.length
        loss_heat = self.heat ** cycle.share_of_heat(progress.step)
        progress.plan = replace(plan, weights=weights, lag_next=lag, loss_heat=loss_heat)
        if "deep_basin" in progress.training:
            self._share_probes(means)
        progress.training["gradient_norm"] = norm = float(np.linalg.norm(gradient))
        small = norm < (asked.gradient_tolerance or 0.0) and not plan.lag_next
        small &= cycle.index != schedule.COOLING
        if small or progress.step == cycle.length:
            return self._end_cycle(probes, means) or small
        return False

    def _share_probes(self, means: Array) -> None:
        """Left alone, a deep basin would draw them all. Aim for half on the barriers."""
        plan, loss = self.progress.plan, means[OWN_TERMS]
        excess = max(means[IMPORTANCE] / loss - 1, 0.1)
        self.progress.plan = replace(plan, plateau_weight=min(plan.plateau_weight / excess**0.3, 1))

    def _end_cycle(self, probes: Array, means: Array) -> bool:
        progress, finished, asked = self.progress, self.cycle, self.settings
        assert progress.cycle_start is not None
        change = self.objective.change_since(progress.cycle_start, probes)
        misfit = self.objective.misfit(probes) if progress.plan.residual else None
        errors = self.objective.plateau_errors(progress.cycle_start, probes, means)
        progress.training.update(errors, change=change, misfit=misfit, cycles=finished.index + 1)
        progress.cycle, progress.step, progress.cycle_start = finished.index + 1, 0, None
        rounds = policy.training_rounds(self.objective.problem, asked, self.cycle.effort)
        progress.plan = replace(progress.plan, rounds=rounds)
        if asked.training.iterations is not None or finished.last:
            return finished.last
        if finished.index > 0 and (misfit or 0.0) > schedule.MISFIT_THAT_WIDENS and self._widen():
            return False
        return max(errors.values(), default=0.0) < schedule.SETTLED_PLATEAU and schedule.settled(
            finished, change, progress.plan.residual, asked.estimate.relative_error
        )

    def _widen(self) -> bool:
        network, plan = self.objective.model.network, self.progress.plan
        if not isinstance(network, Perceptron) or self.settings.network.hidden is not None:
            return False
        hidden = policy.wider(plan.hidden, network.sizes[0])
        if hidden is None:
            return False
        wide = network.widened(hidden, self.rng)
        weights = np.concatenate([part.detach().numpy().ravel() for part in wide.parameters()])
        self.progress.plan = replace(plan, hidden=hidden, weights=weights)
        self.progress.optimiser = {}
        return True
