"""Here a setting of "automatic" becomes a value. No rule reads the rank count or a clock."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.potential import lowest_escape
from parallel_ais.assembly.checks.survey import Survey
from parallel_ais.compiler.field import LANES
from parallel_ais.config.choices import Choices, Goal
from parallel_ais.config.traits import FEW_DIMENSIONS, step_budget
from parallel_ais.config.walker_policy import WalkerPolicy
from parallel_ais.errors import InputError
from parallel_ais.estimation.placement import FEWEST_WINDOWS
from parallel_ais.models.mlp import Perceptron
from parallel_ais.movers.choice import MOST_HEAT, affordable_heat, force_kind
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.sampling.first_path import Paths
from parallel_ais.sampling.moves import move_class
from parallel_ais.sampling.scales import stiffness_ratio
from parallel_ais.training.objectives.base import Objective
from parallel_ais.training.schedule import (
    FIRST_CYCLE,
    MOST_CYCLES,
    USUAL_CYCLE,
    Schedule,
)

_LEAPFROG_PER_STIFFNESS, _LEAPFROG_RANGE, _STEPS_WITHOUT_GRADIENT = 0.45, (4, 32), 8
"""The first two make a trajectory last about a quarter period of the softest motion, since longer
ones only delay the swaps. A potential without a gradient gets the third number of steps."""
_HIDDEN, _HIDDEN_FOR_MANY_INPUTS = (20, 20), (12, 12)
"""These are the hidden layers' widths. The first layer's weights dominate the cost of Gauss-Newton,
so a network with many inputs gets fewer units."""
_MOST_FOR_GAUSS_NEWTON, _MOST_IF_ASKED, _MOST_WHEN_WIDENED = 4000, 16_000, 2400
"""These cap the weights for Gauss-Newton by default, for it on request, and after widening. Its
factorisation is cubic in the weights, and outweighs the sampling beyond the first number."""
_MOST_WEIGHTS = 20_000_000
"""No network may have more weights, since an optimiser keeps dozens of copies, and every step of a
walker goes through all of them."""
_LEARNING_RATES = {"gauss-newton": 0.3, "adam": 3e-3, "sgd": 1e-2}
"""Gauss-Newton's rate would be 1 without noise. The other rates are the usual ones."""
_TRAINING_ROUNDS, _FEW_TRAINING_ROUNDS = 8, 4
"""A training step takes this many rounds. The second gives as many samples on the batched path,
whose windows hold twice the walkers."""
_CYCLES_WITH_INERTIA = 4
"""With inertia q only guides the shots, so further, longer cycles cost more than they save."""
_CHUNK_ROUNDS, _COSTLY_CHUNK_ROUNDS = 128, 16
"""A chunk has this many rounds, for cheap and for costly steps. It then takes a fraction of a
second, which is long beside its messages and short beside the run."""
_WORK_BETWEEN_REDUCTIONS = 1e5
"""A block does this many rounds times dimensions between two reports. That takes about 0.1 s, so
the root keeps up with hundreds of blocks."""
_BUDGET, _PYTHON_BUDGET, _DIMENSIONS_THAT_DOUBLE_A_STEP = 1e9, 1e8, 40
"""An estimate gives up after this many walker steps, on the compiled and on the batched path, which
take some minutes of a core. The third number of dimensions halves both budgets."""
_PATIENCE = 4.0
"""A run that has met its goal gets this multiple of the default budget to pass its checks. On a
ladder of a hundred windows, the first round trips end only after the goal is met."""
_SHOT_BUDGET = 8
"""Shots get this multiple of the walkers' budget. Their steps cost less, but may take most time."""
_SHORTEST_LIMIT = 20_000
"""A shot may take this many steps even on a tiny budget. A usual shot takes far fewer."""
_PATHS, _PATHS_TIMES_VARIANCE, _PAIRS_PER_PATH = (200, 2000), 0.2, 4
"""A run keeps _PATHS_TIMES_VARIANCE / goal^2 paths, within the range _PATHS. They give the routes'
shares to about the rates' error. One pair in four becomes a path."""
_PAIRS, _PYTHON_PAIRS = 32, 512
"""At least this many pairs are fired at once, on the compiled and on the batched path. Python's
overhead is per step, however many shots take it."""
_BARRIER_LEFT, _ESCAPE_LEFT = 3.0, 20.0
"""Heating must leave the barrier this high, in the walkers' kT, and any escape this far above it.
Windows still need a barrier, and no walker may get away to infinity."""
_DEEP_BASIN = 6.0
"""A third basin counts as deep from this many kT. Shallower ones train without annealing."""
_STRINGS_PER_BEND, _STRINGS_IN_MANY_DIMENSIONS = 8, 1
"""This many strings are tried per bend. In many dimensions one rarely finds another route."""
_SHOT_STRIDE, _SHOT_STRIDE_IN_MANY_DIMENSIONS = 0.2, 0.35
"""A step of a validation shot covers this share of the narrowest thermal width. Among many
coordinates, the narrowest rarely decides a shot."""
_SHOTS, _COSTLY_SHOTS, _MOLECULE_SHOTS = (100, 100), (50, 32), (20, 16)
"""Each has the configurations per level of q and the shots from each, for a test of minutes."""


@dataclass(frozen=True)
class Policy(WalkerPolicy):
    def choices(self, objective: Objective, decided: Mapping[str, Any]) -> Choices:
        """Return the automatic choices, except where the first paths or a checkpoint `decided`."""
        (walkers, block_size), asked = self.walkers_and_block(), self.settings
        optimiser, python = self._optimiser(objective), bool(self.python_calls)
        cheap = self._cheap_steps and not python
        own_size = asked.network.hidden is None and isinstance(objective.model.network, Perceptron)
        rounds = _FEW_TRAINING_ROUNDS if python or self._inertial_molecule else _TRAINING_ROUNDS
        if self._halves_the_ladders and decided.get("walkers", walkers) == walkers:
            rounds *= 2  # This keeps the number of samples in a step.
        only_guides = self.problem.dynamics.inertial and not asked.training.fine_q
        chunk_rounds = _CHUNK_ROUNDS if cheap else _COSTLY_CHUNK_ROUNDS
        automatic: dict[str, Any] = {
            "walkers": walkers,
            "block_size": block_size,
            "move": self.move(),
            "optimiser": optimiser,
            "learning_rate": asked.training.learning_rate or _LEARNING_RATES[optimiser],
            "training_rounds": asked.training.rounds or rounds,
            "chunk_rounds": chunk_rounds,
            "most_chunks_at_once": 1 if python else self._chunks_at_once(chunk_rounds),
            "most_weights": _MOST_WHEN_WIDENED if own_size and not only_guides else 0,
            "needs_exact_q": not only_guides,
            "training_cycles": _CYCLES_WITH_INERTIA if only_guides else MOST_CYCLES,
        }
        return Choices(**(automatic | dict(decided)))

    def _chunks_at_once(self, rounds: int) -> int:
        cost = rounds * (self.problem.dimension + _DIMENSIONS_THAT_DOUBLE_A_STEP)
        return 1 << max(int(math.log2(_WORK_BETWEEN_REDUCTIONS / cost)), 0)

    def first_choices(self, objective: Objective, temperatures: Mapping[str, Any]) -> Choices:
        """Choose for a new run. q's value in a deep basin creeps, which short cycles would miss."""
        committor = self.settings.objective.kind == "committor"  # others own all the last terms
        first_cycle = USUAL_CYCLE if temperatures["anneal_from"] > 1 else FIRST_CYCLE
        return self.choices(
            objective, {"first_cycle": first_cycle, "always_moments": committor, **temperatures}
        )

    def schedule(self, choices: Choices) -> Schedule:
        """Unless training.fine_q says, only a goal rougher than the default gets a rough q."""
        asked, fine_q = self.settings.estimate.relative_error, self.settings.training.fine_q
        rough = self._roughness > 1 if fine_q is None else not fine_q
        shots_take_over = self.shots() is not False and (rough or not choices.needs_exact_q)
        return Schedule(
            self.settings.training.iterations,
            choices.optimiser == "gauss-newton",
            choices.anneal_from,
            asked if rough else None,
            choices.needs_exact_q,
            choices.training_cycles,
            choices.first_cycle,
            self.goal().relative_error if shots_take_over else None,
        )

    def refuse_the_impossible(self) -> None:
        """Raise an InputError for settings that cannot work, before any long work begins."""
        self.check_memory(self.settings.windows.count or FEWEST_WINDOWS)
        self.move(), self.shots()
        force_kind(self.problem).check_stride(self.settings)

    def goal(self) -> Goal:
        asked, python = self.settings.estimate, bool(self.python_calls)
        budget = _PYTHON_BUDGET if python else _BUDGET
        budget /= 1 + self.problem.dimension / _DIMENSIONS_THAT_DOUBLE_A_STEP
        longest = max(min(asked.max_steps or budget, budget) / LANES, _SHORTEST_LIMIT)
        error = asked.relative_error or self._usual_error
        budget = step_budget(self.settings, self._usual_error, budget, is_capped=False)
        paths = min(max(_PATHS_TIMES_VARIANCE / error**2, _PATHS[0]), _PATHS[1])
        return Goal(
            error,
            budget,
            asked.time or math.inf,
            self.shots(),
            _SHOT_BUDGET * budget,
            asked.longest_shot or longest,
            fewest_pairs=_PAIRS_PER_PATH * paths,
            fewest_at_once=_PYTHON_PAIRS if python else _PAIRS,
            paths=int(paths),
            max_force_calls=self.settings.run.max_force_calls or math.inf,
            patience=1.0 if asked.max_steps else _PATIENCE,
        )

    def shots(self) -> bool | None:
        asked, inertial = self.settings.estimate.shots, self.problem.dynamics.inertial
        possible = self.settings.objective.kind == "committor"
        if self.problem.b.absorbing and not possible:
            raise InputError("states.B.absorbing needs objective.kind = 'committor'. Remove it.")
        if (asked or inertial) and not possible:
            culprit = "estimate.shots" if asked else 'dynamics.kind = "langevin"'
            raise InputError(f"{culprit} needs objective.kind = 'committor'. Leave it unset.")
        if asked is False and (inertial or self.problem.b.absorbing):
            reason = "inertia" if inertial else "an absorbing B"
            raise InputError(
                f"Only shots can give rates with {reason}. Leave estimate.shots unset."
            )
        return asked if possible else False

    def move(self) -> str:
        name, has_gradient = self.settings.sampling.move, self.problem.potential.has_gradient
        if name and move_class(name).needs_gradient and not has_gradient:
            raise InputError(
                f"sampling.move = {name!r} needs the potential's gradient. "
                "Give one, or use random-walk."
            )
        if name and self.problem.space.has_rigid_bonds and not move_class(name).needs_gradient:
            raise InputError(f"sampling.move = {name!r} would break constraints. Leave it unset.")
        return name or ("hamiltonian" if has_gradient else "random-walk")

    def first_step_widths(self, widths: Array) -> Array:
        """With rigid bonds the ensemble depends on the masses, so steps go by the true ones."""
        root_mobility = self.problem.dynamics.root_mobility
        rigid = self.problem.space.has_rigid_bonds
        return root_mobility * np.min(widths / root_mobility) if rigid else widths

    def leapfrog_steps(self, widths: Array) -> int:
        """Enough steps of the stiffest direction's size to cross the softest."""
        problem, asked = self.problem, self.settings.sampling.leapfrog_steps
        if asked or not problem.potential.has_gradient:
            return asked or _STEPS_WITHOUT_GRADIENT
        # The stable step shrinks as the fourth root of the dimension.
        steps = _LEAPFROG_PER_STIFFNESS * stiffness_ratio(problem, widths) * problem.dimension**0.25
        return int(min(max(round(steps), _LEAPFROG_RANGE[0]), _LEAPFROG_RANGE[1]))

    def strings_per_bend(self) -> int:
        return _STRINGS_PER_BEND if self._few_dimensions else _STRINGS_IN_MANY_DIMENSIONS

    def temperatures(self, paths: Paths, survey: Survey) -> dict[str, Any]:
        """Return the fields of `Choices` that the first paths decide."""
        committor, asked = self.settings.objective.kind == "committor", self.settings.sampling.heat
        if asked not in (None, 1) and not committor:
            raise InputError("sampling.heat needs objective.kind = 'committor'. Leave it unset.")
        barrier = float(paths.energy[0].max())
        hottest = self._hottest(barrier, survey) if committor and not asked else asked or 1.0
        depth = paths.find_deepest_basin() if hottest > 1 else 0.0
        depth = depth if depth > _DEEP_BASIN else 0.0
        return {
            "tempering": asked or min(hottest, self._most_tempering()),
            "anneal_from": hottest if self._anneals(depth) else 1.0,
            "basin_depth": depth,
            "biases_slope": self._anneals(depth),
        }

    def _hottest(self, barrier: float, survey: Survey) -> float:
        factor = min(MOST_HEAT, barrier / _BARRIER_LEFT)
        if escape := lowest_escape(survey, barrier + factor * _ESCAPE_LEFT):
            factor = (escape.height - barrier) / _ESCAPE_LEFT
        return max(factor, 1.0)

    def _most_tempering(self) -> float:
        """Windows on z only lift the barrier along z. Hotter walkers also cross those that z
        hides: around a basin on which it is flat, or where the loss does not shape it. In many
        dimensions they can be only a little hotter, which does not pay."""
        return affordable_heat(self.problem.dimension) if self._few_dimensions else 1.0

    def _anneals(self, basin_depth: float) -> bool:
        """In a deep third basin any slope of q is so costly that q cannot change its value there.
        So that value is learnt on a hotter problem, which then cools."""
        asked = self.settings.training.iterations, self.settings.network.start_from
        return bool(basin_depth) and asked == (None, None)

    def respects_symmetry(self) -> bool:
        """Only the committor is known to have the symmetries of the potential and the states."""
        network, committor = self.settings.network, self.settings.objective.kind == "committor"
        free = network.module is None and not self.problem.features.chosen
        return network.symmetry and committor and free

    def hidden_sizes(self, inputs: int) -> tuple[int, ...]:
        if (hidden := self.settings.network.hidden) is not None:
            weights = sum(a * b for a, b in itertools.pairwise((inputs, *hidden, 1)))
            if weights > _MOST_WEIGHTS:
                raise InputError(
                    f"network.hidden gives {weights:,} weights; the limit is {_MOST_WEIGHTS:,}. "
                    "Use fewer or narrower layers."
                )
            return hidden
        return _HIDDEN if inputs <= FEW_DIMENSIONS else _HIDDEN_FOR_MANY_INPUTS

    def _optimiser(self, objective: Objective) -> str:
        name, count = self.settings.training.optimiser, len(objective.model.get_weights())
        if name == "gauss-newton" and (not objective.has_metric or count > _MOST_IF_ASKED):
            raise InputError(
                "Gauss-Newton needs a loss that is a sum of squares, and at most "
                f"{_MOST_IF_ASKED} weights (here {count}). Set training.optimiser = 'adam'."
            )
        affordable = objective.has_metric and count <= _MOST_FOR_GAUSS_NEWTON
        return name or ("gauss-newton" if affordable else "adam")

    def uses_residual(self, objective: Objective, anneals: bool) -> bool:
        """Over a deep basin the residual's noise does not cancel, and shakes q's value there."""
        name = self.settings.training.estimator
        if name == "residual" and not objective.supports_residual:
            raise InputError(
                "training.estimator = 'residual' needs the potential's gradient, no walls, and "
                "smooth states, features and network. Use 'gradient', or leave it unset."
            )
        if name is not None:
            return name == "residual"
        return objective.supports_residual and self._cheap_steps and not anneals

    def validation_counts(self) -> tuple[int, int]:
        if isinstance(self.problem, Molecule):
            return _MOLECULE_SHOTS
        cheap = self._few_dimensions and self.problem.potential.field.compiled
        return _SHOTS if cheap else _COSTLY_SHOTS

    def validation_stride(self) -> float:
        return _SHOT_STRIDE if self._few_dimensions else _SHOT_STRIDE_IN_MANY_DIMENSIONS
