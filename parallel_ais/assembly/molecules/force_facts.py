"""`check` reports these facts of a molecule, which depend on where its forces come from."""

from collections.abc import Iterator

import numpy as np

from parallel_ais.problems.problem import Problem


def constraints(molecule: Problem) -> str:
    if (system := molecule.scope.source.system) is not None:
        return str(system.getNumConstraints())
    return "0" if molecule.external and molecule.external.forces else "those of your engine"


def moved_by(molecule: Problem) -> str:
    """Return a clause that says whether OpenMM or our kernels step an OpenMM System."""
    if molecule.scope.source.system is None:
        return ""
    mover = molecule.external.name if molecule.external else "the package's own sampler"
    return f", moved by {mover}"


def charges(molecule: Problem) -> Iterator[tuple[str, str]]:
    """Yield the charges and spins that a calculator is given, or a force field's total charge."""
    named, system = molecule.scope.source.named, molecule.scope.source.system
    if system is not None:
        for force in system.getForces():
            if type(force).__name__ == "NonbondedForce":
                each = map(force.getParticleParameters, range(force.getNumParticles()))
                yield "charge", f"{round(sum(row[0]._value for row in each), 4) + 0.0:g} e"
        return
    for label, key in (("charge", "initial_charges"), ("moment", "initial_magmoms")):
        if np.any(values := named.arrays.get(key, 0)):
            yield label, f"{np.sum(values):.4g} in all, from the atoms' {key}"
    for key in ("charge", "spin", "multiplicity"):
        if key in named.info:
            yield key, f"{named.info[key]}, from the structure's info"
