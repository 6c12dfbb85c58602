"""This module decides on which platform OpenMM computes, and on how many threads."""

import copy
import ctypes
import functools
import os
from collections.abc import Mapping
from typing import Any

import openmm

from parallel_ais.errors import InputError

FEW_ATOMS = 60
"""Up to so many atoms the Reference platform is the faster: the CPU platform waits for its thread.
A step then costs less than a look from Python."""
_PME_THREADS = "OPENMM_CPU_THREADS"
_SET_THE_SEED = "_ZN6OpenMM20SimTKOpenMMUtilities19setRandomNumberSeedEj"
_EXCHANGES_ENERGY = ("Barostat", "Thermostat", "CMMotionRemover")


def choose_platform(system: Any, asked: str | None) -> str:
    count = openmm.Platform.getNumPlatforms()
    names = [openmm.Platform.getPlatform(index).getName() for index in range(count)]
    if asked is None:
        tabulated = any(isinstance(force, openmm.CustomGBForce) for force in system.getForces())
        large = system.getNumParticles() > FEW_ATOMS or tabulated
        return "CPU" if large and "CPU" in names else "Reference"
    for name in names:
        if name.lower() == asked.lower():
            return str(name)
    raise InputError(
        f"OpenMM has no platform {asked!r} here. Set molecule.platform to one of "
        f"{', '.join(names)}, or install OpenMM with it; `python -m openmm.testInstallation` says "
        "why one does not load."
    )


def new_context(
    system: Any, integrator: Any, platform: str, properties: Mapping[str, str] | None = None
) -> Any:
    """Make a context. On the CPU platform it has one thread, unless the properties ask for more."""
    properties = dict(properties or {})
    if platform == "CPU":
        properties = {"Threads": "1", "DeterministicForces": "true"} | properties
        settle_threads_of_pme(properties["Threads"])
    place = openmm.Platform.getPlatformByName(platform)
    return openmm.Context(system, integrator, place, properties)


def settle_threads_of_pme(threads: str) -> None:
    """On the CPU platform, PME ignores a context's `Threads`. It reads a variable when it first
    computes in a process, and without that takes every core of the node. So only the first call
    of this has an effect."""
    before, os.environ[_PME_THREADS] = os.environ.get(_PME_THREADS), threads
    try:
        _start_pme()
    finally:
        del os.environ[_PME_THREADS]
        os.environ.update({} if before is None else {_PME_THREADS: before})


@functools.cache
def _start_pme() -> None:
    """Compute PME once for Coulomb and for dispersion, since each settles its threads itself."""
    system, force = openmm.System(), openmm.NonbondedForce()
    force.setNonbondedMethod(openmm.NonbondedForce.LJPME)
    force.setCutoffDistance(0.9)
    for charge in (1, -1):
        system.addParticle(1.0)
        force.addParticle(charge, 0.1, 0.1)
    system.addForce(force)
    place = openmm.Platform.getPlatformByName("CPU")
    context = openmm.Context(system, openmm.VerletIntegrator(1e-3), place, {"Threads": "1"})
    context.setPositions([[0, 0, 0], [0.5, 0, 0]])
    context.getState(getEnergy=True)


@functools.cache
def _one_atom() -> tuple[Any, Any]:
    system, integrator = openmm.System(), openmm.LangevinMiddleIntegrator(1.0, 1.0, 1e-3)
    system.addParticle(1.0)
    return new_context(system, integrator, "Reference"), integrator


@functools.cache
def _seeder() -> Any:
    """Return SimTKOpenMMUtilities::setRandomNumberSeed, which OpenMM exports but does not wrap.
    Return None where its compiler has spelt that name in another way."""
    try:
        seeder = ctypes.CDLL(openmm._openmm.__file__)[_SET_THE_SEED]
    except (AttributeError, OSError):
        return None
    seeder.argtypes, seeder.restype = [ctypes.c_uint32], None
    return seeder


def seed_reference_platform(key: int) -> None:
    """All its contexts draw from one generator, which any of them seeds when it is rebuilt. To
    rebuild the real one would cost as much as ten steps, or hundreds with a tabulated force. Even
    the smallest starts a thread for each core of the node, so that is only the fallback."""
    if seeder := _seeder():
        seeder(key)
        return
    context, integrator = _one_atom()
    integrator.setRandomNumberSeed(key)
    context.reinitialize()


def only_forces(system: Any) -> Any:
    """Return a copy without barostats and thermostats. A context that had one would reseed the
    generator which the Reference and CPU platforms share within a process."""
    system = copy.deepcopy(system)
    for index in reversed(range(system.getNumForces())):
        if any(word in type(system.getForce(index)).__name__ for word in _EXCHANGES_ENERGY):
            system.removeForce(index)
    return system
