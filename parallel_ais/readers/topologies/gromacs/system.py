"""Read a GROMACS topology file, and build the OpenMM System that it describes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import openmm

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import as_pairs, symbol
from parallel_ais.readers.topologies.gromacs.bonded import BondedForces
from parallel_ais.readers.topologies.gromacs.force_field import ForceField
from parallel_ais.readers.topologies.gromacs.functions import Term
from parallel_ais.readers.topologies.gromacs.molecules import (
    Molecule,
    read_intermolecular,
    read_molecule,
)
from parallel_ais.readers.topologies.gromacs.naming import chemical_bonds, topology_of
from parallel_ais.readers.topologies.gromacs.nonbonded import NonbondedForces, listed_pairs
from parallel_ais.readers.topologies.gromacs.preprocessor import Preprocessor
from parallel_ais.readers.topologies.gromacs.rigidity import (
    constraints_of,
    water_of,
    with_constraints,
)
from parallel_ais.readers.topologies.gromacs.sections import Sections, sort_lines
from parallel_ais.readers.topologies.gromacs.site_geometry import with_site_parameters
from parallel_ais.readers.topologies.gromacs.sites import openmm_site, without_constant_terms
from parallel_ais.readers.topologies.options import Options

_REORDERING = "_FF_AMBER_LEAP_ATOM_REORDERING"
_STATE_A = "The topology has a state B for free energies. State A is used, as at lambda = 0."


def _sections(path: str, include_dir: str | None, *defined: str) -> Sections:
    preprocessor = Preprocessor(path, include_dir, defined)
    sections = sort_lines(preprocessor.lines())
    if _REORDERING in preprocessor.macros:
        raise InputError(
            f"{path} defines {_REORDERING}, by which grompp reorders the atoms of impropers. That "
            "is not supported. Give the system's Amber topology as molecule.prmtop."
        )
    if not sections.molecules:
        raise InputError(f"{path} lists no [ molecules ]. Give the whole system's .top file.")
    return sections


def _masses(molecule: Molecule, options: Options) -> list[float]:
    """Heavier hydrogens take their mass from the atoms that they are bonded to."""
    masses = [atom.mass for atom in molecule.atoms]
    if not options.hydrogen_mass:
        return masses
    settled = any(term.kind[0] == "settles" for term in molecule.terms)
    spared = water_of(molecule) if options.rigid_water or settled else set()
    for bond in chemical_bonds(molecule):
        heavy, light = sorted(bond, key=lambda each: symbol(molecule.atoms[each]) == "H")
        is_hydrogen = [symbol(molecule.atoms[each]) == "H" for each in (heavy, light)]
        if is_hydrogen == [False, True] and masses[light] and light not in spared:
            masses[heavy] -= options.hydrogen_mass - masses[light]
            masses[light] = options.hydrogen_mass
            if masses[heavy] <= 0:
                raise molecule.atoms[heavy].line.error(
                    "This atom has too little mass to give to its hydrogens. Lower "
                    "molecule.hydrogen_mass."
                )
    return masses


class GromacsTopology:
    """Only the molecules that the system holds are read, so that others may have anything."""

    def __init__(self, path: str, include_dir: str | None, flexible_water: bool = False) -> None:
        """With `flexible_water`, water that has [ settles ] is read with FLEXIBLE defined."""
        sections = _sections(path, include_dir)
        self._force_field = ForceField(sections.force_field, path)
        types = {
            name: read_molecule(sections.types[name], self._force_field)
            for name in dict(sections.molecules)
        }
        settled = [n for n in types if sections.types[n].lines["settles"] and water_of(types[n])]
        if flexible_water and settled:
            flexible = _sections(path, include_dir, "FLEXIBLE").types
            for name in settled:
                source = flexible.get(name, sections.types[name])
                for line in source.lines["settles"]:
                    raise line.error(
                        "[ settles ] makes this water rigid, even if FLEXIBLE is defined. Remove "
                        "molecule.rigid_water = false, or give the water bonds and an angle."
                    )
                types[name] = read_molecule(source, self._force_field)
        self._blocks = [(types[name], copies) for name, copies in sections.molecules]
        self._atoms = [atom for each, copies in self._blocks for atom in each.atoms * copies]
        self._between = read_intermolecular(sections.intermolecular, self._atoms, self._force_field)
        self.topology = topology_of(self._blocks)
        perturbed = any(each.perturbed for each in (*types.values(), self._between))
        self.notes = (_STATE_A,) * perturbed

    def _placed(self) -> Iterator[tuple[Molecule, range]]:
        """Each block's molecule comes with the index of the first atom of each of its copies."""
        start = 0
        for molecule, copies in self._blocks:
            end = start + copies * len(molecule.atoms)
            yield molecule, range(start, end, len(molecule.atoms))
            start = end

    @property
    def bonds(self) -> Array:
        """These are all chemical bonds, whether they are springs or constraints."""
        blocks = [
            as_pairs(np.add.outer(firsts, as_pairs(chemical_bonds(molecule))))
            for molecule, firsts in self._placed()
        ]
        return np.vstack(blocks)

    def position_restraints(self) -> list[Term]:
        """List the position restraints. The System lacks them, since they need a structure."""
        return [
            term._replace(atoms=(first + term.atoms[0],))
            for molecule, firsts in self._placed()
            for term in molecule.terms
            if term.kind[0] == "position_restraints"
            for first in firsts
        ]

    def create_system(self, options: Options) -> Any:
        system, bonded = openmm.System(), BondedForces()
        nonbonded = NonbondedForces(self._atoms, self._force_field, options)
        for written, firsts in self._placed():
            molecule = with_site_parameters(with_constraints(written, options))
            molecule, masses = without_constant_terms(molecule), _masses(written, options)
            constraints, pairs = constraints_of(molecule), listed_pairs(molecule, self._force_field)
            for first in firsts:
                for mass in masses:
                    system.addParticle(mass)
                for (one, other), length in constraints.items():
                    system.addConstraint(first + one, first + other, length)
                for site in molecule.sites:
                    system.setVirtualSite(first + site.atoms[0], openmm_site(site, first))
                for term in molecule.terms:
                    bonded.add(term, first)
                nonbonded.add(molecule.excluded, pairs, first)
        for term in self._between.terms:
            bonded.add(term, 0)
        nonbonded.add(set(), listed_pairs(self._between, self._force_field), 0)
        for force in (*nonbonded.finished(), *bonded.finished(options.periodic)):
            system.addForce(force)
        return system
