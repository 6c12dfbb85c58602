"""Decide whether an engine moves a molecule, which one, and at what time step."""

import functools
import inspect
from typing import Any, cast

import numpy as np
import openmm
from openmm import unit

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules import stepped
from parallel_ais.assembly.molecules.fixed import whole_atoms
from parallel_ais.assembly.molecules.program import called, resolved
from parallel_ais.assembly.molecules.sources import Source
from parallel_ais.definition.dynamics import DynamicsSection
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.definition.system import LARGEST_DIMENSION
from parallel_ais.errors import InputError
from parallel_ais.forces.contract import ForceCount
from parallel_ais.forces.engine import Engine, Program, UsersEngine
from parallel_ais.forces.heavy_hydrogens import LONGER_BY, light_hydrogens, with_heavy_hydrogens
from parallel_ais.forces.isolation import on_its_own
from parallel_ais.forces.openmm_contexts import (
    choose_platform,
    new_context,
    only_forces,
    settle_threads_of_pme,
)
from parallel_ais.forces.openmm_engine import OpenMMEngine
from parallel_ais.problems.molecules.atoms import symbol
from parallel_ais.problems.molecules.digest import system_digest
from parallel_ais.problems.molecules.forces import can_be_compiled, rigid_bonds

_STEP_CONSTRAINED, _STEP_FREE, _STEP_FLEXIBLE_WATER = 0.002, 0.001, 0.0005
_MOST_COMPILED_RIGIDLY = 100
"""A molecule with constraints is compiled up to so many atoms. Compiled steps are ten times faster
than OpenMM's, but take all pairs and atoms."""
_LONGEST_STEP = 0.1
"""A time step above so many ps was meant in fs. Even coarse beads take only a third of it."""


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
    """Say in words why the package's own sampler cannot move the system, or return None."""
    atoms, system = source.atoms, source.system
    if system is None:
        return f"molecule.{section.source()}"
    reasons = {
        "a periodic box": atoms.periodic,
        "constraints": system.getNumConstraints() > 0 and not _compiles_rigidly(system),
        "fixed atoms": atoms.fixed.any(),
        "virtual sites or massless atoms": atoms.masses.min() <= 0,
        f"over {LARGEST_DIMENSION // 3} atoms": 3 * len(atoms) > LARGEST_DIMENSION,
        "an absorbing B": source.absorbing,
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
    return _usual_step(section, source)


def _usual_step(section: MoleculeSection, source: Source) -> float:
    atoms, system = source.atoms, source.system
    held = np.zeros(len(atoms), dtype=bool)
    for index in range(system.getNumConstraints() if system else 0):
        held[system.getConstraintParameters(index)[:2]] = True
    free = (
        np.array([symbol(atom) in ("H", "D") for atom in atoms.each]) & ~held & (atoms.masses > 0)
    )
    free &= ~atoms.fixed.all(axis=1)
    if (free & atoms.water).any():
        return _STEP_FLEXIBLE_WATER
    constrained = held.any() or section.constraints not in (None, "None")
    return _STEP_CONSTRAINED if constrained and not free.any() else _STEP_FREE


def _by_openmm(section: MoleculeSection, source: Source, step: float, ready: bool) -> Program:
    system, masses = source.system, source.atoms.masses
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
        # This must happen before any check opens a context.
        if name == "CPU" and "Threads" in properties:
            settle_threads_of_pme(properties["Threads"])

    @functools.cache
    def context() -> Any:
        own = choose_platform(system, None)
        return new_context(only_forces(system), openmm.VerletIntegrator(step), own)

    count = ForceCount()

    def energy(positions: Array) -> float:
        count.calls += 1
        context().setPositions(positions)
        context().computeVirtualSites()
        found = context().getState(getEnergy=True).getPotentialEnergy()
        return float(found.value_in_unit(unit.kilojoule_per_mole))

    def engine(own: Any, own_step: float) -> Engine:
        return OpenMMEngine(own, section.temperature, own_step, platform(), properties, count)

    hydrogens = light_hydrogens(masses * ~source.atoms.immobile.all(1), source.atoms.bonds)
    longest = LONGER_BY * min(_usual_step(section, source), step) if len(hydrogens) else step
    return Program(
        lambda: engine(system, step),
        f"OpenMM ({name})",
        count,
        energy,
        functools.partial(system_digest, system),
        with_time_step=lambda own: engine(with_heavy_hydrogens(system, masses, hydrogens), own),
        stride=max(longest / step, 1.0),
    )


def _by_own_engine(section: MoleculeSection, source: Source, step: float, ready: bool) -> Program:
    key, count = "molecule.engine", ForceCount()
    arguments: dict[str, Any] = {"temperature": section.temperature, "time_step": step}
    if len(fixed := whole_atoms(source.atoms, key)):
        arguments["fixed"] = fixed
    if ready:
        if not callable(factory := resolved(section.engine, key)):
            raise InputError(f"{key} must be a function make(temperature, time_step), or a class.")
        if len(fixed) and "fixed" not in inspect.signature(factory).parameters:
            raise InputError(
                f"{len(fixed)} atoms are fixed, and {key} takes no argument `fixed` to hear of "
                "them. Add it, or set molecule.fixed = false if your engine knows them already."
            )

    def make() -> Engine:
        with on_its_own():
            engine = called(resolved(section.engine, key), key, **arguments)
        if not isinstance(engine, Engine):
            lacking = [n for n in vars(Engine) if not n.startswith("_") and not hasattr(engine, n)]
            raise InputError(f"{key} returned an object without {', '.join(lacking)}. Add those.")
        return cast(Engine, UsersEngine(engine, count))

    return Program(make, key, count)


def program_for(section: MoleculeSection, source: Source, step: float, ready: bool) -> Program:
    """Unless `ready`, nothing of the user's is imported and no platform is sought."""
    if source.system is not None:
        return _by_openmm(section, source, step, ready)
    makers = {
        "calculator": stepped.by_ase,
        "lammps": stepped.by_lammps,
        "forces": stepped.by_function,
        "engine": _by_own_engine,
    }
    return makers[section.source()](section, source, step, ready)
