"""The stride says how many times longer than the true step the windows' step can be.

The windows need only the Boltzmann density of the positions. BAOAB gives that exactly for any
stable step where the forces are harmonic (Leimkuhler and Matthews, J. Chem. Phys. 138, 174102,
2013). Users often choose a step of a fifth of a radian, so a longer one saves most of the calls.
Shots always take the user's own step.
"""

import numpy as np

from parallel_ais.errors import InputError
from parallel_ais.forces.baoab import ACCELERATIONS
from parallel_ais.problems.molecules.molecule import Molecule

_RADIANS = 0.7
"""One step covers this many radians of the fastest atom's vibration. Steps are stable up to 2."""
_LONGEST = 3.0
"""No stride exceeds this, as atoms that are loose at the start can be squeezed on the barrier."""
_STEPS = 60
"""The measurement takes this many steps, or a few periods of any vibration that is fast enough to
matter."""


def measure_stride(molecule: Molecule) -> float:
    """Measure the stride that the fastest vibration allows under our own integrator."""
    external = molecule.external
    assert external is not None and external.with_time_step is not None
    engine, seen = external.engine, []
    engine.seed(0)
    engine.start(external.start)
    for _ in range(_STEPS):
        engine.advance(1, molecule.dynamics.friction)
        seen.append(engine.save().reshape(3, -1, 3)[ACCELERATIONS])
    # In a vibration, the change of the force in a step is the force times the angle of that step.
    changes, sizes = np.var(np.diff(seen, axis=0), axis=0).sum(1), np.var(seen, axis=0).sum(1)
    if not np.isfinite(sizes).all():
        return 1.0
    angle = np.sqrt(np.max(changes[sizes > 0] / sizes[sizes > 0], initial=0.0))
    return float(np.clip(_RADIANS / max(angle, _RADIANS / _LONGEST), 1.0, _LONGEST))


def refuse_a_stride(asked: float | None) -> None:
    """Refuse any stride but 1. This serves forces whose steps in the windows cannot be set."""
    if asked not in (None, 1):
        raise InputError(
            "sampling.stride applies only to OpenMM as an engine, and to molecule.calculator, "
            "lammps and forces. Leave it unset."
        )
