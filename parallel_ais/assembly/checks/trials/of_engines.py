"""Try out the programs that integrate by themselves, which are OpenMM and the user's own engine."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import openmm

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.trials import findings
from parallel_ais.assembly.checks.trials.findings import (
    COST,
    GRADIENT,
    REPEATS,
    TIME_STEP,
    Finding,
)
from parallel_ais.assembly.checks.trials.of_forces import SHAKE, curl, shakes
from parallel_ais.errors import in_words
from parallel_ais.forces.engine import GAS_CONSTANT, Engine, Frame
from parallel_ais.forces.openmm_contexts import choose_platform, new_context, only_forces
from parallel_ais.forces.probing import accelerations
from parallel_ais.problems.molecules.molecule import Molecule

_STEPS = 10
_SAME_WAY = 0.01
"""A repeated or reversed trajectory may miss by this share of the distance that the atoms have
moved. Single precision and constraints do far better."""
_SAME_MASS = 0.02
_HEATING = 5.0
"""The kinetic energy may reach so many times its thermal value. A single atom passes that once in a
thousand times."""


def context_for(system: Any, integrator: Any) -> Any:
    """Make an OpenMM Context on the platform that a run takes by default, and on one thread."""
    return new_context(system, integrator, choose_platform(system, None))


def _seconds_a_step(molecule: Molecule) -> float:
    assert molecule.external is not None
    engine, began = molecule.external.engine, time.perf_counter()
    engine.advance(_STEPS, molecule.dynamics.friction)
    engine.frame()  # A GPU has finished only once it is asked for something.
    return (time.perf_counter() - began) / _STEPS


def _conservation_in_openmm(context: Any, molecule: Molecule, step: float) -> Finding:
    context.applyConstraints(1e-6)
    context.setVelocitiesToTemperature(1 / (GAS_CONSTANT * molecule.beta), 1)
    potential, kinetic = [], []
    for _ in findings.allowed_steps():
        try:
            state = context.getState(getEnergy=True)
            potential.append(state.getPotentialEnergy()._value)
            kinetic.append(state.getKineticEnergy()._value)
            context.getIntegrator().step(1)
        except openmm.OpenMMException:  # A position is NaN.
            potential.append(np.nan)
            kinetic.append(np.nan)
        if not np.isfinite(potential[-1]):
            break
    return findings.conservation(potential, kinetic, f"{1e3 * step:g} fs")


def of_openmm(molecule: Molecule, system: Any, start: Frame) -> Iterator[Finding]:
    system, step = only_forces(system), molecule.dynamics.time_step
    if external := molecule.external:  # It relaxes any clash, as it will in a run.
        external.engine.seed(1)
        external.engine.start(start)
        start = external.engine.frame()
    context = context_for(system, openmm.VerletIntegrator(step or 1e-3))

    def forces(positions: Array) -> Array:
        context.setPositions(positions)
        context.computeVirtualSites()
        return np.array(context.getState(getForces=True).getForces(asNumpy=True)._value)

    near = start.positions + SHAKE * shakes(2, ~molecule.whole.immobile)
    yield findings.repetition(*(forces(near[number % 2]) for number in range(3)))
    yield Finding(GRADIENT, None, "OpenMM derives the forces from the energy itself.")
    if not molecule.dynamics.inertial:
        yield Finding(TIME_STEP, None, "Overdamped dynamics has no energy to conserve.")
    elif step is None:
        yield Finding(TIME_STEP, None, "None is given, so a run chooses and checks its own.")
    else:
        forces(start.positions)
        yield _conservation_in_openmm(context, molecule, step)
    if external:
        yield findings.cost_of_a_step(_seconds_a_step(molecule), "A step")
    else:
        batch = molecule.a.start[:, None].repeat(16, axis=1)
        seconds = findings.seconds_of(lambda _: molecule.potential.field(batch)) / batch.shape[1]
        yield Finding(COST, None, f"A call takes {in_words(seconds)}.", seconds)


def _after(engine: Engine, state: Array, steps: int, friction: float = 0.0) -> Array:
    engine.seed(1)
    engine.load(state)
    engine.advance(steps, friction)
    return np.array(engine.frame().positions)


def _repetition(engine: Engine, state: Array, here: Array, friction: float) -> Finding:
    """Try the engine's `seed`, `save`, `load` and `reverse`, on which windows and shots rest."""
    first, again = (_after(engine, state, _STEPS, friction) for _ in "ab")
    way = np.linalg.norm(_after(engine, state, _STEPS) - here)
    engine.reverse()
    engine.advance(_STEPS, 0.0)
    if not np.isfinite(way):
        return Finding(REPEATS, None, "It was not tried, since the system blows up.")
    if not (miss := np.linalg.norm(engine.frame().positions - here) / way) < _SAME_WAY:
        text = f"After `reverse`, {_STEPS} steps without friction miss their start by {miss:.0%}"
        return Finding(REPEATS, False, f"{text} of the way. Mend `reverse`, `save` or `load`.")
    if not np.linalg.norm(again - first) < _SAME_WAY * way:
        text = "The same seed and the same saved state give another trajectory. Mend `seed`."
        return Finding(REPEATS, False, text)
    how = "bit for bit" if np.array_equal(first, again) else "but for rounding"
    return Finding(REPEATS, True, f"A seed gives the same steps, {how}, and `reverse` undoes them.")


def _gradient(molecule: Molecule, state: Array, step: float) -> Finding:
    """An engine shows only accelerations. Its answer to a push gives the masses."""
    external, free = molecule.external, ~molecule.whole.immobile
    assert external is not None
    engine, (start, box) = external.engine, external.start
    sizes = np.random.default_rng(0).uniform(1, 2, free.shape)
    momenta = sizes * np.sqrt(np.maximum(molecule.whole.masses, 1) / molecule.beta)[:, None]
    unpushed = _after(engine, state, 1)
    engine.load(state)
    engine.push(np.arange(len(start)), momenta)
    engine.advance(1, 0.0)
    per_mass = (engine.frame().positions - unpushed) / (step * momenta)
    if not np.abs(per_mass).max() > 0:
        return Finding(GRADIENT, False, "A `push` moves no atom, so no window could hold them.")
    free &= per_mass != 0
    if not np.allclose(per_mass, per_mass[:, :1], _SAME_MASS, 0):
        return Finding(GRADIENT, None, "It was not tried, since the engine has constraints.")
    masses = free / np.where(free, per_mass, 1.0)
    x = start + SHAKE * shakes(1, free)[0]
    return curl(lambda at: masses * accelerations(engine, Frame(at, box), step), x, free)


def _heating(molecule: Molecule, state: Array, step: float) -> Finding:
    """Without energies, only a kinetic energy that grows and grows can be seen."""
    assert molecule.external is not None
    engine, atoms, kinetic = molecule.external.engine, molecule.whole, []
    here = _after(engine, state, 1)
    for _ in findings.allowed_steps():
        engine.advance(1, 0.0)
        before, here = here, np.array(engine.frame().positions)
        kinetic.append(0.5 * atoms.masses @ np.sum((here - before) ** 2, axis=1) / step**2)
        if not np.isfinite(kinetic[-1]):
            break
    thermal, words = 0.5 * np.sum(~atoms.immobile) / molecule.beta, f"{1e3 * step:g} fs"
    text = f"Over {len(kinetic)} steps of {words} without friction, the kinetic energy"
    if np.max(kinetic) < _HEATING * thermal:
        return Finding(TIME_STEP, True, f"{text} stays thermal. An engine shows no other energy.")
    fix = "Shorten dynamics.time_step, or start from a minimised structure."
    return Finding(TIME_STEP, False, f"{text} runs away. {fix}")


def of_an_engine(molecule: Molecule) -> Iterator[Finding]:
    external, step = molecule.external, molecule.dynamics.time_step
    assert external is not None and step is not None
    engine = external.engine
    engine.seed(1)
    engine.start(external.start)
    state, here = np.array(engine.save()), np.array(engine.frame().positions)
    seconds = _seconds_a_step(molecule)
    yield _repetition(engine, state, here, molecule.dynamics.friction)
    yield _gradient(molecule, state, step)
    yield _heating(molecule, state, step)
    yield findings.cost_of_a_step(seconds, "A step")
