"""This module builds a topology's System as earlier releases did, with OpenMM's readers alone.

A run's record holds a digest of that System. Today's may be put together otherwise, and have
another digest, though it is the same physics.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import openmm
from openmm import app

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.fixed import with_fixed_atoms
from parallel_ais.assembly.molecules.sources import Source, read_source
from parallel_ais.assembly.molecules.systems import options_for
from parallel_ais.definition.definition import MoleculeDefinition
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.problems.molecules.digest import system_digest
from parallel_ais.problems.molecules.forces import potential_field
from parallel_ais.readers.molecules.reading import unpacked
from parallel_ais.readers.topologies.water import constraint_lengths
from parallel_ais.store.behaviour import MOLECULE_FORCES, agree, fixed_noise, is_of_an_engine

_SHAKE = 0.005
"""Atoms are shaken by this many nm, since a minimum has no forces whatever the parameters."""
_SAME_LENGTH = 1e-3
"""Constraints' lengths may differ by this share, since a water's [ settles ] and its flexible form
differ by their rounding."""
_SAME_FORCE = 1e-2
"""Forces may differ by this many kJ/(mol nm), or a thousandth of kT over a barrier's width."""


def topology_path(section: MoleculeSection) -> str | None:
    return section.top or section.prmtop or section.psf


def openmms_reading(section: MoleculeSection, box: Any) -> tuple[Any, Callable[..., Any]]:
    """Return OpenMM's topology, and the function that makes its System."""
    with unpacked(topology_path(section) or "") as plain:
        if section.prmtop:
            file = app.AmberPrmtopFile(plain, box)
        elif section.top:
            file = app.GromacsTopFile(plain, box, includeDir=section.include_dir)
        else:
            file, parameters = (
                app.CharmmPsfFile(plain, box),
                app.CharmmParameterSet(*section.parameters),
            )
            file.loadParameters(parameters)
            return file.topology, functools.partial(file.createSystem, parameters)
    return file.topology, file.createSystem


def released_system(section: MoleculeSection, box: Any) -> Any:
    """The box is None unless the system is periodic."""
    system = openmms_reading(section, box)[1](**options_for(section, box is not None).for_openmm())
    if section.pressure:
        system.addForce(openmm.MonteCarloBarostat(section.pressure, section.temperature))
    return system


def _context(system: Any, positions: Array) -> Any:
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1e-3), platform)
    context.setPositions(positions)
    context.computeVirtualSites()
    return context


def _forces(system: Any, positions: Array) -> Array:
    state = _context(system, positions).getState(getForces=True)
    return np.array(state.getForces(asNumpy=True)._value)


def _on_constraints(system: Any, positions: Array) -> Array:
    """Move positions[atoms, 3] onto the constraints, where a bond's spring does not matter."""
    context = _context(system, positions)
    context.applyConstraints(1e-10)
    return np.array(context.getState(getPositions=True).getPositions(asNumpy=True)._value)


@dataclass(frozen=True)
class Rereading:
    path: str
    source: Source
    """It has today's System."""
    released: Any

    @classmethod
    def of(cls, definition: MoleculeDefinition) -> "Rereading | None":
        """Return None without a topology file, or if earlier releases could not read it."""
        section = definition.molecule
        if not (path := topology_path(section)):
            return None
        source = read_source(section, definition.states, strict=False)
        box = source.system.getDefaultPeriodicBoxVectors() if source.atoms.periodic else None
        try:
            return cls(path, source, with_fixed_atoms(released_system(section, box), source.atoms))
        except Exception:
            return None

    def gave(self, stored: Array, points: Array, beta: float) -> bool:
        """Say whether the released System is the one that a record was taken of."""
        if is_of_an_engine(stored):
            return stored[:, 0].tolist() == list(system_digest(self.released))
        start = self.source.frames[0].positions.reshape(-1, 1)
        if len(start) != len(points):
            return False
        energies = potential_field(self.released, start)(points)[0][None]
        return agree(MOLECULE_FORCES, stored, energies, beta)

    def has_same_physics(self) -> bool:
        systems = self.released, self.source.system
        before, now = map(constraint_lengths, systems)
        if before.keys() != now.keys():
            return False
        each = range(len(self.source.atoms))
        masses = [[system.getParticleMass(index)._value for index in each] for system in systems]
        start = self.source.frames[0].positions
        shaken = _on_constraints(systems[1], start + _SHAKE * fixed_noise(*start.shape))
        return (
            np.allclose([before[pair] for pair in now], list(now.values()), _SAME_LENGTH)
            and np.allclose(masses[0], masses[1])
            and np.allclose(
                _forces(systems[0], shaken), _forces(systems[1], shaken), 1e-6, _SAME_FORCE
            )
        )
