"""Read a molecule's coordinates from each frame of a user's trajectory, in bounded memory."""

import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.forces.engine import Frame
from parallel_ais.problems.molecules.images import followed, opened
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.readers.doubts import warn
from parallel_ais.readers.molecules import frames, matching
from parallel_ais.readers.molecules.cells import spans_space
from parallel_ais.readers.molecules.formats.by_ase import DOUBTFUL_END, from_ase
from parallel_ais.readers.molecules.objects import is_ase_atoms
from parallel_ais.readers.molecules.structures import Structure

_BLOCK_VALUES = 2**15
_MOST_SWELLING = 2.0
"""A box's volume may differ from the run's by this factor. No barostat goes so far, and a wrong
unit goes much further."""
_SAME_LATTICE = 0.15
"""A box's vectors may be off the run's lattice by so many cell vectors. A barostat stretches a box
by less, and a turn by 10 degrees moves it more."""


class _Reader:
    """This reads the frames of one file. Atoms are matched anew only where their names change."""

    def __init__(self, molecule: Molecule, first: Structure) -> None:
        self._molecule, self._first, self._path = molecule, first, first.path
        self._own_box = molecule.box
        self._positions = np.full((len(molecule.whole), 3), np.nan)
        self._doubts: set[str] = set()
        self._match(first)
        if DOUBTFUL_END in first.remarks:
            warn(f"{first.path} {DOUBTFUL_END}.")

    def _match(self, frame: Structure) -> None:
        molecule, whole = self._molecule, self._molecule.whole
        order = matching.order_in(frame, whole, molecule.indices)
        matching.require(frame, whole, order, molecule.indices)
        self._topology, self._links = frame.topology, molecule.links(order != matching.ABSENT)
        self._needed = np.union1d(molecule.indices, self._links)
        self._rows = order[self._needed]
        among = np.isin(whole.bonds, self._needed).all(axis=1)
        self._atoms = replace(whole, bonds=whole.bonds[among], lengths=whole.lengths[among])

    def _doubt(self, kind: str, text: str) -> None:
        """Warn, but only once for each kind of doubt."""
        if kind not in self._doubts:
            self._doubts.add(kind)
            warn(text)

    def __call__(self, number: int, frame: Structure) -> Array:
        where, count = f"{self._path}, frame {number}", len(self._first.positions)
        if len(frame.positions) != count:
            raise InputError(
                f"{where} has {len(frame.positions)} atoms, and the first has {count}. Is the file "
                "cut short?"
            )
        if frame.ids != self._first.ids:
            raise InputError(
                f"{where} has atoms with other ids than the first. Dump a fixed group."
            )
        if frame.topology is not self._topology:
            self._match(replace(frame, path=where))
        atoms, positions, box = self._atoms, self._positions, self._box_of(frame, where)
        positions[self._needed] = frame.positions[self._rows]
        if not np.isfinite(positions[self._needed]).all():
            raise InputError(f"{where} has a position that is not finite. Leave that frame out.")
        if count > 1 and not np.ptp(frame.positions, axis=0).any():
            raise InputError(f"{where} has all atoms in one place. Leave that frame out.")
        if box is not None and (atoms.periodic or atoms.broken_bond(positions)):
            positions = followed(positions, self._links, opened(box, atoms.open_axes))
        matching.refuse_broken_bonds(positions, atoms, where)
        if atoms.periodic != (box is not None):
            self._doubt_the_images(positions, box, where)
        return self._molecule.watch(Frame(positions, box))

    def _box_of(self, frame: Structure, where: str) -> Array | None:
        atoms, box = self._atoms, frame.box
        if not atoms.periodic:
            if frame.has_impossible_cell:
                self._doubt("cell", f"{where} has an impossible cell, which is ignored.")
            return opened(box, frame.open_axes)
        if frame.has_impossible_cell or not (
            box is None or spans_space(np.delete(box, atoms.open_axes, axis=0))
        ):
            raise InputError(
                f"{where} has an impossible cell: it is flat, or its sides or angles are out of "
                "range. Write the file anew, or leave that frame out."
            )
        if box is None and self._first.box is not None:
            raise InputError(f"{where} has no box, and the first has one. Leave that frame out.")
        if box is not None:
            self._compare_with_own_box(frame, box, where)
        return box

    def _compare_with_own_box(self, frame: Structure, box: Array, where: str) -> None:
        open_axes = self._atoms.open_axes
        if set(frame.open_axes) - set(open_axes):
            self._doubt("axes", f"{where} is open along an axis, and is imaged as the run is.")
        if self._own_box is None:
            return
        theirs, ours = (np.delete(each, open_axes, axis=0) for each in (box, self._own_box))
        swelling = np.sqrt(np.linalg.det(theirs @ theirs.T) / np.linalg.det(ours @ ours.T))
        if not 1 / _MOST_SWELLING < swelling < _MOST_SWELLING:
            self._doubt(
                "size",
                f"{where} has a box {swelling:.3g} times as large as the run's. Check that it is "
                "of this system, and its unit of length.",
            )
        elif not self._molecule.invariant:
            in_ours = theirs @ np.linalg.pinv(ours)
            if np.abs(in_ours - in_ours.round()).max() > _SAME_LATTICE:
                self._doubt(
                    "lattice",
                    f"{where} has a box that is turned or shaped otherwise than the run's, and q "
                    "depends on where the atoms are. Turn the frames as A's structure is turned.",
                )

    def _doubt_the_images(self, positions: Array, box: Array | None, where: str) -> None:
        """Warn of doubtful images where only one of the file and the run has a box."""
        watch, atoms = self._molecule.watch, self._atoms
        known = opened(self._own_box, atoms.open_axes) if box is None else box
        links = np.vstack([self._links[: len(self._links) * atoms.reactive], watch.imaging])
        is_split = not np.array_equal(followed(positions, links, known), positions, equal_nan=True)
        if box is not None and is_split:
            self._doubt(
                "images",
                f"{where}: a molecule has a nearer image in the file's box. The run is not "
                "periodic, so it is taken where it is. Image the file first if it is wrapped.",
            )
        # The run's own files have no box either. They hold only the watched atoms, imaged.
        is_foreign = len(self._first.positions) > len(watch.indices) and len(watch.anchors) > 1
        if box is None and (is_split or is_foreign):
            self._doubt(
                "images",
                f"{self._path} has no box, so its molecules cannot be imaged. Save it with one.",
            )


def _of_ase(images: Iterable[Any]) -> Iterator[Structure]:
    found = None
    for atoms in images:
        yield (found := from_ase(atoms, found))


def _frames_of(source: Any) -> tuple[str, Iterator[Structure]]:
    if isinstance(source, np.ndarray):
        return "The array", map(Structure, source.reshape(-1, *source.shape[-2:]).astype(float))
    if is_ase_atoms(source) or isinstance(source, list | tuple):
        return "The list of Atoms", _of_ase([source] if is_ase_atoms(source) else source)
    if not isinstance(source, str | os.PathLike):
        topology = None if source.topology is None else source.topology.to_openmm()
        return "The trajectory", frames.in_trajectory(source, topology)
    if not frames.holds_frames(path := os.fspath(source)):
        raise InputError(
            f"{path} is not named as a structure or a trajectory is: {frames.FORMATS}. Convert it, "
            "or pass its positions as an array."
        )
    return path, frames.read_frames(path)


def stream_frames(source: Any, molecule: Molecule) -> Iterator[Array]:
    """Yield blocks of shape (n, d), whole and imaged, from a file or another library's object."""
    name, found = _frames_of(source)
    if (first := next(found, None)) is None or not len(first.positions):
        raise InputError(f"{name} holds no frames.")
    reader = _Reader(molecule, replace(first, path=name))
    points = itertools.starmap(reader, enumerate(itertools.chain([first], found), 1))
    while block := list(itertools.islice(points, 1 + _BLOCK_VALUES // molecule.dimension)):
        yield np.array(block)
