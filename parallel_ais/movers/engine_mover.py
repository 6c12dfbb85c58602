"""This mover drives any `Engine`. Our own BAOAB and OpenMM have subclasses that know more.

Walkers go one at a time, for many steps each, since a calculator is quickest when it can start
from its last wave function or list of neighbours.
"""

import math
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple, cast

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.free_motion import check_free_motion
from parallel_ais.assembly.checks.molecule import check_external_briefly
from parallel_ais.assembly.checks.trials.findings import cost_of_a_run
from parallel_ais.errors import in_words
from parallel_ais.forces.engine import Frame, StridingEngine
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.contract import LEVEL, Bias, Moved, Outcome, Steps, Workload, position_of
from parallel_ais.movers.engine_flight import Flight
from parallel_ais.movers.jumps import NO_JUMPS, Jumps
from parallel_ais.movers.shots import new_shots
from parallel_ais.movers.turns import chosen_copy, turned_copies
from parallel_ais.problems.molecules.molecule import Molecule

FRICTION = 3.0
"""Walkers in the windows feel this friction, in 1/ps. Equilibrium does not depend on it. Less
leaves energy trapped in single vibrations, and more slows the soft motions."""
_STEPS_PER_TURN, _TURNS_AT_ONCE = 10, 8
"""A turn about a bond takes a force call, and is tried once in `_STEPS_PER_TURN` steps on average.
`_TURNS_AT_ONCE` trials share the work of weighing the turned copies."""
_HOTTEST = 50.0
"""An atom with a kinetic energy of this many kT shows an unstable step. Equilibrium has none."""
_TIMED_STEPS = 7


class Look(NamedTuple):
    """A stretch notes these things after each step. The vectors are of the watched atoms."""

    log_weight: float
    place: Array
    """Unlike the problem's coordinates, this place does not jump between images."""
    force: Array
    """This is the window's force, in kT/nm."""
    box: Array | None = None
    velocity: Array | None = None


class Step(NamedTuple):
    """This is what has changed from one look to the next."""

    way: Array
    force: Array


def _moved(walker: Array, levels: Array, is_kept: Array, outcome: Outcome) -> Moved:
    """Report a stretch from its `levels` before the first step and after each one taken. A step
    that is not kept counts where the stretch began."""
    squared_step = np.mean(np.diff(levels) ** 2) if len(levels) > 1 else 0.0
    samples = np.full(len(is_kept), levels[0])
    samples[is_kept] = levels[1 + np.flatnonzero(is_kept)]
    outcomes = np.bincount([outcome], minlength=len(Outcome))
    return Moved(walker[None], samples[None], np.array([squared_step]), outcomes)


class EngineMover:
    """This mover's blocks hold one walker. Its stride counts the user's own steps (stride.py)."""

    def __init__(
        self, molecule: Molecule, workload: Workload, stride: float | None = None,
        jumps: Jumps = NO_JUMPS,
    ) -> None:  # fmt: skip
        self._jumps = jumps
        external, time_step = molecule.external, molecule.dynamics.time_step
        assert external is not None and time_step is not None
        self._molecule, self._external, self._time_step = molecule, external, time_step
        self._true = self._quick = external.engine
        self.workload, self._asked_stride, self._stride = workload, stride, 1.0

    def set_up(self, say: Callable[[str], None]) -> Steps:
        """Do the part of the set-up that takes few force calls. The rest is in trials.py."""
        check_external_briefly(self._molecule)
        check_free_motion(self._molecule)
        say(self._price_in_words())
        return Steps(self._asked_stride or self._external.stride, self._time_step)

    def _price_in_words(self) -> str:
        external = self._external
        self._true.seed(0)
        self._true.start(external.start)
        self._true.advance(1, self._molecule.dynamics.friction)  # It may have to compile first.
        started = perf_counter()
        self._true.advance(_TIMED_STEPS, self._molecule.dynamics.friction)
        external.watched()  # A GPU has finished only once it is asked for something.
        step = (perf_counter() - started) / _TIMED_STEPS
        price = f"A step of {external.atoms} atoms takes {in_words(step)} in {external.name}."
        return f"{price} {cost_of_a_run(step)}"

    def suited_to(self, steps: Steps, walkers: Array, q_per_stride: float) -> Steps:
        return steps

    def shorter(self, steps: Steps) -> Steps | None:
        return None if steps.stride == 1 else Steps(1.0, steps.time_step)

    def use(self, steps: Steps) -> None:
        if make := self._external.with_time_step:
            self._stride, self._quick = steps.stride, make(steps.stride * self._time_step)

    def seed(self, key: int) -> None:
        self._true.seed(key)
        if self._quick is not self._true:
            self._quick.seed(key + 1)
        self._chance = np.random.default_rng(key + 2)

    def first_walkers(self, coordinate: Coordinate) -> Array:
        self._quick.start(self._external.start)
        x = self._external.watch(self._quick.frame())
        return np.concatenate([[coordinate.at(x)[0]], x, self._quick.save()])[None]

    def _state_of(self, walker: Array) -> Array:
        return walker[LEVEL + 1 + self._molecule.dimension :]

    def advance(
        self, walkers: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Moved:
        if self._jumps.exist and self._chance.random() * _STEPS_PER_TURN * _TURNS_AT_ONCE < steps:
            walkers = self._after_turns(walkers[0], coordinate, bias, ceiling)[None]
        return self._in_the_window(walkers[0], coordinate, bias, steps, ceiling)

    def _in_the_window(
        self, walker: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Moved:
        return self._stretch(walker[None], coordinate, bias, steps, ceiling)

    def _step(self) -> None:
        self._quick.advance(1, FRICTION)

    def _after_turns(
        self, walker: Array, coordinate: Coordinate, bias: Bias, ceiling: float
    ) -> Array:
        """Try turns about bonds. They need no periodic images, since none is tried in a box."""
        engine, molecule, energy = self._quick, self._molecule, self._molecule.energy
        assert energy is not None
        if walker[LEVEL] > ceiling:
            return walker
        engine.load(self._state_of(walker))
        frame = engine.frame()
        copies = turned_copies(frame.positions, self._jumps, self._chance)
        levels = coordinate.levels(copies[:, molecule.indices].reshape(len(copies), -1))
        levels[0] = walker[LEVEL]
        log_weights = np.where(
            levels <= ceiling, np.interp(levels, bias.edges, bias.values), -np.inf
        )
        chosen = chosen_copy(
            log_weights, lambda n: molecule.beta * energy(copies[n]), _TURNS_AT_ONCE, self._chance
        )
        if not chosen:
            return walker
        engine.start(turned := frame._replace(positions=np.ascontiguousarray(copies[chosen])))
        return np.concatenate([[levels[chosen]], self._external.watch(turned), engine.save()])

    def _stretch(
        self, walkers: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Moved:
        """Take one stretch, with the window's force as a push after each step. Half pushes at both
        ends leave velocities that owe nothing to this window.

        The stretch is refused by as much as the pushes' work misses the change in log W. That keeps
        a network which is too sharp for the time step from heating the walker. Each step is a
        sample if a stretch that ended there would have passed."""
        engine, watch, atoms = self._quick, self._external.watch, self._molecule.indices
        (walker,), impulse = walkers, self._stride * self._time_step / self._molecule.beta
        levels, passes = np.full(steps + 1, walker[LEVEL]), np.zeros(steps, bool)
        miss, before, last, least = 0.0, None, None, math.log1p(-self._chance.random())
        engine.load(self._state_of(walker))
        for step in range(steps + 1):
            if step:
                self._step()
            x = watch(frame := engine.frame())
            level, slope = coordinate.at(x)
            if not math.isfinite(level + x.sum()):
                return self._failed(walker, steps)
            levels[step], (log_weight, pull) = level, bias.at(level)
            if level > max(ceiling, levels[0]):
                back = self._turned_round(walker)
                return _moved(back, levels[: step + 1], passes, Outcome.AT_THE_CEILING)
            force = pull * slope
            now = self._look(frame, log_weight, force, impulse / 2 if step else 0.0)
            if before:
                way = now.place - before.place - self._carried(frame, before.box)
                this = Step(way, force - before.force)
                miss += log_weight - before.log_weight - (force + before.force) @ way / 2
                miss -= self._further_work(before, now, last, this)
                passes[step - 1], last = least < miss, this
            before = now
            engine.push(
                atoms, force.reshape(-1, 3) * (impulse if 0 < step < steps else impulse / 2)
            )
        # A force that fails on the last step spoils the velocities, but not the positions.
        state = engine.save()
        if not np.isfinite(state).all() or self._was_unstable(state):
            return self._failed(walker, steps)
        if passes[-1]:
            end = np.concatenate([levels[-1:], x, state])
            return _moved(end, levels, passes, Outcome.ACCEPTED)
        return _moved(self._turned_round(walker), levels, passes, Outcome.REFUSED)

    def _place_in(self, frame: Frame) -> Array:
        return frame.positions.take(self._molecule.indices, axis=0).ravel()

    def _look(self, frame: Frame, log_weight: float, force: Array, impulse: float) -> Look:
        """`impulse` times the force is the half push that would end the stretch here."""
        box = None if frame.box is None else np.array(frame.box)
        return Look(log_weight, self._place_in(frame), force, box)

    def _further_work(self, before: Look, now: Look, last: Step | None, this: Step) -> float:
        """Return the work of order h^2, in kT, that a step's trapezoid lacks. Without it, a long
        step on a curved coordinate shifts the rate.

        It is h/4 times the changes of the window's force and of the velocity. An engine does not
        tell its velocities, so two steps' ways stand in for them."""
        return float((this.way - last.way) @ (this.force + last.force) / 8) if last else 0.0

    def _failed(self, walker: Array, steps: int) -> Moved:
        back = self._turned_round(walker)
        return _moved(back, walker[[LEVEL]], np.zeros(steps, bool), Outcome.FAILED)

    def _was_unstable(self, state: Array) -> bool:
        if self._stride <= 1:
            return False
        return self._molecule.beta * cast(StridingEngine, self._quick).hottest(state) > _HOTTEST

    def _carried(self, frame: Frame, last_box: Array | None) -> Array | float:
        """Return how far, in nm, the user's barostat has just moved the watched atoms with their
        molecules' centres. The pushes do no work on that way, so the window can refuse it."""
        if last_box is None or frame.box is None or (last_box == frame.box).all():
            return 0.0
        owners = self._molecule.whole.molecule_of
        sums = np.column_stack([np.bincount(owners, axis) for axis in frame.positions.T])
        own = owners[self._molecule.indices]
        centres = sums[own] / np.bincount(owners)[own, None]
        return np.ravel(centres - centres @ np.linalg.solve(frame.box, last_box))

    def climb(self, walkers: Array, coordinate: Coordinate, bias: Bias, ceiling: float) -> Moved:
        return self._stretch(walkers, coordinate, bias, self.workload.steps_per_hill, ceiling)

    def _turned_round(self, walker: Array) -> Array:
        self._quick.load(self._state_of(walker))
        self._quick.reverse()
        turned = walker.copy()
        self._state_of(turned)[:] = self._quick.save()
        return turned if np.isfinite(turned).all() else walker

    def with_new_velocities(self, walker: Array) -> Array:
        self._quick.load(self._state_of(walker))
        self._draw_velocities()
        renewed = walker.copy()
        self._state_of(renewed)[:] = self._quick.save()
        return renewed

    def _draw_velocities(self) -> None:
        self._quick.start(self._quick.frame())

    def _give_to_the_shots(self, state: Array) -> None:
        self._quick.load(state)
        if self._quick is not self._true:  # BAOAB's velocities depend on the length of its step.
            self._true.start(self._quick.frame())

    def launch(self, walkers: Array) -> Array:
        self._give_to_the_shots(self._state_of(walkers[0]))
        forwards = self._true.save()
        self._true.reverse()
        x, states = position_of(walkers, self._molecule.dimension), [forwards, self._true.save()]
        return new_shots(walkers[:, LEVEL], x, np.array(states))

    def fly(
        self, shots: Array, coordinate: Coordinate, looks: int, edges: Array, frames: Array
    ) -> Array:
        steps = self.workload.steps_per_look
        return Flight(self._true, self._molecule, coordinate, steps).fly(
            shots, looks, edges, frames
        )

    def why_it_fails(self) -> str:
        return (
            f"The system blows up under {self._external.name}. Shorten dynamics.time_step, add "
            "molecule.constraints, or start from a minimised structure."
        )
