"""The first network: fitted to the first paths, and tried on the barrier beside them."""

from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.terms import Term
from parallel_ais.engine.objective_builder import ObjectiveBuilder, build_state_distances
from parallel_ais.engine.state import Blueprint
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.particles.invariance import keeps_symmetry
from parallel_ais.problems.state_functions import usable_state_functions
from parallel_ais.sampling.first_path import Paths
from parallel_ais.sampling.scales import reduced_energy
from parallel_ais.training import first_fit
from parallel_ais.training.dividing_surface import lowest_energy_on_surface
from parallel_ais.training.line_start import fit_line
from parallel_ais.training.objectives.base import Objective
from parallel_ais.training.objectives.shallow_penalty import ShallowPenaltyObjective

_LEAK = 3.0
"""In kT below the barrier. Walkers on a surface that dips less still visit the transition."""


@dataclass(frozen=True)
class FirstNetwork:
    blueprint: Blueprint
    hidden: tuple[int, ...]
    objective: Objective


@dataclass(frozen=True)
class FirstFit:
    builder: ObjectiveBuilder
    paths: Paths
    cloud: Array
    """Points around the paths, (d, n)."""
    nodes: tuple[Array, Array]
    """The path and the node that each belongs to."""
    rng: np.random.Generator
    held_out: tuple[Array, tuple[Array, Array]] | None = None
    """Another cloud, with its nodes."""

    def __call__(self, blueprint: Blueprint) -> FirstNetwork:
        """z starts out level across the paths. Where the barrier bends away from that, the states'
        own functions, or the user's features, get to say how z goes on."""
        problem = self.builder.problem
        if problem.external:  # its cloud is thermal, so it bends with the barrier already
            numbers = usable_state_functions(problem, self.cloud, lambda term: True)
            return self._fitted(self._seeing(blueprint, numbers, self.cloud), self.cloud)
        layout, on_paths = blueprint.particle_layout, self.paths.points[:, *self.nodes]
        if layout is not None and layout.is_solute_in_a_bath:
            # On the first paths the bath is frozen, so neither it nor their energy means anything.
            return self._fitted(blueprint, on_paths, len(blueprint.centre), evenly=True)
        level = self._fitted(blueprint, self.cloud)
        if self.builder.settings.objective.kind != "committor":
            return level
        lowest = self._lowest_on_surface(level)
        if lowest > reduced_energy(problem, self.paths.points[:, 0]).max() - _LEAK:
            return level

        def keeps_symmetries(term: Term) -> bool:
            if layout is None or problem.particles is None:
                return True
            return keeps_symmetry(term, layout, problem.particles, problem.a.start)

        if problem.features.chosen:
            bent = self._fitted(blueprint, on_paths)
        elif len(numbers := usable_state_functions(problem, on_paths, keeps_symmetries)):
            blueprint = self._seeing(blueprint, numbers, on_paths)
            bent = self._fitted(blueprint, on_paths, first_inputs=len(numbers))
        else:
            return level
        return bent if self._lowest_on_surface(bent) > lowest + _LEAK else level

    def _seeing(self, blueprint: Blueprint, numbers: Array, points: Array) -> Blueprint:
        """With these of the states' functions as further inputs."""
        if not len(numbers):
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
            if self.held_out and points is self.cloud:
                held_out = objective.first_targets(self.held_out[0], logits[self.held_out[1]])
            logits = logits[self.nodes]
        first_fit.fit(objective.model, *objective.first_targets(points, logits), free, held_out)
        return FirstNetwork(blueprint, hidden, objective)

    def _lowest_on_surface(self, first: FirstNetwork) -> float:
        z, widths = first.objective.collective_variable, first.blueprint.widths
        return lowest_energy_on_surface(self.builder.problem, z, self.cloud, widths)
