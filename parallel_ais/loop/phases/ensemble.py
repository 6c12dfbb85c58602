"""An ensemble keeps one rank's walkers, network and windows in step with the root's plan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parallel_ais.loop.phases.state import Plan
from parallel_ais.parallel.job import return_freed_memory
from parallel_ais.parallel.replicas import Replicas
from parallel_ais.sampling.slope_bias import slope_bias
from parallel_ais.sampling.walkers import NO_SLOPE_BIAS, SlopeBias, Target
from parallel_ais.training.objectives.base import Objective
from parallel_ais.training.objectives.committor import CommittorObjective


class Ensemble:
    def __init__(
        self, replicas: Replicas, objective: Objective,
        resized: Callable[[tuple[int, ...]], Objective], tempering: float, plan: Plan, round_: int,
    ) -> None:  # fmt: skip
        """`resized` builds the objective for other hidden layers."""
        self.replicas, self.objective, self._resized = replicas, objective, resized
        self.problem, self._tempering = objective.problem, tempering
        self.plan, self.round = plan, round_
        self._aim()
        if round_ == 0:
            replicas.walkers.evaluate_potential(self.target)
            replicas.walkers.evaluate_collective_variable(self.target)

    @property
    def temperature(self) -> float:
        """Return the walkers' temperature divided by the problem's."""
        return max(self._tempering, self.plan.annealing)

    def _aim(self) -> None:
        problem, objective = self.problem, self.objective
        objective.problem = replace(problem, beta=problem.beta / self.plan.annealing)
        objective.plateau_weight = self.plan.plateau_weight
        training = self.plan.phase == "training" and self.plan.residual
        objective.shapes_flanks = training and self.plan.shapes_flanks
        self.target = Target(
            problem.potential.field,
            problem.beta / self.temperature,
            problem.space,
            objective.collective_variable,
            self.plan.windows.table(),
            self._bias(),
        )

    def _bias(self) -> SlopeBias:
        if self.plan.slope_floor is None:
            return NO_SLOPE_BIAS
        assert isinstance(self.objective, CommittorObjective)
        mobility, cooling = self.problem.dynamics.mobility, self.plan.annealing / self.temperature
        return slope_bias(mobility, self.plan.slope_floor, cooling, self.objective.path_length)

    def adopt(self, plan: Plan) -> None:
        old, self.plan = self.plan, plan
        if plan.rounds > old.rounds:
            return_freed_memory()
        if plan.hidden != old.hidden:
            self.objective = self._resized(plan.hidden)
        if plan.windows.count != old.windows.count:
            self.replicas.regroup(old.windows.nearest(plan.windows.centres))
        self._aim()
        self.objective.model.set_weights(plan.weights)
        self.objective.means = plan.means
        if not np.array_equal(plan.weights, old.weights):
            with self.replicas.world.timing("sampling"):
                self.replicas.walkers.evaluate_collective_variable(self.target)
