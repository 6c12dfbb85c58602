"""The policy where an engine integrates: steps are dear, so walkers are few and goals modest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from parallel_ais.arrays import Array
from parallel_ais.config.choices import Choices, Goal
from parallel_ais.config.policy import Policy
from parallel_ais.definition.settings import Settings
from parallel_ais.errors import InputError
from parallel_ais.estimation.placement import FEWEST_WINDOWS
from parallel_ais.forces.engine import External
from parallel_ais.problems.problem import Problem
from parallel_ais.training.objectives.base import Objective


@dataclass(frozen=True)
class _Effort:
    walkers: int
    block_size: int
    training_rounds: int
    training_cycles: int
    error: float
    paths: int


_IN_VACUUM, _IN_SOLVENT = _Effort(16, 16, 4, 3, 0.1, 200), _Effort(8, 4, 2, 1, 0.2, 50)
"""Minutes of a laptop for the first. For the second, hours of a CPU."""
_STEPS_PER_ROUND, _CHUNK_ROUNDS = 50, 4
"""0.1 ps, in which z forgets much. Shots start from a chunk's last samples, so chunks are short."""
_BUDGET, _BUDGET_WITH_A_GOAL, _LONGEST_SHOT = 5e7, 5e10, 1e6
"""In steps: 100 ns of sampling, and 2 ns for one shot."""
_VOLLEY, _PAIRS_PER_PATH = 8, 2
_SMALLEST_BLOCK, _FEWEST_GROUPS = 4, 8
_FEWEST_ROUNDS = 450
"""Of warm-up, training, equilibration and estimate, with the shots counted as rounds too."""


def policy_for(problem: Problem, settings: Settings) -> Policy:
    return (EnginePolicy if problem.external else Policy)(problem, settings)


@dataclass(frozen=True)
class EnginePolicy(Policy):
    @property
    def _external(self) -> External:
        assert self.problem.external is not None
        return self.problem.external

    @property
    def _effort(self) -> _Effort:
        return _IN_VACUUM if self._external.is_small else _IN_SOLVENT

    @property
    def _numbers_per_walker(self) -> int:
        return super()._numbers_per_walker + 6 * self._external.atoms

    def choices(self, objective: Objective, decided: Mapping[str, Any]) -> Choices:
        own = {
            "training_rounds": self.settings.training.rounds or self._effort.training_rounds,
            "chunk_rounds": _CHUNK_ROUNDS,
            "most_chunks_at_once": 1,
            "training_cycles": self._effort.training_cycles,
        }
        return super().choices(objective, own | dict(decided))

    def goal(self) -> Goal:
        asked, effort = self.settings.estimate, self._effort
        has_goal = asked.relative_error is not None or asked.time is not None
        budget = asked.max_steps or (_BUDGET_WITH_A_GOAL if has_goal else _BUDGET)
        return Goal(
            asked.relative_error or effort.error,
            budget,
            asked.time or math.inf,
            self.shots(),
            shot_steps=budget,
            longest_shot=asked.longest_shot or _LONGEST_SHOT,
            fewest_pairs=_PAIRS_PER_PATH * effort.paths,
            volley=_VOLLEY,
            paths=effort.paths,
        )

    def walkers_and_block(self) -> tuple[int, int]:
        effort = self._effort
        walkers, block = self._walkers_in_blocks(effort.walkers, effort.block_size, _SMALLEST_BLOCK)
        if walkers % _FEWEST_GROUPS:
            raise InputError(
                f"sampling.walkers must be a multiple of {_FEWEST_GROUPS}, not {walkers}: error "
                "bars need that many independent groups."
            )
        return walkers, block

    def move(self) -> str:
        asked = self.settings.sampling
        heated = asked.heat not in (None, 1)
        for key, given in (("move", asked.move), ("step_size", asked.step_size), ("heat", heated)):
            if given:
                raise InputError(
                    f"sampling.{key} does not apply where an engine integrates. Leave it unset."
                )
        return "engine"

    def leapfrog_steps(self, widths: Array) -> int:
        return self.settings.sampling.leapfrog_steps or _STEPS_PER_ROUND

    def fewest_engine_steps(self) -> float:
        walkers = (self.settings.windows.count or FEWEST_WINDOWS) * self.walkers_and_block()[0]
        rounds = _FEWEST_ROUNDS * self._effort.training_rounds / _IN_SOLVENT.training_rounds
        return walkers * rounds * (self.settings.sampling.leapfrog_steps or _STEPS_PER_ROUND)
