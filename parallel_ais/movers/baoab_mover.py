"""This mover drives our own BAOAB, on a program that gives only forces.

A step's work is its trapezoid plus h/4 times the changes of the push's force and of the velocity.
In a harmonic system the test of a stretch then holds for a window of any shape, up to h^4. Each
step is a sample if a stretch that ended there would have passed. Without these two, a long step on
a curved coordinate shifts the rate.

If the forces take a batch, twins of the mover take turns.
"""

import copy
from typing import Self, cast

from parallel_ais.arrays import Array
from parallel_ais.forces.baoab_engine import BaoabEngine
from parallel_ais.forces.engine import Frame
from parallel_ais.forces.gathering import GatheredForces
from parallel_ais.movers.engine_mover import EngineMover, Look


class BaoabMover(EngineMover):
    _quick: BaoabEngine

    @property
    def gathered_forces(self) -> GatheredForces | None:
        """These are the forces if they take a batch, and otherwise None."""
        forces = self._external.forces
        return forces if isinstance(forces, GatheredForces) else None

    def twin(self) -> Self:
        """Return a mover with engines of its own, which can work side by side with this one."""
        twin, make = copy.copy(self), self._external.with_time_step
        assert make is not None
        twin._true = make(self._time_step)
        twin._quick = cast(BaoabEngine, make(self._stride * self._time_step))
        return twin

    def _look(self, frame: Frame, log_weight: float, force: Array, impulse: float) -> Look:
        """The box is left out, since it never changes."""
        after = self._quick.velocities_after(self._molecule.indices, force.reshape(-1, 3) * impulse)
        return Look(log_weight, self._place_in(frame), force, velocity=after.ravel())

    def _miss_after(self, miss: float, before: Look, now: Look, frame: Frame) -> float:
        assert now.velocity is not None
        step = self._stride * self._time_step
        more_work = step / 4 * (now.force - before.force) @ (now.velocity - before.velocity)
        return float(super()._miss_after(miss, before, now, frame) - more_work)

    def _kept(self, passes: Array) -> Array:
        return passes

    def why_it_fails(self) -> str:
        return (
            f"{self._external.key} keeps failing on the way from A to B: "
            f"{self._external.why_it_failed()} Make it more robust, shorten "
            "dynamics.time_step, or start from a minimised structure."
        )
