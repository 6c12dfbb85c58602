"""Build an OpenMM System from force fields, or from files of Amber, GROMACS, CHARMM or OpenMM."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import openmm
from openmm.app.internal.unitcell import reducePeriodicBoxVectors

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.placing import place
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import as_pairs, bonds_of, components, water_in
from parallel_ais.readers.molecules.reading import reading, unpacked
from parallel_ais.readers.molecules.structures import Structure, cell, in_nm
from parallel_ais.readers.topologies import water
from parallel_ais.readers.topologies.amber import AmberTopology
from parallel_ais.readers.topologies.charmm import CharmmTopology
from parallel_ais.readers.topologies.force_fields import from_force_fields
from parallel_ais.readers.topologies.gromacs.system import GromacsTopology
from parallel_ais.readers.topologies.openmm_state import with_state_parameters
from parallel_ais.readers.topologies.options import PERIODIC_METHODS, Options

TopologyFile = AmberTopology | CharmmTopology | GromacsTopology

_CUTOFF = 1.0
"""This is the default non-bonded cut-off in nm, as in OpenMM."""
FEW_MOLECULES = 8
"""More molecules than this in a box are a liquid or a solid."""
_POSITION = re.compile(r"\b[xyz]\d+\b")


class Built(NamedTuple):
    system: Any
    topology: Any
    box: Array | None
    """The rows are the box's vectors, in nm. The box is None unless the System is periodic."""
    notes: tuple[str, ...]


def given_box(section: MoleculeSection) -> Array | None:
    return None if section.box is None else np.diag(np.resize(section.box, 3))


def needs_names(structure: Structure) -> Structure:
    if structure.topology is None:
        raise InputError(
            f"{structure.path} does not say what its atoms are. Give molecule.pdb: a PDB, mmCIF "
            "or .gro file of the whole system."
        )
    return structure


def box_vectors(box: Array) -> Any:
    """Convert a box for OpenMM, whose formats all have vector a along x and b in the xy plane."""
    if np.abs(np.triu(box, 1)).max() > 1e-9:
        raise InputError(
            "OpenMM needs the box's first vector along x and its second in the xy plane. Rotate "
            "the structure, or save it as PDB."
        )
    return reducePeriodicBoxVectors([openmm.Vec3(*row) for row in np.tril(box).tolist()])


def has_solvent(topology: Any, bonds: Array) -> bool:
    if water_in(topology).any():
        return True
    residue_of = np.array([atom.residue.index for atom in topology.atoms()])
    pieces = components(topology.getNumResidues(), as_pairs(residue_of[bonds]))
    return bool(pieces.max() >= FEW_MOLECULES)


def options_for(section: MoleculeSection, filled_box: bool) -> Options:
    """The defaults depend on whether the files have a box with solvent in it."""
    if section.nonbonded_method:
        method: str = section.nonbonded_method
    elif (filled_box and not section.implicit_solvent) or section.box or section.pressure:
        method = "PME"
    else:
        method = "CutoffNonPeriodic" if section.cutoff else "NoCutoff"
    if method == "NoCutoff" and (section.cutoff or section.switch_distance):
        raise InputError(
            "The non-bonded method is NoCutoff, so molecule.cutoff and switch_distance have no "
            "effect. Remove them, or set molecule.nonbonded_method."
        )
    periodic = method in PERIODIC_METHODS
    constraints = section.constraints or ("HBonds" if periodic else "None")
    rigid = (
        periodic or constraints != "None" if section.rigid_water is None else section.rigid_water
    )
    return Options(
        method, section.cutoff or _CUTOFF, section.switch_distance, constraints, rigid,
        section.hydrogen_mass, section.implicit_solvent,
    )  # fmt: skip


def _topology_file(section: MoleculeSection) -> TopologyFile:
    if section.prmtop:
        return AmberTopology(section.prmtop)
    if section.top:
        return GromacsTopology(section.top, section.include_dir, section.rigid_water is False)
    return CharmmTopology(section.psf or "", section.parameters, section.fixed is not None)


def _created(section: MoleculeSection, named: Structure, first: Structure) -> Built:
    source = section.prmtop or section.top or section.psf or " and ".join(section.force_fields)
    box = next((b for b in (given_box(section), first.box, named.box) if b is not None), None)
    with reading(source):
        file = None if section.force_fields else _topology_file(section)
    topology = needs_names(named).topology if file is None else file.topology
    has_box = (named.box if file is None else box) is not None
    if isinstance(file, AmberTopology):
        own = cell(topology.getPeriodicBoxVectors())
        box, has_box = own if box is None and file.knows_its_box else box, own is not None
    gromacs = file if isinstance(file, GromacsTopology) else None
    bonds = gromacs.bonds if gromacs else bonds_of(topology)
    options = options_for(section, has_box and has_solvent(topology, bonds))
    if options.periodic:
        _check_box(box, options.cutoff, first)
        assert box is not None
        topology.setPeriodicBoxVectors(box_vectors(box))
    with reading(source):
        if file is None:
            system, topology = from_force_fields(section.force_fields, named, options)
        else:
            system = file.create_system(options)
    if options.rigid_water:
        water.make_rigid(system, topology)
    notes: tuple[str, ...] = ()
    if options.periodic:
        rigid = options.rigid_water or water.is_rigid(system, topology)
        notes = (
            f"The system is periodic, with {options.method}, a cut-off of {options.cutoff:g} nm, "
            f"{'rigid' if rigid else 'flexible'} water and constraints = {options.constraints}.",
        )
    repeats = in_nm(topology.getPeriodicBoxVectors()) if options.periodic else None
    topology, placed = place(system, topology, repeats, first, section, gromacs)
    return Built(system, topology, box, notes + placed)


def _check_box(box: Array | None, cutoff: float, first: Structure) -> None:
    if box is None:
        raise InputError(
            f"A periodic system needs a box, and {first.path} has none. Give a structure that "
            "has one, or molecule.box."
        )
    if cutoff > (half := np.diag(in_nm(box_vectors(box))).min() / 2):
        raise InputError(
            f"The cut-off of {cutoff:g} nm is over half the box's width of {2 * half:.4g} nm. "
            "Lower molecule.cutoff, or use a larger box. A bare number is in nm."
        )


def _deserialised(path: str, named: Structure, first: Structure) -> Built:
    topology = needs_names(named).topology
    with reading(path), unpacked(path) as plain:
        system = openmm.XmlSerializer.deserialize(Path(plain).read_text("utf-8-sig"))
    if not isinstance(system, openmm.System) or system.getNumParticles() != topology.getNumAtoms():
        raise InputError("molecule.system must be an OpenMM System with the atoms of the PDB file.")
    box = first.box
    if box is None and system.usesPeriodicBoundaryConditions():
        box = cell(system.getDefaultPeriodicBoxVectors())
    return Built(system, topology, box, ())


def has_barostat(system: Any) -> bool:
    return any("Barostat" in type(force).__name__ for force in system.getForces())


def _is_periodic(system: Any) -> bool:
    """Ask all forces but barostats, since older releases of OpenMM call any barostat periodic."""
    forces = (force for force in system.getForces() if "Barostat" not in type(force).__name__)
    return any(force.usesPeriodicBoundaryConditions() for force in forces)


def build_system(
    section: MoleculeSection, named: Structure, first: Structure, second: Structure | None = None
) -> Built:
    """`named` gives the topology where no other file does. `first` is A's structure, and `second`
    is B's."""
    if section.system:
        built = _deserialised(section.system, named, first)
    else:
        built = _created(section, named, first)
    system, notes = with_state_parameters(built.system, first, second, bool(section.pressure))
    built = built._replace(system=system, notes=built.notes + notes)
    if any("Drude" in type(force).__name__ for force in system.getForces()):
        raise InputError(
            "A Drude force field needs a cold thermostat for its dipoles, which OpenMM's Langevin "
            "integrator lacks. Give your own integrator as molecule.engine."
        )
    if section.pressure:
        if has_barostat(system):
            raise InputError("The System has a barostat of its own. Remove molecule.pressure.")
        system.addForce(openmm.MonteCarloBarostat(section.pressure, section.temperature))
    if _is_periodic(system) and built.box is not None:
        system.setDefaultPeriodicBoxVectors(*box_vectors(built.box))
        return built._replace(box=in_nm(box_vectors(built.box)))
    if has_barostat(system):
        raise InputError(
            "The system has a barostat, but is not periodic. Remove the barostat or "
            "molecule.pressure, or use a periodic non-bonded method."
        )
    ignored = (
        "The box in the molecule's files is ignored, and the system is not periodic."
        + ' To use it, set molecule.nonbonded_method = "PME".' * (not section.system)
    )
    return built._replace(box=None, notes=built.notes + (ignored,) * (built.box is not None))


def depends_on_place(forces: list[Any]) -> bool:
    """Return whether turning or shifting the whole system may change its energy."""
    for force in forces:
        if isinstance(force, openmm.CustomCVForce):
            count = force.getNumCollectiveVariables()
            if depends_on_place([force.getCollectiveVariable(index) for index in range(count)]):
                return True
        elif isinstance(force, openmm.CustomExternalForce):
            if force.getNumParticles():
                return True
        elif isinstance(force, openmm.CustomCompoundBondForce | openmm.CustomCentroidBondForce):
            energy = force.getEnergyFunction()
            # Positions may form a distance, as in pointdistance(x1, ...).
            if _POSITION.search(energy) and "point" not in energy:
                return True
    return False
