"""OpenMM as an engine, with its LangevinMiddleIntegrator."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import openmm
from openmm import unit

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import kernel
from parallel_ais.errors import InputError
from parallel_ais.forces.contract import ForceCount
from parallel_ais.forces.engine import Frame

_FEW_ATOMS = 60
"""Up to here the Reference platform is the faster: the CPU platform waits for its thread."""
_RESEEDED_CHEAPLY = ("Reference", "CPU")
"""Elsewhere a new seed would rebuild the GPU's kernels, and sums have no fixed order anyway."""
_OWN_THERMOSTAT = (openmm.CMMotionRemover, openmm.AndersenThermostat)
_CLASH, _RELAXING_STEPS, _MOST_RELAXATIONS = 6e3, 20, 20
"""In kJ/(mol nm), just over the largest thermal force. A freshly solvated box has more."""
_POSITIONS, _VELOCITIES, _FORCES = (
    openmm.State.Positions,
    openmm.State.Velocities,
    openmm.State.Forces,
)
_TO_ARRAY = openmm.State._getVectorAsNumpy
"""`getPositions` wraps it in units, which takes as long as several steps of a small molecule."""


def choose_platform(system: Any, asked: str | None) -> str:
    count = openmm.Platform.getNumPlatforms()
    names = [openmm.Platform.getPlatform(index).getName() for index in range(count)]
    if asked is None:
        tabulated = any(isinstance(force, openmm.CustomGBForce) for force in system.getForces())
        large = system.getNumParticles() > _FEW_ATOMS or tabulated
        return "CPU" if large and "CPU" in names else "Reference"
    for name in names:
        if name.lower() == asked.lower():
            return str(name)
    raise InputError(
        f"OpenMM has no platform {asked!r} here. Set molecule.platform to one of "
        f"{', '.join(names)}, or install OpenMM with it; `python -m openmm.testInstallation` says "
        "why one does not load."
    )


@kernel
def _add_momenta(velocities: Array, per_mass: Array, atoms: Array, momenta: Array) -> None:
    for row, atom in enumerate(atoms):
        for axis in range(3):
            velocities[atom, axis] += per_mass[atom, 0] * momenta[row, axis]


class OpenMMEngine:
    def __init__(
        self, system: Any, temperature: float, time_step: float, platform: str,
        properties: Mapping[str, str] | None = None, count: ForceCount | None = None,
    ) -> None:  # fmt: skip
        self._count = count or ForceCount()
        self._system, self._temperature = copy.deepcopy(system), temperature
        for index in reversed(range(system.getNumForces())):
            force = self._system.getForce(index)
            if isinstance(force, _OWN_THERMOSTAT):
                self._system.removeForce(index)
            elif hasattr(force, "setDefaultTemperature"):
                force.setDefaultTemperature(temperature)
        self._platform = openmm.Platform.getPlatformByName(platform)
        one_thread = {"Threads": "1", "DeterministicForces": "true"} if platform == "CPU" else {}
        self._properties = one_thread | dict(properties or {})
        self._integrator = openmm.LangevinMiddleIntegrator(temperature, 1.0, time_step)
        self._atoms, self._periodic = (
            system.getNumParticles(),
            system.usesPeriodicBoundaryConditions(),
        )
        masses = np.array(
            [system.getParticleMass(i).value_in_unit(unit.dalton) for i in range(self._atoms)]
        )
        self._per_mass = np.divide(1, masses, out=0 * masses, where=masses > 0)[:, None]
        self._time_step = time_step
        self._barostat = any("Barostat" in type(f).__name__ for f in system.getForces())
        self._context: Any = None
        self._friction = 1.0
        self._velocities: Array | None = None
        """From the last frame, for the push that follows it. Any other change forgets them."""
        self._box: Array | None = None
        self._blown_up = False

    def seed(self, key: int) -> None:
        if self._context and self._platform.getName() not in _RESEEDED_CHEAPLY:
            return
        self._key = 1 + key % (2**31 - 2)  # OpenMM takes 0 to mean the clock
        for source in (self._integrator, *self._system.getForces()):
            if hasattr(source, "setRandomNumberSeed"):
                source.setRandomNumberSeed(self._key)
        self._box = None
        if self._context:
            self._context.reinitialize()
            return
        try:
            self._context = openmm.Context(
                self._system, self._integrator, self._platform, self._properties
            )
        except openmm.OpenMMException as error:
            raise InputError(
                f"OpenMM cannot run the system on its {self._platform.getName()} platform: {error}"
            ) from error

    def _set_box(self, box: Array | None) -> None:
        if not self._periodic or box is None:
            return
        if self._box is None or not np.array_equal(box, self._box):
            self._context.setPeriodicBoxVectors(*box)
            self._box = box.copy()

    def start(self, frame: Frame) -> None:
        context = self._context
        self._set_box(frame.box)
        context.setPositions(frame.positions)
        context.applyConstraints(self._integrator.getConstraintTolerance())
        context.computeVirtualSites()
        self._blown_up = False
        for _ in range(_MOST_RELAXATIONS):
            if np.linalg.norm(self._vectors(_FORCES)[0], axis=1).max() < _CLASH:
                break
            openmm.LocalEnergyMinimizer.minimize(context, maxIterations=_RELAXING_STEPS)
            self._count.calls += _RELAXING_STEPS  # at least: it does not say how many it took
        self._count.calls += 1  # the velocities are set back by half a step
        context.setVelocitiesToTemperature(self._temperature, self._key)
        self._velocities = None

    def advance(self, steps: int, friction: float) -> None:
        self._velocities = None
        if friction != self._friction:
            self._integrator.setFriction(friction)
            self._friction = friction
        if self._blown_up:
            return
        self._count.calls += steps
        try:
            self._integrator.step(steps)
        except openmm.OpenMMException as error:
            if "nan" not in str(error).lower():
                raise InputError(f"OpenMM stopped: {error}") from error
            self._blown_up = True
            self._count.failures += 1
            self._count.last_failure = "the system blew up"

    def _vectors(self, *kinds: int) -> Array:
        if self._blown_up:
            return np.full((len(kinds), self._atoms, 3), np.nan)
        self._count.calls += _FORCES in kinds
        state = self._context.getState(_POSITIONS in kinds, _VELOCITIES in kinds, _FORCES in kinds)
        vectors = np.empty((len(kinds), self._atoms, 3))
        for kind, room in zip(kinds, vectors, strict=True):
            _TO_ARRAY(state, kind, room)
        if self._periodic and (self._barostat or self._box is None):
            self._box = np.array(state.getPeriodicBoxVectors(True).value_in_unit(unit.nanometer))
        return vectors

    def reverse(self) -> None:
        """The integrator's velocities lag half a step, so the reversed ones must lead by half."""
        velocities, forces = self._vectors(_VELOCITIES, _FORCES)
        self._velocities = None
        self._context.setVelocities(-velocities - self._time_step * self._per_mass * forces)

    def push(self, atoms: Array, momenta: Array) -> None:
        velocities, self._velocities = self._velocities, None
        if velocities is None:
            (velocities,) = self._vectors(_VELOCITIES)
        _add_momenta(velocities, self._per_mass, atoms, momenta)
        self._context.setVelocities(velocities)

    def frame(self) -> Frame:
        positions, self._velocities = self._vectors(_POSITIONS, _VELOCITIES)
        return Frame(positions, self._box)

    def save(self) -> Array:
        vectors = self._vectors(_POSITIONS, _VELOCITIES).ravel()
        return vectors if self._box is None else np.append(vectors, self._box)

    def load(self, state: Array) -> None:
        rows, atoms = np.ascontiguousarray(state).reshape(-1, 3), self._atoms
        self._set_box(rows[2 * atoms :])
        self._context.setPositions(rows[:atoms])
        self._context.setVelocities(rows[atoms : 2 * atoms])
        self._blown_up, self._velocities = False, None
