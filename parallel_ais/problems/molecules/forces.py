"""An OpenMM System's potential is compiled if its forces are standard, or else left to OpenMM."""

import copy
import itertools
from collections import defaultdict
from typing import Any

import numpy as np
import openmm
from openmm import unit

from parallel_ais.arrays import Array
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.field import Field, PythonField
from parallel_ais.compiler.graphs.expression import ONE, ZERO, node, parameter, where
from parallel_ais.problems import geometry
from parallel_ais.problems.space import Bonds

COULOMB = 138.935457644382  # kJ nm / (mol e^2)
_SPRING = 3e5  # kJ / (mol nm^2), as for a bond from carbon to hydrogen
_ATOMS = [geometry.particle(index) for index in range(4)]
_ACT_ONLY_IN_DYNAMICS = (openmm.CMMotionRemover, openmm.AndersenThermostat)


def _rows(getter: Any, count: int) -> Array:
    def number(value: Any) -> float:
        return float(
            value.value_in_unit_system(unit.md_unit_system) if unit.is_quantity(value) else value
        )

    return np.array([[number(value) for value in getter(i)] for i in range(count)])


def _term(expression: Any, rows: Array, atoms: int) -> list[Term]:
    if not len(rows):
        return []
    return [Term.over(expression, geometry.coordinate_table(rows[:, :atoms]), rows[:, atoms:])]


def _bonds(force: Any) -> list[Term]:
    energy = 0.5 * parameter(1) * (geometry.distance(*_ATOMS[:2]) - parameter(0)) ** 2
    return _term(energy, _rows(force.getBondParameters, force.getNumBonds()), 2)


def _angles(force: Any) -> list[Term]:
    cosine = geometry.angle_cosine(*_ATOMS[:3])
    energy = (
        0.5 * parameter(1) * (node("acos", where(cosine, -1.0, cosine, -1.0)) - parameter(0)) ** 2
    )
    return _term(energy, _rows(force.getAngleParameters, force.getNumAngles()), 3)


def _torsions(force: Any) -> list[Term]:
    """Make one Fourier series for each set of four atoms, with multiple angles by recurrence."""
    rows = _rows(force.getTorsionParameters, force.getNumTorsions()).reshape(-1, 7)
    orders = int(rows[:, 4].max(initial=0)) + 1
    series: dict[tuple[float, ...], Array] = defaultdict(lambda: np.zeros((orders, 2)))
    for *atoms, order, phase, height in rows[rows[:, 6] != 0]:
        series[tuple(atoms)][0, 0] += height
        series[tuple(atoms)][int(order)] += height * np.cos(phase), height * np.sin(phase)
    cosine, sine = geometry.dihedral_cosine_sine(*_ATOMS)
    energy, c, s = ZERO, ONE, ZERO
    for order in range(orders):
        energy += parameter(2 * order) * c + parameter(2 * order + 1) * s
        c, s = c * cosine - s * sine, s * cosine + c * sine
    return _term(energy, np.array([[*atoms, *each.ravel()] for atoms, each in series.items()]), 4)


def _with_offsets(force: Any, kind: str) -> Array:
    """Return the rows of its particles or exceptions, at the defaults of its global parameters."""
    rows = _rows(getattr(force, f"get{kind}Parameters"), getattr(force, f"getNum{kind}s")())
    defaults = {
        force.getGlobalParameterName(index): force.getGlobalParameterDefaultValue(index)
        for index in range(force.getNumGlobalParameters())
    }
    for index in range(getattr(force, f"getNum{kind}ParameterOffsets")()):
        name, row, *scales = getattr(force, f"get{kind}ParameterOffset")(index)
        rows[row, -3:] += defaults[name] * np.array(scales)
    return rows


def _nonbonded(force: Any) -> list[Term]:
    charge, sigma, depth = _with_offsets(force, "Particle").T
    pairs = {
        (i, j): (charge[i] * charge[j], (sigma[i] + sigma[j]) / 2, np.sqrt(depth[i] * depth[j]))
        for i, j in itertools.combinations(range(len(charge)), 2)
    }
    for i, j, *values in _with_offsets(force, "Exception"):
        pairs[int(min(i, j)), int(max(i, j))] = tuple(values)
    inverse = 1.0 / geometry.distance(*_ATOMS[:2])
    sixth = (parameter(1) * inverse) ** 6
    energy = COULOMB * parameter(0) * inverse + 4.0 * parameter(2) * sixth * (sixth - 1.0)
    return _term(energy, np.array([[*pair, *v] for pair, v in pairs.items() if v[0] or v[2]]), 2)


_TRANSLATORS = {
    openmm.HarmonicBondForce: _bonds,
    openmm.HarmonicAngleForce: _angles,
    openmm.PeriodicTorsionForce: _torsions,
    openmm.NonbondedForce: _nonbonded,
}


def openmm_field(system: Any) -> PythonField:
    """Evaluate a System on the Reference platform, whose results do not depend on threads."""
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1e-3), platform)

    def evaluate(x: Array) -> tuple[Array, Array]:
        energy, gradient = np.full(x.shape[1], np.nan), np.zeros_like(x)
        for index in np.flatnonzero(np.isfinite(x).all(0)):
            context.setPositions(x[:, index].reshape(-1, 3).copy())
            state = context.getState(getEnergy=True, getForces=True)
            energy[index] = state.getPotentialEnergy().value_in_unit_system(unit.md_unit_system)
            forces = state.getForces(asNumpy=True).value_in_unit_system(unit.md_unit_system)
            gradient[:, index] = -forces.ravel()
        return energy, gradient

    return PythonField(evaluate, 3 * system.getNumParticles())


def _forces(system: Any) -> list[Any]:
    return [force for force in system.getForces() if not isinstance(force, _ACT_ONLY_IN_DYNAMICS)]


def can_be_compiled(system: Any) -> bool:
    return not any(
        type(force) not in _TRANSLATORS or getattr(force, "getNonbondedMethod", int)()
        for force in _forces(system)
    )


def rigid_bonds(system: Any) -> Bonds | None:
    """Return the constraints, if each ends in an atom that is in no other, as a hydrogen is."""
    rows = _rows(system.getConstraintParameters, system.getNumConstraints()).reshape(-1, 3)
    atoms = rows[:, :2].astype(np.int64)
    counts = np.bincount(atoms.ravel())
    atoms = np.where(counts[atoms[:, 1:]] == 1, atoms, atoms[:, ::-1])
    return (atoms, rows[:, 2].copy()) if (counts[atoms[:, 1]] == 1).all() else None


def _with_springs(system: Any) -> Any:
    """Return a System with springs in place of its constraints. They hold the set-up together, and
    are slack in the sampling."""
    if not system.getNumConstraints():
        return system
    system, springs = copy.deepcopy(system), openmm.HarmonicBondForce()
    for index in reversed(range(system.getNumConstraints())):
        springs.addBond(*system.getConstraintParameters(index), _SPRING)
        system.removeConstraint(index)
    system.addForce(springs)
    return system


def potential_field(system: Any, structures: Array) -> Field:
    """The compiled form is used only if it reproduces OpenMM around structures[d, n]."""
    system = _with_springs(system)
    theirs = openmm_field(system)
    if not can_be_compiled(system):
        return theirs
    terms = [term for force in _forces(system) for term in _TRANSLATORS[type(force)](force)]
    ours = compile_sum(terms, len(structures))
    x = np.repeat(structures, 4, axis=1)
    x = x + 0.005 * np.random.default_rng(0).normal(size=x.shape)
    agree = all(np.allclose(a, b, 1e-6, 1e-3) for a, b in zip(ours(x), theirs(x), strict=True))
    return ours if agree else theirs
