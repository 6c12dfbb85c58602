"""A molecule's coordinates in each frame of a user's trajectory, in bounded memory."""

import itertools
import os
from collections.abc import Iterator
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
from parallel_ais.readers.molecules.structures import Structure

_BLOCK_VALUES = 2**15


class _Reader:
    """For the frames of one file, whose atoms are matched once, in the first."""

    def __init__(self, molecule: Molecule, first: Structure) -> None:
        whole, self._watch, self._path = molecule.whole, molecule.watch, first.path
        order = matching.order_in(first, whole, molecule.indices)
        matching.require(first, whole, order, molecule.indices)
        self._count, self._links = len(first.positions), molecule.links(order != matching.ABSENT)
        self._needed = np.union1d(molecule.indices, self._links)
        self._rows = order[self._needed]
        among = np.isin(whole.bonds, self._needed).all(axis=1)
        self._atoms = replace(whole, bonds=whole.bonds[among], lengths=whole.lengths[among])
        self._positions = np.full((len(whole), 3), np.nan)
        self._may_be_apart = len(molecule.watch.anchors) > 1
        if self._may_be_apart and whole.periodic and first.box is None:
            if self._count > len(molecule.indices):  # or it is one of the run's own files
                warn(
                    f"{first.path} has no box, so its molecules cannot be imaged. Save it with one."
                )

    def __call__(self, number: int, frame: Structure) -> Array:
        atoms, where, positions = self._atoms, f"{self._path}, frame {number}", self._positions
        if len(frame.positions) != self._count:
            raise InputError(
                f"{where} has {len(frame.positions)} atoms, and the first has {self._count}. Is "
                "the file cut short?"
            )
        positions[self._needed] = frame.positions[self._rows]
        if not np.isfinite(positions[self._needed]).all():
            raise InputError(f"{where} has a position that is not finite. Leave that frame out.")
        if frame.box is not None and (atoms.periodic or atoms.broken_bond(positions)):
            positions = followed(positions, self._links, opened(frame.box, atoms.open_axes))
        matching.refuse_broken_bonds(positions, atoms, where)
        if self._may_be_apart and not atoms.periodic and frame.box is not None:
            self._warn_of_nearer_images(positions, frame.box, where)
        return self._watch(Frame(positions, frame.box))

    def _warn_of_nearer_images(self, positions: Array, box: Array, where: str) -> None:
        nearest = followed(positions, self._watch.imaging, box)
        if not np.array_equal(nearest, positions, equal_nan=True):
            self._may_be_apart = False
            warn(
                f"{where}: a molecule has a nearer image in the file's box. The run is not "
                "periodic, so it is taken where it is. Image the file first if it is wrapped."
            )


def _frames_of(source: Any) -> tuple[str, Iterator[Structure]]:
    if not isinstance(source, str | os.PathLike):
        topology = None if source.topology is None else source.topology.to_openmm()
        return "The trajectory", frames.in_trajectory(source, topology)
    if not frames.holds_frames(path := os.fspath(source)):
        raise InputError(
            f"{path} is not named as a structure or a trajectory is: .pdb, .cif, .gro, .dcd, .xtc, "
            ".trr, .nc, .xyz or .traj. Convert it, or pass its positions as an array."
        )
    return path, frames.read_frames(path)


def stream_frames(source: Any, molecule: Molecule) -> Iterator[Array]:
    """Blocks of shape (n, d), from a file or an MDTraj Trajectory: whole, and imaged."""
    name, found = _frames_of(source)
    if (first := next(found, None)) is None:
        raise InputError(f"{name} holds no frames.")
    reader = _Reader(molecule, replace(first, path=name))
    points = itertools.starmap(reader, enumerate(itertools.chain([first], found), 1))
    while block := list(itertools.islice(points, 1 + _BLOCK_VALUES // molecule.dimension)):
        yield np.array(block)
