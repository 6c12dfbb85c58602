"""This mover drives our own BAOAB, on a program that gives only forces.

If the forces take a batch, twins of the mover take turns.
"""

import copy
from typing import Self, cast

from parallel_ais.arrays import Array
from parallel_ais.forces.baoab_engine import BaoabEngine
from parallel_ais.forces.engine import Frame
from parallel_ais.forces.gathering import GatheredForces
from parallel_ais.movers.engine_mover import EngineMover, Look, Step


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

    def _further_work(self, before: Look, now: Look, last: Step | None, this: Step) -> float:
        """With the true velocities, the test holds in a harmonic system up to h^4."""
        assert now.velocity is not None
        step = self._stride * self._time_step
        return float(step / 4 * this.force @ (now.velocity - before.velocity))

    def why_it_fails(self) -> str:
        return (
            f"{self._external.key} keeps failing on the way from A to B: "
            f"{self._external.why_it_failed()} Make it more robust, shorten "
            "dynamics.time_step, or start from a minimised structure."
        )
