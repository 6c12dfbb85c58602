"""OpenMM reads a CHARMM topology, and this module mends or refuses what OpenMM would miss."""

import itertools
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import openmm
from openmm import app
from openmm.app.charmmpsffile import WATNAMES

from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.atoms import spelt
from parallel_ais.readers.molecules.names import standard_names
from parallel_ais.readers.topologies.charmm_parameters import CharmmParameters
from parallel_ais.readers.topologies.options import Options
from parallel_ais.readers.topologies.psf import Psf, PsfAtom
from parallel_ais.readers.topologies.water import named_by_composition, waters

_KCAL = 4.184


def _first(system: Any, kind: Any) -> Any:
    return next(force for force in system.getForces() if isinstance(force, kind))


class CharmmTopology:
    def __init__(self, path: str, parameters: Sequence[str], fixed_by_user: bool) -> None:
        """If the user says which atoms are fixed, the file's own marks do not count."""
        self._psf, self._parameters = Psf(path), CharmmParameters(parameters)
        atoms = self._psf.atoms
        self._types = [self._parameters.atom_type(atom.type) for atom in atoms]
        if not fixed_by_user and (fixed := [atom.number for atom in atoms if atom.is_fixed]):
            raise InputError(
                f"{path} marks {len(fixed)} of its atoms as fixed (IMOVE), first atom {fixed[0]}. "
                "Name them in molecule.fixed, or set that to false."
            )
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / "plain.psf"
            copy.write_text(self._psf.with_atoms(self._plainly_named()), "utf-8")
            self._file = app.CharmmPsfFile(str(copy))
        self._file.loadParameters(self._parameters.openmm)
        self.topology = self._file.topology
        for atom, own, kind in zip(self.topology.atoms(), atoms, self._types, strict=True):
            atom.residue.name, atom.name = standard_names(own.residue, own.name)
            # OpenMM would repeat the element of the atom before.
            if not (kind.atomic_number and float(own.mass)):
                atom.element = None

    def _plainly_named(self) -> list[PsfAtom]:
        """OpenMM goes by names to find water, and to drop the bonds of lone pairs and of Drude
        particles. These names lead it to the right ones."""
        renamed, typed = [], zip(self._psf.atoms, self._types, strict=True)
        for (*_, residue), group in itertools.groupby(typed, lambda pair: pair[0][1:4]):
            members = list(group)
            elements = sorted(kind.atomic_number for atom, kind in members if float(atom.mass))
            if elements == [1, 1, 8]:
                residue = "TIP3"
            elif standard_names(residue, "")[0] in WATNAMES and not self._psf.is_drude:
                residue = "UNK"
            for atom, kind in members:
                name = atom.name
                if not float(atom.mass):
                    name = "LP"
                elif residue == "TIP3" and kind.atomic_number == 1:
                    name = "H"
                elif (name.startswith(("D", "LP")) or name == "OM") and not self._psf.is_drude:
                    name = f"X{name}"
                renamed.append(atom._replace(residue=residue, name=name))
        return renamed

    def _mend_torsions(self, system: Any) -> None:
        """In CHARMM the periodicity decides the form, for dihedrals and impropers alike: it is
        harmonic for 0, and else a cosine. OpenMM goes by the section."""
        periodic = _first(system, openmm.PeriodicTorsionForce)
        harmonic = _first(system, openmm.CustomTorsionForce)
        for index in range(harmonic.getNumTorsions()):
            atoms = harmonic.getTorsionParameters(index)[:4]
            if own := self._parameters.improper(tuple(self._types[each].name for each in atoms)):
                k, angle = _KCAL * own.k, math.radians(own.angle)
                harmonic.setTorsionParameters(index, *atoms, (0 if own.periodicity else k, angle))
                if own.periodicity:
                    periodic.addTorsion(*atoms, own.periodicity, angle, k)
        for index in range(periodic.getNumTorsions()):
            *atoms, order, angle, k = periodic.getTorsionParameters(index)
            if order == 0:
                periodic.setTorsionParameters(index, *atoms, 1, 0, 0)
                harmonic.addTorsion(*atoms, (k._value, angle._value))

    def _add_exclusions(self, system: Any) -> None:
        """Add the PSF file's exclusions, unless a negative NBXMOD asks CHARMM to ignore them."""
        standard = _first(system, openmm.NonbondedForce)
        tables = [f for f in system.getForces() if isinstance(f, openmm.CustomNonbondedForce)]
        for pair in self._psf.exclusions() if self._parameters.openmm.nbxmod >= 0 else ():
            known = standard.getNumExceptions()
            if standard.addException(*pair, 0.0, 0.1, 0.0, True) == known:
                for table in tables:
                    table.addExclusion(*pair)

    def _add_water_diagonals(self, system: Any) -> None:
        """OpenMM drops the bond between water's hydrogens. It counts if it has a force constant,
        and in a water without an angle it alone gives the shape."""
        bonds = set(map(frozenset, self._psf.rows("NBOND", 2)))
        bent = {row[1] for row in self._psf.rows("NTHETA", 3)}
        springs = _first(system, openmm.HarmonicBondForce)
        for oxygen, *ends in ([atom.index for atom in water] for water in waters(self.topology)):
            key = tuple(sorted(self._types[each].name for each in ends))
            own = self._parameters.openmm.bond_types.get(key) if frozenset(ends) in bonds else None
            if own and (own.k or oxygen not in bent):
                springs.addBond(*ends, own.req / 10, 200 * _KCAL * own.k)

    def create_system(self, options: Options) -> Any:
        self._file.box_vectors = self.topology.getPeriodicBoxVectors()
        with named_by_composition(self.topology):
            system = self._file.createSystem(self._parameters.openmm, **options.for_openmm())
        self._mend_torsions(system)
        self._add_exclusions(system)
        self._add_water_diagonals(system)
        for atom, own in zip(self.topology.atoms(), self._psf.atoms, strict=True):
            if not (float(own.mass) or system.isVirtualSite(atom.index) or self._psf.is_drude):
                raise InputError(
                    f"{self._psf.path}: {spelt(atom)} has no mass, and is no lone pair under "
                    "!NUMLP. Give it a mass, or construct it there."
                )
        return system
