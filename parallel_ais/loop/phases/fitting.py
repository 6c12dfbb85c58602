"""A fitting fits one new network, to given inputs and points."""

from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.loop.objective_builder import ObjectiveBuilder, build_state_distances
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.particles.invariance import keeps_symmetry
from parallel_ais.problems.state_functions import usable_state_functions
from parallel_ais.sampling.first_path import Paths
from parallel_ais.training import first_fit
from parallel_ais.training.line_start import fit_line
from parallel_ais.training.objectives.base import Objective
from parallel_ais.training.objectives.shallow_penalty import ShallowPenaltyObjective


@dataclass(frozen=True)
class FirstNetwork:
    blueprint: Blueprint
    hidden: tuple[int, ...]
    objective: Objective


@dataclass(frozen=True)
class Fitting:
    builder: ObjectiveBuilder
    paths: Paths
    cloud: Array
    """These points lie around the paths, and have shape (d, n)."""
    nodes: tuple[Array, Array]
    """These index the path and the node that each point of the cloud belongs to."""
    rng: np.random.Generator
    held_out: tuple[Array, tuple[Array, Array]]
    """A fit is tested on this second cloud, with its nodes."""

    def _state_functions(self, blueprint: Blueprint, x: Array) -> Array:
        problem, layout = self.builder.problem, blueprint.particle_layout

        def keeps_symmetries(term: Term) -> bool:
            if layout is None or problem.particles is None:
                return True
            return keeps_symmetry(term, layout, problem.particles, problem.a.start)

        return usable_state_functions(problem, x, keeps_symmetries)

    def _seeing(self, blueprint: Blueprint, numbers: Array, points: Array) -> Blueprint:
        """Add the states' functions and the potential's sums with these `numbers` as inputs. A
        user's module keeps the inputs that it was written for."""
        if not len(numbers) or self.builder.settings.network.module is not None:
            return blueprint
        features = self.builder.features(blueprint.particle_layout, numbers)
        centre, scale = first_fit.feature_scaling(
            replace(self.builder.problem, features=features), points, blueprint.lengths, self.rng
        )
        return replace(blueprint, state_functions=numbers, centre=centre, scale=scale)

    def _fitted(
        self,
        blueprint: Blueprint,
        points: Array,
        first_inputs: int | None = None,
        evenly: bool = False,
    ) -> FirstNetwork:
        builder = self.builder
        hidden = builder.policy.hidden_sizes(len(blueprint.centre))
        objective = builder(blueprint, hidden)
        if isinstance(objective, ShallowPenaltyObjective):
            fit_line(objective, self.rng)
            return FirstNetwork(blueprint, hidden, objective)
        network, free = objective.model.network, None
        if isinstance(network, Perceptron):
            network.randomise(self.rng)
            free = None if first_inputs is None else network.keep_to_inputs(first_inputs)
        distances = build_state_distances(builder.problem, blueprint)
        held_out = None
        if evenly:
            logits = first_fit.even_logits(points, *distances)
        else:
            logits = first_fit.path_logits(self.paths, *distances, rising=points is not self.cloud)
            if points is self.cloud:
                held_out = objective.first_targets(self.held_out[0], logits[self.held_out[1]])
            logits = logits[self.nodes]
        first_fit.fit(objective.model, *objective.first_targets(points, logits), free, held_out)
        return FirstNetwork(blueprint, hidden, objective)
