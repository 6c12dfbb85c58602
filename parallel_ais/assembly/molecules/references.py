"""A molecule's formulas measure from these structures: A's own, and those in other files."""

import functools

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.sources import Source
from parallel_ais.assembly.molecules.systems import has_barostat
from parallel_ais.problems.language.displacement import Displacement, Sites, displacement
from parallel_ais.problems.language.whole_groups import Layout
from parallel_ais.readers.molecules import matching
from parallel_ais.readers.molecules.structures import read_structure

_SAME_BOX = 0.2
"""A reference's own box is used if it is within this share of the longest side of the run's. A
barostat changes a box by less, and a crystal's cell is another thing."""


class MolecularStructures:
    def __init__(self, source: Source) -> None:
        self._atoms, (self._places, self._box) = source.atoms, source.frames[0]
        self._has_barostat = source.system is not None and has_barostat(source.system)
        self._read = functools.cache(read_structure)

    def _repeats(self, box: Array | None) -> Array:
        if box is None or not self._atoms.periodic:
            return np.zeros((0, 3))
        return np.delete(box, self._atoms.open_axes, axis=0)

    def displace(self, members: list[int]) -> Displacement:
        atoms = self._atoms
        drifts, movable = not atoms.immobile.any(), ~atoms.immobile.all(axis=1) & ~atoms.virtual
        if self._has_barostat:
            raise ValueError("needs a fixed box, and a barostat scales it. Write distances instead")
        if atoms.periodic and (atoms.water & movable)[slice(None) if drifts else members].any():
            cause = (
                "takes off the mean displacement of all atoms" if drifts else "measures from sites"
            )
            raise ValueError(
                f"{cause}, and water is a liquid, whose atoms have no sites. Fix some atoms and "
                "leave the water out of the group, or write distances instead"
            )
        if not (members := [atom for atom in members if movable[atom]]):
            raise ValueError("needs a group with an atom that is not fixed")
        return displacement(Sites(self._places, self._repeats(self._box), drifts), members)

    def layout(self) -> Layout:
        atoms, masses = self._atoms, self._atoms.masses.copy()
        for atom in np.flatnonzero(
            (masses <= 0) & ~atoms.virtual
        ).tolist():  # OpenMM holds it still.
            element = atoms.each[atom].element
            masses[atom] = element.mass / element.mass.unit if element else 1.0
        masses[atoms.virtual], repeats = 0.0, self._repeats(self._box)
        return Layout(self._places, masses, atoms.molecule_of, repeats, self._has_barostat)

    def reference(self, path: str, members: Array) -> tuple[Array, Array]:
        """Return the members' positions and the cell. The file need hold no other atoms."""
        atoms, structure, box = self._atoms, self._read(path), self._box
        order = matching.order_in(structure, atoms, members)
        matching.require(structure, atoms, order, members)
        if (own := structure.box) is not None:
            if box is None or np.abs(own - box).max() < _SAME_BOX * np.abs(box).max():
                box = own
        places = matching.made_whole(matching.arranged(structure.positions, order), box, atoms)
        if not atoms.reactive:  # A calculator's reference may well be the product.
            in_group = np.isin(np.arange(len(atoms)), members)[:, None]
            matching.refuse_broken_bonds(np.where(in_group, places, np.nan), atoms, path)
        return places[members], self._repeats(box)
