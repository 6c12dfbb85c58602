"""Build position restraints, which hold atoms near their places in a reference structure."""

from collections.abc import Sequence
from typing import Any

import openmm

from parallel_ais.arrays import Array
from parallel_ais.readers.topologies.gromacs.functions import Term

_AXES = {1: "xyz", 2: "xy", 3: "x", 4: "y", 5: "z", 6: "yz", 7: "xz", 8: "xy"}
"""Each shape of a flat bottom measures its distance along these axes."""
_ENERGIES = {
    1: "0.5*(a*dx^2 + b*dy^2 + c*dz^2)",
    # A negative radius keeps the atom out. The tiny number keeps the force finite at the centre.
    2: "0.5*k*select(step(radius), max(0, d - radius), min(0, d + radius))^2;"
    "d = sqrt(a*dx^2 + b*dy^2 + c*dz^2 + 1e-20)",
}


def _displacement(box: Array | None) -> str:
    """Define dx, dy and dz to the nearest image. OpenMM reads definitions from last to first."""
    if box is None:
        return "dx = x - x0; dy = y - y0; dz = z - z0"
    (ax, _, _), (bx, by, _), (cx, cy, cz) = box.tolist()
    return (
        f"dx = ex - ({ax})*floor(ex/{ax} + 0.5); ex = x - x0 - ({bx})*nb - ({cx})*nc;"
        f"dy = ey - ({by})*nb; nb = floor(ey/{by} + 0.5); ey = y - y0 - ({cy})*nc;"
        f"dz = z - z0 - ({cz})*nc; nc = floor((z - z0)/{cz} + 0.5)"
    )


def position_restraints(terms: Sequence[Term], reference: Array, box: Array | None) -> list[Any]:
    """The terms count their atoms in the whole system, as the reference does."""
    forces = {}
    for term in terms:
        (atom,), number, values = term.atoms, term.kind[1], list(term.values)
        if number not in forces:
            forces[number] = openmm.CustomExternalForce(f"{_ENERGIES[number]};{_displacement(box)}")
            for name in ["x0", "y0", "z0", "a", "b", "c"] + ["radius", "k"] * (number == 2):
                forces[number].addPerParticleParameter(name)
        if number == 2:
            if (axes := _AXES.get(round(values[0]))) is None:
                raise term.line.error(
                    "A flat-bottomed restraint has a shape from 1 to 8. Give one."
                )
            values[:1] = [float(axis in axes) for axis in "xyz"]
        forces[number].addParticle(atom, [*reference[atom].tolist(), *values])
    return list(forces.values())
