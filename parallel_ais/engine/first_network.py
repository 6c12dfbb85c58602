"""The first network: fitted to the first paths, and tried on the barrier beside them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.terms import Term
from parallel_ais.engine.objective_builder import ObjectiveBuilder, build_state_distances
from parallel_ais.engine.state import Blueprint
from parallel_ais.models.mlp import Perceptron
from parallel_ais.models.particles.invariance import keeps_symmetry
from parallel_ais.problems.state_functions import usable_state_functions, usable_sums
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
        own functions, the potential's sums or the user's features get to say how z goes on."""
        problem = self.builder.problem
        if problem.external:  # its cloud is thermal, so it bends with the barrier already
            numbers = usable_state_functions(problem, self.cloud, lambda term: True)
            return self._fitted(self._seeing(blueprint, numbers, self.cloud), self.cloud)
        layout, on_paths = blueprint.particle_layout, self.paths.points[:, *self.nodes]
        if layout is not None and layout.is_solute_in_a_bath:
            # On the first paths the bath is frozen, so neither it nor their energy means anything.
            return self._fitted(blueprint, on_paths, len(blueprint.centre), evenly=True)
        if self.builder.settings.objective.kind != "committor":
            return self._fitted(blueprint, self.cloud)
        sums = np.zeros(0, int) if problem.features.chosen else usable_sums(problem, self.cloud)
        best = self._fitted(self._seeing(blueprint, sums, self.cloud), self.cloud)
        lowest, barrier = (
            self._lowest_on_surface(best),
            reduced_energy(problem, self.paths.points[:, 0]).max(),
        )
        bent = self._bent(blueprint, sums, on_paths)
        while not lowest > barrier - _LEAK and (trial := next(bent, None)):
            if (its := self._lowest_on_surface(trial)) > lowest + _LEAK:
                best, lowest = trial, its
        return best

    def _bent(self, blueprint: Blueprint, sums: Array, on_paths: Array) -> Iterator[FirstNetwork]:
        """Fits along the paths alone, to inputs that may follow the barrier."""
        problem, layout = self.builder.problem, blueprint.particle_layout
        if problem.features.chosen:
            yield self._fitted(blueprint, on_paths)
            return

        def keeps_symmetries(term: Term) -> bool:
            if layout is None or problem.particles is None:
                return True
            return keeps_symmetry(term, layout, problem.particles, problem.a.start)

        own = usable_state_functions(problem, on_paths, keeps_symmetries)
        for first, all_ in ((own, np.append(own, sums)), (sums, sums)):
            if len(first):
                yield self._fitted(self._seeing(blueprint, all_, on_paths), on_paths, len(first))

    def _seeing(self, blueprint: Blueprint, numbers: Array, points: Array) -> Blueprint:
        """With these of the states' functions and the potential's sums as further inputs."""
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
