"""Build the Coulomb and Lennard-Jones forces, with the exclusions and the listed pairs.

In GROMACS the two lists are independent. A pair that is not excluded interacts in full, and every
line of [ pairs ] or [ pairs_nb ] adds to that.
"""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
import openmm

from parallel_ais.errors import InputError
from parallel_ais.problems.molecules.forces import COULOMB
from parallel_ais.readers.topologies.gromacs.force_field import ForceField, Values
from parallel_ais.readers.topologies.gromacs.molecules import Atom, Molecule
from parallel_ais.readers.topologies.options import Options

Pair = tuple[int, int]


def listed_pairs(molecule: Molecule, force_field: ForceField) -> dict[Pair, Values]:
    """Give each pair its product of charges, C6 and C12, summed over the lines that list it."""
    sums: dict[Pair, Any] = defaultdict(lambda: np.zeros(3))
    for term in (term for term in molecule.terms if term.kind[0].startswith("pairs")):
        *factors, v, w = term.values
        if not factors:
            factors = [force_field.fudge_qq, *(molecule.atoms[each].charge for each in term.atoms)]
        sums[min(term.atoms), max(term.atoms)] += np.prod(factors), *force_field.coefficients(v, w)
    return {pair: tuple(values.tolist()) for pair, values in sums.items()}


class NonbondedForces:
    def __init__(self, atoms: list[Atom], force_field: ForceField, options: Options) -> None:
        self._options, self._standard = options, openmm.NonbondedForce()
        self._extra = openmm.CustomBondForce(f"{COULOMB}*charges/r + c12/r^12 - c6/r^6")
        for name in ("charges", "c6", "c12"):
            self._extra.addPerBondParameter(name)
        types = sorted({atom.type for atom in atoms})
        own = {name: force_field.between(name, name) for name in types}
        overridden = any(pair <= own.keys() for pair in force_field.overrides)
        mixes_as_openmm = force_field.rule == 2 and not overridden and min(own.values())[0] >= 0
        self._table = None if mixes_as_openmm else self._tabulated(atoms, types, force_field)
        for atom in atoms:
            self._standard.addParticle(
                atom.charge, *(own[atom.type] if mixes_as_openmm else (1, 0))
            )

    def _tabulated(self, atoms: list[Atom], types: list[str], force_field: ForceField) -> Any:
        if self._options.method == "LJPME":
            raise InputError(
                "LJPME needs combination rule 2, without [ nonbond_params ] or negative sigmas. "
                'Set molecule.nonbonded_method = "PME".'
            )
        force = openmm.CustomNonbondedForce("c12(kind1, kind2)/r^12 - c6(kind1, kind2)/r^6")
        force.addPerParticleParameter("kind")
        pairs = itertools.product(types, repeat=2)
        table = np.array([force_field.coefficients(*force_field.between(*pair)) for pair in pairs])
        for name, column in zip(("c6", "c12"), table.T.tolist(), strict=True):
            force.addTabulatedFunction(name, openmm.Discrete2DFunction(*[len(types)] * 2, column))
        places = {name: place for place, name in enumerate(types)}
        for atom in atoms:
            force.addParticle([places[atom.type]])
        return force

    def add(self, excluded: set[Pair], listed: dict[Pair, Values], first: int) -> None:
        """`first` is the index of the molecule's first atom."""
        for pair in sorted(excluded | listed.keys()):
            one, other = first + pair[0], first + pair[1]
            charges, c6, c12 = listed.get(pair, (0.0, 0.0, 0.0))
            if pair in excluded:
                has_well = c6 > 0 and c12 > 0
                well = ((c12 / c6) ** (1 / 6), c6**2 / (4 * c12)) if has_well else (1.0, 0.0)
                self._standard.addException(one, other, charges, *well)
                if self._table is not None:
                    self._table.addExclusion(one, other)
                charges, c6, c12 = (0.0, 0.0, 0.0) if has_well else (0.0, c6, c12)
            if charges or c6 or c12:
                self._extra.addBond(one, other, [charges, c6, c12])

    def finished(self) -> list[Any]:
        options, standard, table = self._options, self._standard, self._table
        standard.setNonbondedMethod(getattr(standard, options.method))
        standard.setExceptionsUsePeriodicBoundaryConditions(options.periodic)
        self._extra.setUsesPeriodicBoundaryConditions(options.periodic)
        forces = [standard]
        if table is not None:
            method = "CutoffPeriodic" if options.periodic else options.method
            table.setNonbondedMethod(getattr(table, method))
            table.setUseLongRangeCorrection(options.periodic)
            forces.append(table)
        for force in forces:
            force.setCutoffDistance(options.cutoff)
            if options.switch_distance:
                force.setUseSwitchingFunction(True)
                force.setSwitchingDistance(options.switch_distance)
        return forces + [self._extra] * bool(self._extra.getNumBonds())
