"""Compute the energy of a structure as its file has it, to compare with the user's program."""

import copy
from typing import Any

import numpy as np

from parallel_ais.forces.engine import Frame
from parallel_ais.problems.problem import Problem

TOTAL = "energy"
_FORCE_GROUPS = 32


def _by_openmm(system: Any, frame: Frame) -> dict[str, float]:
    import openmm
    from openmm.app.internal.unitcell import reducePeriodicBoxVectors

    from parallel_ais.assembly.checks.trials.of_engines import context_for

    system, groups = copy.deepcopy(system), dict[str, int]()
    for force in system.getForces():
        force.setForceGroup(groups.setdefault(force.getName(), min(len(groups), _FORCE_GROUPS - 1)))
        if isinstance(force, openmm.NonbondedForce):
            force.setReciprocalSpaceForceGroup(-1)
    context = context_for(system, openmm.VerletIntegrator(1e-3))
    context.setPositions(np.nan_to_num(frame.positions))
    context.computeVirtualSites()

    def energy(chosen: Any) -> float:
        return float(context.getState(getEnergy=True, groups=chosen).getPotentialEnergy()._value)

    try:
        if frame.box is not None:
            context.setPeriodicBoxVectors(*reducePeriodicBoxVectors(frame.box.tolist()))
        terms = {name: energy({group}) for name, group in groups.items()}
    except openmm.OpenMMException:  # B's box, which no run uses, is turned or too small.
        return {}
    is_split = len(groups) <= _FORCE_GROUPS
    return {TOTAL: energy(-1)} | {
        name: value for name, value in terms.items() if value and is_split
    }


def energies_of(problem: Problem, frame: Frame) -> dict[str, float]:
    """Return a molecule's total energy and the terms of an OpenMM System, by name and in kJ/mol.

    The result is empty for a user's engine, and for a structure that lacks atoms."""
    source = problem.scope.source
    if np.isnan(frame.positions[~source.atoms.virtual]).any():
        return {}
    if source.system is not None:
        return _by_openmm(source.system, frame)
    if not (problem.external and problem.external.forces):
        return {}
    cells = None if frame.box is None else frame.box[None]
    energy = float(problem.external.forces(frame.positions[None], cells)[0][0])
    return {} if np.isnan(energy) else {TOTAL: energy}
