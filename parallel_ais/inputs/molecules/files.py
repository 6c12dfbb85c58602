"""The [molecule] section, and the files that it names."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import openmm
from openmm import app, unit
from pydantic import Field, PositiveFloat

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.inputs.schema import LARGEST_DIMENSION, Section


class MoleculeSection(Section):
    pdb: str | None = None
    force_fields: list[str] = Field(default_factory=list)
    prmtop: str | None = None
    system: str | None = None
    temperature: PositiveFloat
    friction: PositiveFloat | None = None
    dihedrals: dict[str, Annotated[list[int], Field(min_length=4, max_length=4)]] = Field(
        default_factory=dict
    )


class MolecularState(Section):
    structure: str
    condition: str


class MolecularStates(Section):
    A: MolecularState
    B: MolecularState


@contextlib.contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # OpenMM's readers raise every kind
        raise InputError(f"Cannot read {what}: {type(error).__name__}: {error}") from error


def read_structure(path: str, atoms: int) -> Array:
    with _reading(path):
        reader = app.PDBFile if path.lower().endswith(".pdb") else app.AmberInpcrdFile
        positions = np.array(reader(path).getPositions().value_in_unit(unit.nanometer))
    if len(positions) != atoms:
        raise InputError(f"{path} has {len(positions)} atoms, and the system has {atoms}.")
    return positions.ravel()


def read_system(section: MoleculeSection, states: MolecularStates) -> tuple[Any, Any]:
    """The OpenMM System and Topology."""
    if sum(map(bool, (section.force_fields, section.prmtop, section.system))) != 1:
        raise InputError("Give exactly one of molecule.force_fields, prmtop and system.")
    options = {"constraints": None, "rigidWater": False, "removeCMMotion": False}
    if section.prmtop:
        with _reading(section.prmtop):
            amber = app.AmberPrmtopFile(section.prmtop)
            topology, system = amber.topology, amber.createSystem(**options)
    else:
        pdb = section.pdb or states.A.structure
        with _reading(pdb):
            topology = app.PDBFile(pdb).topology
        with _reading(section.system or " and ".join(section.force_fields)):
            if section.system:
                system = openmm.XmlSerializer.deserialize(
                    Path(section.system).read_text("utf-8-sig")
                )
            else:
                system = app.ForceField(*section.force_fields).createSystem(topology, **options)
    _refuse_what_cannot_be_sampled(system, topology)
    return system, topology


def masses(system: Any) -> Array:
    atoms = range(system.getNumParticles())
    return np.array([system.getParticleMass(i).value_in_unit(unit.dalton) for i in atoms])


def _refuse_what_cannot_be_sampled(system: Any, topology: Any) -> None:
    if not isinstance(system, openmm.System) or system.getNumParticles() != topology.getNumAtoms():
        raise InputError("molecule.system must be an OpenMM System with the atoms of the PDB file.")
    kinds = " ".join(type(force).__name__ for force in system.getForces())
    periodic = system.usesPeriodicBoundaryConditions() or topology.getPeriodicBoxVectors()
    reasons = {
        "constraints, which the moves would break. Make it with constraints=None and "
        "rigidWater=False": system.getNumConstraints() > 0,
        "a barostat, and only fixed volumes are sampled. Remove it": "Barostat" in kinds,
        "a periodic box. Only molecules in vacuum or implicit solvent are supported; if the box "
        "is only a CRYST1 line in the PDB file, delete that": periodic,
        "virtual sites or massless atoms, which have no overdamped dynamics": min(masses(system))
        <= 0,
        f"over {LARGEST_DIMENSION // 3} atoms": 3 * system.getNumParticles() > LARGEST_DIMENSION,
    }
    for reason, holds in reasons.items():
        if holds:
            raise InputError(f"The system cannot be sampled correctly: it has {reason}.")
