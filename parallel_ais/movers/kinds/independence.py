"""Before a run relies on it, a trial shows whether each rank's calculator works alone.

Ranks have directories and an MPI world of their own. But a calculator may name a file by its
absolute path, or reach the real world from compiled code, and then only a trial shows it.
"""

import time

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.forces.contract import Forces
from parallel_ais.forces.engine import External
from parallel_ais.movers.kinds.contract import Ranks

SHAKE = 0.005
"""Coordinates are shaken by about this many nm, which changes all forces and upsets no program.
The signatures in stored runs depend on it."""
_TRIALS = 6
"""All ranks call at once this many times. With a shared file, about half of the calls go astray."""
_SAME = 0.05
"""Repeated forces may differ by this share of the difference between two configurations' forces.
Even a loosely converged self-consistent field repeats far better."""
_LEAST_PATIENCE, _PATIENCE = 10.0, 20.0
"""The root's calls on its own may take `_LEAST_PATIENCE` seconds or `_PATIENCE` times the first
call's time, whichever is longer."""
_NEEDS_THE_WORLD = (
    "{} works when all ranks call it together, but not on one rank alone. It "
    "seems to use all of MPI's world, while each rank needs forces for atoms of its own. Give it "
    "MPI.COMM_SELF as its communicator, or run parallel-ais on one rank."
)
_CROSS_TALK = (
    "{} gives other forces when several ranks call it at once. They seem to share "
    "a file, a server or MPI's world. Let it name its files relative to the current directory, "
    "which each rank has for itself, and give it MPI.COMM_SELF. Or run parallel-ais on one rank."
)


def check_independence(world: Ranks, external: External) -> None:
    """Refuse forces that ranks cannot call independently. All ranks must call this.

    These force calls are no part of the run's own count."""
    if world.size > 1 and external.forces is not None:
        with external.count.set_aside():
            _try_together(world, external.key, external.forces, *external.start)


def _try_together(world: Ranks, key: str, forces: Forces, start: Array, box: Array | None) -> None:

    def at(number: int) -> Array:
        x = start + SHAKE * np.random.default_rng(number).normal(size=start.shape)
        return forces(x[None], None if box is None else box[None])[1][0]

    began = time.monotonic()
    world.together(lambda: at(0))
    patience = max(_LEAST_PATIENCE, _PATIENCE * (time.monotonic() - began))
    # The root alone, which nothing can disturb, gives the answers that all must then repeat.
    answers = world.on_root_in_time(
        lambda: (at(1), at(2)), patience, InputError(_NEEDS_THE_WORLD.format(key))
    )
    if np.isnan(answers).any():  # The set-up will say why.
        return
    allowed = _SAME * np.linalg.norm(answers[0] - answers[1])
    for trial in range(_TRIALS):
        which = (trial + world.rank) % 2

        def repeats(which: int = which) -> None:
            if np.linalg.norm(at(1 + which) - answers[which]) > allowed:
                raise InputError(_CROSS_TALK.format(key))

        world.together(repeats)
