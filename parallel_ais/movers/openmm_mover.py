"""This mover drives OpenMM, which takes many steps between two looks from Python.

A window pushes once in a leap of several steps, and that much harder. A stretch of a few leaps is
then accepted on the change of log W less the work of the pushes, as in nonequilibrium candidate
Monte Carlo (Nilmeier et al., PNAS 108, E1009, 2011). So a leap that is too long costs time, but
does not change what is sampled. Only the ends of the stretches count as samples.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.forces.engine import Frame
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.contract import LEVEL, SHORTER, Bias, Moved, Outcome, Steps
from parallel_ais.movers.engine_mover import FRICTION, EngineMover
from parallel_ais.movers.leaps import Pushed, push_halfway

if TYPE_CHECKING:
    from parallel_ais.forces.openmm_engine import OpenMMEngine

_LEAPS = 5
"""A stretch has at most this many leaps. With fewer, walkers are turned round more often. With
more, samples are scarce."""
_Q_PER_LEAP, _LONGEST_LEAP = 0.2, 25
"""In free flight at the barrier a leap changes q by `_Q_PER_LEAP`, which is a third of a window. It
has at most `_LONGEST_LEAP` steps. Alanine dipeptide gets leaps of 5 steps, and 90% of its stretches
are accepted. With 9 steps, half are."""


def _odd(steps: float) -> int:
    """Round to an odd number of steps, since a leap has its push in its middle step."""
    return 2 * max(round((steps - 1) / 2), 0) + 1


class OpenMMMover(EngineMover):
    _true: "OpenMMEngine"
    _quick: "OpenMMEngine"
    _leap = 1

    def set_up(self, say: Callable[[str], None]) -> Steps:
        """Where a look costs less than a step, a push at every step mixes best."""
        return replace(super().set_up(say), leap=_LONGEST_LEAP if self._true.looks_are_dear else 1)

    def suited_to(self, steps: Steps, walkers: Array, q_per_stride: float) -> Steps:
        """A leap never grows again, since it may have been shortened for a reason."""
        return replace(steps, leap=_odd(min(_Q_PER_LEAP / q_per_stride, steps.leap)))

    def shorter(self, steps: Steps) -> Steps | None:
        if steps.leap == 1:
            return super().shorter(steps)
        return replace(steps, leap=_odd(SHORTER * steps.leap))

    def use(self, steps: Steps) -> None:
        """An engine is made only for a new stride, since that takes long on a GPU."""
        self._leap = steps.leap
        if steps.stride == self._stride:
            return
        if steps.stride == 1:
            self._stride, self._quick = 1.0, self._true
        else:
            super().use(steps)
        vars(self).pop("_pushed", None)  # It has the masses of the last engine.

    @cached_property
    def _pushed(self) -> Pushed:
        return Pushed.of(self._molecule.indices, self._quick.per_mass, self._quick.constrained)

    def _give_to_the_shots(self, state: Array) -> None:
        self._true.load(state)
        if self._quick is not self._true:  # The walkers have other masses.
            self._true.draw_velocities()

    def _step(self) -> None:
        self._quick.advance_in_its_box(1, FRICTION)

    def _draw_velocities(self) -> None:
        self._quick.draw_velocities()  # `start` would relax an atom that feels a large force.

    def climb(self, walkers: Array, coordinate: Coordinate, bias: Bias, ceiling: float) -> Moved:
        """Climb with a push at every step, since hills are too narrow for leaps."""
        steps = self.workload.steps_per_hill
        walker = self._resized(walkers[0], coordinate, bias, steps, ceiling)
        return super().climb(walker[None], coordinate, bias, ceiling)

    def _in_the_window(
        self, walker: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Moved:
        if self._leap == 1:
            walker = self._resized(walker, coordinate, bias, steps, ceiling)
            return super()._in_the_window(walker, coordinate, bias, steps, ceiling)
        leaps = max(round(steps / self._leap), 1)
        count, levels, squares = math.ceil(leaps / _LEAPS), list[float](), list[float]()
        outcomes = np.zeros(len(Outcome), np.int64)
        for own in ((leaps + number) // count for number in range(count)):
            walker = self._resized(walker, coordinate, bias, own * self._leap, ceiling)
            miss = -self._work_of(own, coordinate, bias, squares)
            end, outcome = self._judged(walker, coordinate, bias, ceiling, miss)
            walker = end if outcome is Outcome.ACCEPTED else self._turned_round(walker)
            outcomes[outcome] += 1
            levels.append(walker[LEVEL])
        squared_step = sum(squares) / max(len(squares), 1)
        return Moved(walker[None], np.array([levels]), np.array([squared_step]), outcomes)

    def _resized(
        self, walker: Array, coordinate: Coordinate, bias: Bias, steps: int, ceiling: float
    ) -> Array:
        """Return the walker after the barostat's trials of so many steps, and leave it in the
        engine. The barostat knows nothing of the window, which therefore has its own test."""
        self._quick.load(self._state_of(walker))
        if self._quick.resize(steps):
            end, outcome = self._judged(walker, coordinate, bias, ceiling, 0.0)
            if outcome is Outcome.ACCEPTED:
                return end
            self._quick.load(self._state_of(walker))
        return walker

    def _work_of(
        self, leaps: int, coordinate: Coordinate, bias: Bias, squares: list[float]
    ) -> float:
        """Take so many leaps, and return the work of their pushes in kT.

        All the friction of a stretch comes before the first push and after the last. Noise in
        between would make the two directions of time differ."""
        engine, leap, time_step = self._quick, self._leap, self._stride * self._time_step
        friction, kT, total = FRICTION * leaps * leap / (leap - 1), 1 / self._molecule.beta, 0.0
        engine.advance_in_its_box(leap // 2, friction)
        for number in range(leaps):
            engine.advance_in_its_box(leap if number else 1, 0.0)
            positions, velocities, box = engine.motion()
            halfway = positions - time_step / 2 * velocities
            level, slope = coordinate.at(self._external.watch(Frame(halfway, box)))
            work, square = push_halfway(
                positions, velocities, halfway, level, slope, bias.edges, bias.values, leap,
                time_step, kT, *self._pushed,
            )  # fmt: skip
            if not math.isfinite(work + level):
                return math.nan
            engine.set_motion(positions, velocities)
            total += work
            squares.append(square)
        engine.advance_in_its_box(leap // 2, friction)
        return total

    def _judged(
        self, walker: Array, coordinate: Coordinate, bias: Bias, ceiling: float, miss: float
    ) -> tuple[Array, Outcome]:
        """Test where the engine has come to from this walker, and return the walker that stands and
        the outcome. `miss` is minus the work of the pushes, in kT."""
        state = self._quick.save()
        if not math.isfinite(miss + state.sum()) or self._was_unstable(state):
            return walker, Outcome.FAILED
        x = self._external.watch(self._quick.frame_of(state))
        if not math.isfinite(level := coordinate.at(x)[0]):
            return walker, Outcome.FAILED
        if level > max(ceiling, walker[LEVEL]):
            return walker, Outcome.AT_THE_CEILING
        miss += bias.at(level)[0] - bias.at(walker[LEVEL])[0]
        if math.log1p(-self._chance.random()) < miss:
            return np.concatenate([[level], x, state]), Outcome.ACCEPTED
        return walker, Outcome.REFUSED
