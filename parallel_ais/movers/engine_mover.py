"""Walkers and shots under an `Engine`: OpenMM, a calculator under our BAOAB, or the user's own.

Walkers go one at a time, for many steps each, since a calculator is quickest when it can start
from its last wave function or list of neighbours.
"""

import math
from collections.abc import Iterator

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.contract import LEVEL, Bias, Moved, Outcome
from parallel_ais.movers.stride import is_blown_up
from parallel_ais.problems.molecules.molecule import Molecule

_FRICTION = 3.0
"""In the windows, per ps. Equilibrium does not depend on it. Less leaves energy trapped in single
vibrations, and more slows the soft motions."""
_STEPS_PER_LOOK, _LEAST_STEPS = (1, 4), (20, 100)
"""Under our own integrator, and under a program's. There a look can cost more than a step, and a
new seed as much as dozens."""


class EngineMover:
    def __init__(self, molecule: Molecule) -> None:
        external, time_step = molecule.external, molecule.dynamics.time_step
        assert external is not None and time_step is not None
        self._molecule, self._external, self.time_step = molecule, external, time_step
        self._true = self._quick = external.engine
        self._stride, is_theirs = 1.0, external.with_time_step is None
        self.steps_per_look, self.least_steps = _STEPS_PER_LOOK[is_theirs], _LEAST_STEPS[is_theirs]

    def set_stride(self, stride: float) -> None:
        if make := self._external.with_time_step:
            self._stride, self._quick = stride, make(stride * self.time_step)

    def seed(self, key: int) -> None:
        self._true.seed(key)
        if self._quick is not self._true:
            self._quick.seed(key + 1)
        self._chance = np.random.default_rng(key + 2)

    def first_walker(self, coordinate: Coordinate) -> Array:
        self._quick.start(self._external.start)
        x = self._external.watch(self._quick.frame())
        return np.concatenate([[coordinate.at(x)[0]], x, self._quick.save()])

    def _state_of(self, walker: Array) -> Array:
        return walker[LEVEL + 1 + self._molecule.dimension :]

    def advance(
        self, walker: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Moved:
        """The window's force is a push after each step. Half pushes at both ends leave velocities
        that owe nothing to this window.

        The stretch is refused by as much as the pushes' work misses the change in log W. That keeps
        a network which is too sharp for the time step from heating the walker."""
        engine, watch, atoms = self._quick, self._external.watch, self._molecule.indices
        impulse = self._stride * self.time_step / self._molecule.beta
        levels, miss, before = np.empty(steps + 1), 0.0, None
        engine.load(self._state_of(walker))
        for step in range(steps + 1):
            if step:
                engine.advance(1, _FRICTION)
            x = watch(frame := engine.frame())
            level, slope = coordinate.at(x)
            if not math.isfinite(level + x.sum()):
                return Moved(self._turned_round(walker), walker[: LEVEL + 1], Outcome.FAILED)
            levels[step], (log_weight, pull) = level, bias(level)
            if level > max(ceiling, levels[0]):
                return Moved(self._turned_round(walker), levels[: step + 1], Outcome.AT_THE_CEILING)
            place, force = frame.positions[atoms].ravel(), pull * slope  # x may jump between images
            if before:
                miss += log_weight - before[0] - (force + before[2]) @ (place - before[1]) / 2
            before = log_weight, place, force
            engine.push(
                atoms, force.reshape(-1, 3) * (impulse if 0 < step < steps else impulse / 2)
            )
        # A force that fails on the last step spoils the velocities, but not the positions.
        state = engine.save()
        if not np.isfinite(state).all() or (
            self._stride > 1 and is_blown_up(self._molecule, state)
        ):
            return Moved(self._turned_round(walker), walker[: LEVEL + 1], Outcome.FAILED)
        if math.log1p(-self._chance.random()) < miss:
            return Moved(np.concatenate([levels[-1:], x, state]), levels, Outcome.ACCEPTED)
        return Moved(self._turned_round(walker), levels, Outcome.REFUSED)

    def _turned_round(self, walker: Array) -> Array:
        self._quick.load(self._state_of(walker))
        self._quick.reverse()
        turned = walker.copy()
        self._state_of(turned)[:] = self._quick.save()
        return turned if np.isfinite(turned).all() else walker

    def launch(self, walker: Array) -> Array:
        self._quick.load(self._state_of(walker))
        if self._quick is not self._true:  # BAOAB's velocities depend on the length of its step
            self._true.start(self._quick.frame())
        forwards = self._true.save()
        self._true.reverse()
        return np.array([forwards, self._true.save()])

    def fly(self, state: Array, looks: int) -> Iterator[Array]:
        self._true.load(state)
        for _ in range(looks):
            self._true.advance(self.steps_per_look, self._molecule.dynamics.friction)
            yield self._external.watched()
        state[:] = self._true.save()

    def why_it_fails(self) -> str:
        if self._external.forces:
            return (
                "molecule.calculator keeps failing on the way from A to B: "
                f"{self._external.why_it_failed()} Make it more robust, shorten "
                "dynamics.time_step, or start from a minimised structure."
            )
        return (
            f"The system blows up under {self._external.name}. Shorten dynamics.time_step, add "
            "molecule.constraints, or start from a minimised structure."
        )
