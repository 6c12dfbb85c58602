"""An engine's move: a stretch of unbiased dynamics, accepted on the window's weight.

The dynamics keeps the Boltzmann density and is reversible, so the test needs only the ratio of W.
A refused walker turns round, as in generalised Hamiltonian Monte Carlo (Horowitz, 1991). Velocities
are never drawn afresh: at a time step of 2 fs that would heat the fastest vibrations by a tenth.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.molecules.engine import External
from parallel_ais.problems.problem import Problem
from parallel_ais.sampling.walkers import ACCEPTED, NON_FINITE, PROPOSED, Target, Walkers
from parallel_ais.sampling.windows import log_window_at

STEPS_PER_WIDTH = 5
"""A step size is here the distance that an atom flies in a segment. Tuning allows ten widths."""
FIRST_STEP_SIZE = 3.0
"""In widths: 30 fs for most molecules, in which a dihedral turns by a few degrees."""
_FEWEST_STEPS = 4
"""Turning round costs one evaluation of the forces."""
_DAMPING_PER_SEGMENT = 0.3
"""Refusals reverse a walker about this often anyway. Less friction would let it retrace its way."""


def widths_of(problem: Problem) -> Array:
    dynamics = problem.dynamics
    assert dynamics.time_step is not None
    thermal_speed = np.sqrt(dynamics.mobility * dynamics.friction / problem.beta)
    return STEPS_PER_WIDTH * dynamics.time_step * thermal_speed


@dataclass
class _Chain:
    """Segments of one walker, which the engine holds, under a weight on the watched atoms."""

    external: External
    time_step: float
    log_weight: Callable[[Array], float]
    rng: np.random.Generator
    x: Array
    state: Array
    accepted: int = 0
    blown_up: int = 0

    def __post_init__(self) -> None:
        self.external.engine.load(self.state)
        self._log_weight = self.log_weight(self.x)

    def segment(self, steps: float) -> None:
        """Of about so many steps: equal ones could resonate."""
        engine, (jitter, test) = self.external.engine, self.rng.random(2)
        engine.advance(round(steps * (0.5 + jitter)), _DAMPING_PER_SEGMENT / steps / self.time_step)
        x = self.external.watched()
        finite = math.isfinite(x.sum())
        new = self.log_weight(x) if finite else -math.inf
        if passed := math.log1p(-test) < new - self._log_weight:
            self.x, self._log_weight = x, new
        else:
            engine.load(self.state)
            engine.reverse()
        self.state = engine.save()
        self.accepted += passed
        self.blown_up += not finite


@dataclass(frozen=True)
class Segments:
    problem: Problem
    steps: int
    """Per walker and call, in as many segments as its window needs."""
    best_acceptance: float = 0.6
    needs_gradient: ClassVar[bool] = False

    def __call__(self, walkers: Walkers, target: Target, step_sizes: Array, round_: int) -> None:
        external, time_step = self.problem.external, self.problem.dynamics.time_step
        assert external is not None and time_step is not None
        z_at = target.collective_variable.at_one_point()
        lengths = STEPS_PER_WIDTH * step_sizes[:, 0] / widths_of(self.problem)[0]
        for index, window in enumerate(walkers.window.tolist()):
            rng = np.random.default_rng([int(walkers.move_keys[index]), round_])
            external.engine.seed(int(rng.integers(2**62)))
            length = min(max(lengths[window], _FEWEST_STEPS), self.steps)
            count = int(self.steps / length + rng.random())

            def log_weight(x: Array, window: int = window) -> float:
                return log_window_at(target.windows, window, z_at(x))

            x, whole, counters = walkers.positions[index], walkers.whole[index], walkers.counters
            for lane in range(walkers.size):
                chain = _Chain(external, time_step, log_weight, rng, x[:, lane], whole[:, lane])
                for _ in range(count):
                    chain.segment(length)
                x[:, lane], whole[:, lane] = chain.x, chain.state
                counters[index, ACCEPTED] += chain.accepted
                counters[index, NON_FINITE] += chain.blown_up
                counters[index, PROPOSED] += count
        walkers.evaluate_collective_variable(target)
