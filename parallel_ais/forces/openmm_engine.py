"""OpenMM serves here as an engine, with its LangevinMiddleIntegrator."""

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
from parallel_ais.forces.openmm_barostats import CALLS_PER_TRIAL, Barostats
from parallel_ais.forces.openmm_contexts import FEW_ATOMS, new_context, seed_reference_platform

_ON_THE_CPU = ("Reference", "CPU")
"""Only these platforms are seeded anew. On a GPU that would rebuild the kernels, and sums have no
fixed order there anyway."""
_OWN_THERMOSTAT = (openmm.CMMotionRemover, openmm.AndersenThermostat)
_CLASH, _RELAXING_STEPS, _MOST_RELAXATIONS = 6e3, 20, 20
"""A force above _CLASH, in kJ/(mol nm), is just over any thermal one. A freshly solvated box has
such forces, and is minimised up to 20 times for 20 steps."""
_NO_TIME = 1e-9
"""A barostat acts only in a step, and a step of so many ps moves no atom."""
_POSITIONS, _VELOCITIES, _FORCES = (
    openmm.State.Positions,
    openmm.State.Velocities,
    openmm.State.Forces,
)
_UNUSABLE = (
    "OpenMM cannot start from A's structure, since its constraints cannot be met or its forces are "
    "not finite. It is too strained, or two atoms lie on top of each other. Minimise it first, or "
    'constrain fewer bonds, as with molecule.constraints = "HBonds".'
)
_TO_ARRAY = openmm.State._getVectorAsNumpy
"""This gives a bare array. `getPositions` adds units, which takes as long as several steps of a
small molecule."""


@kernel
def _add_momenta(velocities: Array, per_mass: Array, atoms: Array, momenta: Array) -> None:
    for row, atom in enumerate(atoms):
        for axis in range(3):
            velocities[atom, axis] += per_mass[atom] * momenta[row, axis]


@kernel
def _largest_kinetic_energy(velocities: Array, per_mass: Array) -> float:
    most = 0.0
    for atom in range(len(per_mass)):
        x, y, z = velocities[3 * atom : 3 * atom + 3]
        if per_mass[atom] > 0:
            most = max(most, (x * x + y * y + z * z) / per_mass[atom] / 2)
    return most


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
        self._platform, self._properties = platform, properties
        self._integrator = openmm.LangevinMiddleIntegrator(temperature, 1.0, time_step)
        self._atoms, self._periodic = (
            system.getNumParticles(),
            system.usesPeriodicBoundaryConditions(),
        )
        masses = np.array(
            [system.getParticleMass(i).value_in_unit(unit.dalton) for i in range(self._atoms)]
        )
        self.per_mass = np.divide(1, masses, out=0 * masses, where=masses > 0)
        pairs = [system.getConstraintParameters(n)[:2] for n in range(system.getNumConstraints())]
        self.constrained = np.array(pairs, np.int64).reshape(-1, 2)
        self._has_sites = any(map(system.isVirtualSite, np.flatnonzero(masses == 0).tolist()))
        self._time_step = time_step
        self._barostats = Barostats(self._system)
        sources = self._integrator, *self._system.getForces()
        self._seeded = [source for source in sources if hasattr(source, "setRandomNumberSeed")]
        self._context: Any = None
        self._friction = 1.0
        self._velocities: Array | None = None
        """The last frame's velocities are kept for the next push. Any other change drops them."""
        self._box: Array | None = None
        self._blown_up = self._awaits_its_seed = False

    @property
    def looks_are_dear(self) -> bool:
        """Say whether a trip through Python costs more than a step."""
        return self._platform not in _ON_THE_CPU or self._atoms <= FEW_ATOMS

    def _new_key(self) -> int:
        return int(self._rng.integers(1, 2**31 - 1))  # OpenMM takes 0 to mean the clock

    def seed(self, key: int) -> None:
        self._rng = np.random.default_rng(key)
        if not self._context:
            self._seed_the_sources()
            self._open()
            self._rng = np.random.default_rng(key)  # as in a process that was open already
        self._awaits_its_seed = True

    def _take_the_seed(self) -> None:
        """Apply the seed only once the engine is used, since that can cost dozens of steps."""
        if not self._awaits_its_seed:
            return
        self._awaits_its_seed = False
        if self._platform == "Reference" and not self._barostats:
            seed_reference_platform(self._new_key())
        elif self._platform in _ON_THE_CPU:  # this also forgets the list of neighbours
            self._seed_the_sources()
            self._context.reinitialize()
            self._box = None

    def _seed_the_sources(self) -> None:
        for source in self._seeded:
            source.setRandomNumberSeed(self._new_key())

    def _open(self) -> None:
        try:
            self._context = new_context(
                self._system, self._integrator, self._platform, self._properties
            )
        except openmm.OpenMMException as error:
            raise InputError(
                f"OpenMM cannot run the system on its {self._platform} platform: {error}"
            ) from error

    def _set_box(self, box: Array | None) -> None:
        if not self._periodic or box is None:
            return
        if self._box is None or not np.array_equal(box, self._box):
            self._context.setPeriodicBoxVectors(*box)
            self._box = box.copy()

    def start(self, frame: Frame) -> None:
        self._take_the_seed()
        self._set_box(frame.box)
        self._blown_up = False
        try:
            self._settle(frame.positions)
        except openmm.OpenMMException as error:
            if "nan" not in str(error).lower():
                raise InputError(f"OpenMM stopped: {error}") from error
            raise InputError(_UNUSABLE) from error
        self.draw_velocities()

    def _settle(self, positions: Array) -> None:
        """Meet the constraints, and relax any clash."""
        context = self._context
        context.setPositions(positions)
        context.applyConstraints(self._integrator.getConstraintTolerance())
        context.computeVirtualSites()
        for _ in range(_MOST_RELAXATIONS):
            found, forces = self._vectors(_POSITIONS, _FORCES)
            if not np.isfinite(found).all() or not np.isfinite(forces).all():
                raise InputError(_UNUSABLE)
            if np.linalg.norm(forces, axis=1).max() < _CLASH:
                break
            openmm.LocalEnergyMinimizer.minimize(context, maxIterations=_RELAXING_STEPS)
            self._count.calls += _RELAXING_STEPS  # at least: it does not say how many it took

    def draw_velocities(self) -> None:
        self._count.calls += 1  # they are set back by half a step
        self._context.setVelocitiesToTemperature(self._temperature, self._new_key())
        self._velocities = None

    def advance(self, steps: int, friction: float) -> None:
        done = 0
        for step in self._barostats.trials_in(steps, self._rng):
            self.advance_in_its_box(step - done, friction)
            self._step_with_a_trial(friction)
            done = step + 1
        self.advance_in_its_box(steps - done, friction)

    def _step_with_a_trial(self, friction: float) -> None:
        self._count.calls += CALLS_PER_TRIAL * (not self._blown_up)
        with self._barostats.trying(self._rng):
            self.advance_in_its_box(1, friction)

    def resize(self, steps: int) -> bool:
        """Make only the barostat's trials of so many steps, and say whether there were any."""
        if not (trials := self._barostats.trials_in(steps, self._rng)):
            return False
        (velocities,) = self._vectors(_VELOCITIES)
        self._integrator.setStepSize(_NO_TIME)
        for _ in trials:
            self._step_with_a_trial(0.0)
            self._context.setVelocities(velocities)
        self._integrator.setStepSize(self._time_step)
        return True

    def advance_in_its_box(self, steps: int, friction: float) -> None:
        self._velocities = None
        if friction != self._friction:
            self._integrator.setFriction(friction)
            self._friction = friction
        if self._blown_up or not steps:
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
        if self._periodic and (self._barostats or self._box is None):
            self._box = np.array(state.getPeriodicBoxVectors(True).value_in_unit(unit.nanometer))
        return vectors

    def reverse(self) -> None:
        """The integrator's velocities lag half a step, so the reversed ones must lead by half."""
        velocities, forces = self._vectors(_VELOCITIES, _FORCES)
        self._velocities = None
        self._context.setVelocities(-velocities - self._time_step * self.per_mass[:, None] * forces)

    def push(self, atoms: Array, momenta: Array) -> None:
        velocities, self._velocities = self._velocities, None
        if velocities is None:
            (velocities,) = self._vectors(_VELOCITIES)
        _add_momenta(velocities, self.per_mass, atoms, momenta)
        self._context.setVelocities(velocities)

    def frame(self) -> Frame:
        positions, self._velocities = self._vectors(_POSITIONS, _VELOCITIES)
        return Frame(positions, self._box)

    def motion(self) -> tuple[Array, Array, Array | None]:
        """Return the positions in nm, the velocities half a step before in nm/ps, and the box."""
        positions, velocities = self._vectors(_POSITIONS, _VELOCITIES)
        return positions, velocities, self._box

    def set_motion(self, positions: Array, velocities: Array) -> None:
        self._context.setPositions(positions)
        self._context.setVelocities(velocities)
        if self._has_sites:
            self._context.computeVirtualSites()

    def save(self) -> Array:
        vectors = self._vectors(_POSITIONS, _VELOCITIES).ravel()
        return vectors if self._box is None else np.append(vectors, self._box)

    def frame_of(self, state: Array) -> Frame:
        rows = state.reshape(-1, 3)
        return Frame(rows[: self._atoms], rows[2 * self._atoms :] if self._periodic else None)

    def hottest(self, state: Array) -> float:
        return _largest_kinetic_energy(state[3 * self._atoms :], self.per_mass)

    def load(self, state: Array) -> None:
        rows, atoms = np.ascontiguousarray(state).reshape(-1, 3), self._atoms
        self._take_the_seed()
        self._set_box(rows[2 * atoms :])
        self._context.setPositions(rows[:atoms])
        self._context.setVelocities(rows[atoms : 2 * atoms])
        self._blown_up, self._velocities = False, None
