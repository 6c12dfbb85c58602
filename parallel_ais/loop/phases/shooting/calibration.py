"""Calibration chooses how shots are flown, and starts over if they show that it chose poorly."""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.config.choices import Goal
from parallel_ais.estimation.checks.shots import MOST_UNSTABLE, time_step_matters
from parallel_ais.loop.blueprint import Blueprint
from parallel_ais.loop.phases.ensemble import Ensemble
from parallel_ais.loop.phases.state import Shooting
from parallel_ais.loop.phases.transitions import Phases
from parallel_ais.movers.step_length import halved, longest_time_step
from parallel_ais.movers.streams import systematic_draw
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.shots import flight, time_step, trapping

_POINTS = 512
"""The stiffness is measured at this many points, shared evenly among the windows."""
_STEEP_QUANTILE = 0.75
"""This quantile of q's slope at the shooting points is the barrier's steep side, less outliers."""
_STEEPEST = 3
"""The shooting weight caps q's slope at this multiple of that quantile. Any cap leaves the rates
right, and this one hardly touches a good network."""
_TIGHT = 2.0
"""The bound is tight if one shot gives its excess to this share of it. A two-way pair gives 2.6,
at the cost of two shots, so there is room for the heavy tails of a residual."""
_FEWEST_EXCESS_PAIRS, _EXCESS_PAIRS_PER_VARIANCE, _PAIRS_TIMES_VARIANCE = 0.25, 2, 0.8
"""At least the first number of pairs test the bound per two-way pair, and the second per unit of
their relative variance. With the third, the excess is known to half of the goal."""
_MOST_RESTARTS = 8
"""After this many restarts the estimate goes on, and the verdict says what is wrong."""
_COST_WHEN_STUCK = 0.25
"""A basin is worth a restart once the shots stuck in it have taken this share of all steps."""
_COST_WHEN_LINGERING = 0.75
"""Shots that are only very long must take this share. It is larger, so a basin is found first."""
_PAYING = 0.05
"""Shots pay if they give this many effective pairs per pair. A good network gives about 0.2."""
_PAIRS_TO_JUDGE = 80
"""One unstable pair beside fewer than this many reactive ones says nothing about their share."""


def courses(problem: Problem, state: Shooting, basins: Array) -> list[flight.Course]:
    """Return the courses for the fine and for the coarse time step."""
    steps = halved(problem, state.time_step), state.time_step
    return [
        time_step.course(problem, step, state.steepness, basins, state.slope_cap) for step in steps
    ]


@dataclass(frozen=True)
class Calibration:
    ensemble: Ensemble
    phases: Phases
    blueprint: Blueprint
    goal: Goal

    @property
    def has_residual(self) -> bool:
        """Return whether the residual gives the bound's excess. At a hard wall it would miss a
        surface term."""
        ensemble, seen = self.ensemble, self.phases.progress.convergence
        no_walls = ensemble.plan.residual or (seen.steps and not seen.wall_iterations)
        overdamped = not ensemble.problem.dynamics.inertial
        return bool(ensemble.objective.supports_residual and overdamped and no_walls)

    def first(
        self, points: Array, snapshot: Array, noise: float, rng: np.random.Generator
    ) -> Shooting:
        """Calibrate the first shots from points[d, n], a snapshot[windows, d + 2, walkers], and the
        noise of one shot that tests the bound, relative to the bound."""
        problem, scales, goal = self.ensemble.problem, self.blueprint, self.goal
        slope = self.ensemble.objective.solution(points)[1]
        steepness = float(np.quantile(problem.dynamics.dot(slope, slope), _STEEP_QUANTILE)) ** 0.5
        each = -(-_POINTS // len(snapshot))
        x = np.hstack([rows[:-2, systematic_draw(rows[-1], each, rng)] for rows in snapshot])
        step = problem.dynamics.time_step or longest_time_step(
            problem, x, scales.widths, scales.path_length, steepness, rng
        )
        tight = noise < _TIGHT
        # A rough goal still gets the pairs that show the mechanism, and needs no more for that.
        needed = min(_PAIRS_TIMES_VARIANCE / goal.relative_error**2 / goal.fewest_pairs, 1.0)
        excess = _EXCESS_PAIRS_PER_VARIANCE * noise**2 * needed if tight else 0.0
        share = max(_FEWEST_EXCESS_PAIRS, excess)
        # It holds from the next chunk on. This one is always dropped as burn-in.
        cap = (_STEEPEST * steepness) ** 2
        self.phases.progress.replan(slope_cap=cap)
        return Shooting(step, steepness, tight, slope_cap=cap, excess_pairs=share)

    def finds_basins(self, state: Shooting, basins: Array, stuck: Array) -> bool:
        """If these shots are stuck in a new one, the estimate starts again with it as a core."""
        if state.restarts >= _MOST_RESTARTS:
            return False
        if not stuck[:, flight.AGE].sum() > _COST_WHEN_STUCK * state.ledger.steps:
            return False
        if (found := trapping.with_new_basins(basins, stuck)) is not None:
            problem = self.ensemble.problem
            if not problem.dynamics.time_step:
                state.time_step = time_step.suited_to(
                    problem, state.time_step, state.steepness, found
                )
            self.phases.restart_estimate(found)
        return found is not None

    def gives_up_the_bound(self, state: Shooting, basins: Array, lingering: float) -> bool:
        """If long shots have taken most steps, the estimate starts again with two-way shots alone.

        Those that test the bound start wherever the residual is large, as in a deep dead end."""
        if is_due := state.tight and lingering > _COST_WHEN_LINGERING * state.ledger.steps:
            self.phases.restart_estimate(basins)
        return is_due

    def trains_again(self, state: Shooting) -> bool:
        """Go back to training, once, if the shots show that q is poor. Their ends join the loss."""
        labels, phases = state.labels, self.phases
        # With inertia the ends follow another committor, and q need only make the shots pay.
        paying = state.ledger.effective_pairs > _PAYING * state.ledger.finished
        if paying and not phases.choices.needs_exact_q:
            return False
        poor = phases.may_train_again and labels and labels.show_poor(self.ensemble.objective)
        if poor:
            phases.train_again()
        return bool(poor)

    def check_stability(self, state: Shooting, basins: Array) -> None:
        if state.ledger.unstable > MOST_UNSTABLE * max(state.ledger.reactive, _PAIRS_TO_JUDGE):
            self._shorten(state, basins)

    def check_time_step(self, state: Shooting, basins: Array, effect: float, error: float) -> bool:
        """Return whether the estimate has started again, with a shorter step."""
        return time_step_matters(effect, error) and self._shorten(state, basins)

    def _shorten(self, state: Shooting, basins: Array) -> bool:
        problem = self.ensemble.problem
        if problem.dynamics.time_step or state.restarts >= _MOST_RESTARTS:
            return False
        state.time_step = halved(problem, state.time_step)
        self.phases.restart_estimate(basins)
        return True
