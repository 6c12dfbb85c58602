"""Whether an engine moves a molecule, which one, and at what time step."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import openmm
from openmm import unit

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.inputs.dynamics import DynamicsSection
from parallel_ais.inputs.molecules.bonds import as_ase_atoms
from parallel_ais.inputs.molecules.section import MoleculeSection
from parallel_ais.inputs.molecules.sources import Source
from parallel_ais.inputs.python_objects import resolve
from parallel_ais.inputs.schema import LARGEST_DIMENSION
from parallel_ais.inputs.scope import under_key
from parallel_ais.problems.molecules.atoms import symbol
from parallel_ais.problems.molecules.digest import system_digest
from parallel_ais.problems.molecules.engine import Engine
from parallel_ais.problems.molecules.forces import can_be_compiled, rigid_bonds
from parallel_ais.problems.molecules.openmm_engine import OpenMMEngine, choose_platform

_STEP_CONSTRAINED, _STEP_FREE, _STEP_FLEXIBLE_WATER = 0.002, 0.001, 0.0005
_MOST_COMPILED_RIGIDLY = 100
"""Atoms. Compiled steps are ten times faster than OpenMM's, but take all pairs and atoms."""
_LONGEST_STEP = 0.1
"""In ps. Coarse beads take a third of it, so a longer one was meant in fs."""
_ELECTRONVOLT = 96.48533212
"""In kJ/mol."""


class Mover(NamedTuple):
    make: Callable[[], Engine]
    name: str
    energy: Callable[[Array], float] | None = None
    digest: Callable[[], bytes] | None = None


def _compiles_rigidly(system: Any) -> bool:
    small = system.getNumParticles() <= _MOST_COMPILED_RIGIDLY
    return small and can_be_compiled(system) and rigid_bonds(system) is not None


def refuse_overdamped(reason: str, asked: DynamicsSection) -> None:
    if asked.kind == "overdamped" and "kind" in asked.model_fields_set:
        raise InputError(
            f"A system with {reason} with inertia. Remove dynamics.kind or set it to "
            '"langevin". A high molecule.friction approaches overdamped dynamics.'
        )


def demands_engine(section: MoleculeSection, source: Source) -> str | None:
    """What the package's own sampler cannot move, in words."""
    atoms, system = source.atoms, source.system
    if system is None:
        return f"molecule.{section.source()}"
    reasons = {
        "a periodic box": atoms.periodic,
        "constraints": system.getNumConstraints() > 0 and not _compiles_rigidly(system),
        "virtual sites or massless atoms": atoms.masses.min() <= 0,
        f"over {LARGEST_DIMENSION // 3} atoms": 3 * len(atoms) > LARGEST_DIMENSION,
        "molecule.platform": section.platform or section.platform_properties,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def uses_engine(section: MoleculeSection, source: Source, asked: DynamicsSection) -> bool:
    if not (reason := demands_engine(section, source)):
        wanted = asked.kind == "langevin" and section.engine is not False
        return wanted and not can_be_compiled(source.system)
    if section.engine is False:
        raise InputError(f"A system with {reason} needs an engine. Remove molecule.engine.")
    refuse_overdamped(f"{reason} is moved by an engine,", asked)
    return True


def time_step_for(section: MoleculeSection, source: Source, asked: DynamicsSection) -> float:
    if asked.time_step:
        if asked.time_step > _LONGEST_STEP:
            raise InputError(
                f"dynamics.time_step is {asked.time_step:g} ps, which no molecule survives. A bare "
                'number is in ps: write "2 fs".'
            )
        return asked.time_step
    atoms, system = source.atoms, source.system
    held = np.zeros(len(atoms), dtype=bool)
    for index in range(system.getNumConstraints() if system else 0):
        held[system.getConstraintParameters(index)[:2]] = True
    free = (
        np.array([symbol(atom) in ("H", "D") for atom in atoms.each]) & ~held & (atoms.masses > 0)
    )
    if (free & atoms.water).any():
        return _STEP_FLEXIBLE_WATER
    constrained = held.any() or section.constraints not in (None, "None")
    return _STEP_CONSTRAINED if constrained and not free.any() else _STEP_FREE


def _by_openmm(section: MoleculeSection, system: Any, step: float, ready: bool) -> Mover:
    if any("Drude" in type(force).__name__ for force in system.getForces()):
        raise InputError(
            "A Drude force field needs a cold thermostat for its dipoles, which OpenMM's Langevin "
            "integrator lacks. Give your own integrator as molecule.engine."
        )
    given = (section.platform_properties or {}).items()
    properties = {key: str(v).lower() if isinstance(v, bool) else str(v) for key, v in given}
    # A finished run opens on a machine that lacks its platform.
    platform = functools.partial(choose_platform, system, section.platform)
    name = platform() if ready else section.platform or platform()
    if ready and properties:
        known = openmm.Platform.getPlatformByName(name).getPropertyNames()
        for key in sorted(properties.keys() - set(known)):
            raise InputError(
                f"molecule.platform_properties: OpenMM's {name} platform has no '{key}'. It has: "
                f"{', '.join(known) or 'none'}."
            )

    @functools.cache
    def context() -> Any:
        own = choose_platform(system, None)
        threads = {"Threads": "1"} if own == "CPU" else {}
        place = openmm.Platform.getPlatformByName(own)
        return openmm.Context(system, openmm.VerletIntegrator(step), place, threads)

    def energy(positions: Array) -> float:
        context().setPositions(positions)
        context().computeVirtualSites()
        found = context().getState(getEnergy=True).getPotentialEnergy()
        return float(found.value_in_unit(unit.kilojoule_per_mole))

    return Mover(
        lambda: OpenMMEngine(system, section.temperature, step, platform(), properties),
        f"OpenMM ({name})",
        energy,
        functools.partial(system_digest, system),
    )


def _resolved(given: Any, key: str) -> Any:
    with under_key(key):
        return resolve(given)


def _called(factory: Any, key: str, **arguments: float) -> Any:
    try:
        return factory(**arguments)
    except InputError:
        raise
    except Exception as error:
        call = f"({', '.join(f'{name}=...' for name in arguments)})"
        raise InputError(
            f"{key} is called with the arguments {call}, but raised {type(error).__name__}: {error}"
        ) from error


def _calculator(given: Any) -> Any:
    found = _resolved(given, "molecule.calculator")
    if inspect.isclass(found) or not hasattr(found, "get_forces"):
        found = _called(found, "molecule.calculator") if callable(found) else None
    if not hasattr(found, "get_forces"):
        raise InputError(
            "molecule.calculator must be an ASE calculator, or a function that returns one."
        )
    return found


def _by_ase(section: MoleculeSection, source: Source, step: float, ready: bool) -> Mover:
    atoms = as_ase_atoms(source.named, "molecule.calculator")
    if atoms.constraints:
        raise InputError(
            f"{source.named.path} has ASE constraints, which the engine would ignore. Remove them, "
            "and hold those atoms with springs in the calculator."
        )
    for index in np.flatnonzero(atoms.numbers == 0).tolist():
        raise InputError(f"{source.atoms.label(index)} has no element. Give it in the file.")
    atoms.positions = 10 * source.frames[0].positions
    atoms.set_masses(source.atoms.masses)
    calculator = functools.cache(functools.partial(_calculator, section.calculator))
    if ready:
        calculator()

    def make() -> Engine:
        from parallel_ais.problems.molecules.ase_engine import AseEngine

        return AseEngine(atoms, calculator(), section.temperature, step)

    def energy(positions: Array) -> float:
        moved = atoms.copy()
        moved.positions, moved.calc = 10 * positions, calculator()
        return float(moved.get_potential_energy()) * _ELECTRONVOLT

    return Mover(make, "ASE", energy)


def _by_own_engine(section: MoleculeSection, step: float, ready: bool) -> Mover:
    key = "molecule.engine"
    if ready and not callable(_resolved(section.engine, key)):
        raise InputError(f"{key} must be a function make(temperature, time_step), or a class.")

    def make() -> Engine:
        factory = _resolved(section.engine, key)
        engine = _called(factory, key, temperature=section.temperature, time_step=step)
        if not isinstance(engine, Engine):
            lacking = [n for n in vars(Engine) if not n.startswith("_") and not hasattr(engine, n)]
            raise InputError(f"{key} returned an object without {', '.join(lacking)}. Add those.")
        return engine

    return Mover(make, key)


def mover_for(section: MoleculeSection, source: Source, step: float, ready: bool) -> Mover:
    """Unless `ready`, nothing of the user's is imported and no platform is sought."""
    if source.system is not None:
        return _by_openmm(section, source.system, step, ready)
    if section.source() == "calculator":
        return _by_ase(section, source, step, ready)
    return _by_own_engine(section, step, ready)
