"""A `Structure` holds what a structure file, or one frame of a trajectory, says about its atoms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.readers.molecules.cells import as_rows, is_placeholder, spans_space

Spelling = tuple[str, str]
"""A spelling is the name of an atom's residue, and that of the atom itself."""


@dataclass(frozen=True)
class Structure:
    positions: Array
    """The positions are in nm, with shape (atoms, 3)."""
    box: Array | None = None
    topology: Any = None
    """If the file says what its atoms are, this is their OpenMM Topology. It has the PDB's names,
    which OpenMM needs."""
    named: bool = True
    """This is false if the file gives no more than the atoms' elements or types."""
    ase_atoms: Any = None
    path: str = ""
    parameters: dict[str, float] = field(default_factory=dict)
    """These are the global parameters of an OpenMM State. Other files have none."""

    spellings: tuple[Spelling, ...] = ()
    """These are each atom's names as the file has them."""
    is_of_charmm: bool = False
    """CHARMM's coordinates count the residues from 1, beside their own numbers."""
    types: tuple[int, ...] = ()
    """Each atom has its type here, counted from 1, if the format numbers the types."""
    type_labels: Mapping[int, str] = field(default_factory=dict)
    unstated: tuple[int, ...] = ()
    """The file does not state the elements of these atoms. The topology has a guess for them."""
    ids: tuple[int, ...] = ()
    """These are the atoms' own numbers, in a format that identifies them by nothing else."""
    arrays: Mapping[str, Array] = field(default_factory=dict)
    """Each array has a value per atom, under ASE's name, such as `masses` or `initial_charges`."""
    info: Mapping[str, Any] = field(default_factory=dict)
    """These values are of the whole structure, such as a total `charge`, as ASE keeps them."""

    periodic: tuple[bool, ...] | None = None
    """Each flag says whether one vector of the cell repeats. Most formats cannot say."""
    open_cell: Array | None = None
    """This cell repeats along no vector. A calculator on a grid needs it all the same."""
    has_impossible_cell: bool = False
    remarks: tuple[str, ...] = ()
    """Each remark follows the file's name, and says what else a user of its forces must know."""

    def with_cell(self, vectors: Any, periodic: tuple[bool, ...] | None = None) -> "Structure":
        """Put the atoms in this cell, in nm, which may be missing, a placeholder or impossible."""
        box = np.zeros((3, 3)) if vectors is None else as_rows(vectors)
        bare = replace(self, box=None, open_cell=None, periodic=periodic, has_impossible_cell=False)
        if periodic is not None and not any(periodic):
            return replace(bare, open_cell=box)
        if periodic is None and is_placeholder(box):
            return bare
        if np.isfinite(box).all() and spans_space(box[list(periodic or (True,) * 3)]):
            return replace(bare, box=box)
        return replace(bare, has_impossible_cell=True)

    @property
    def open_axes(self) -> tuple[int, ...]:
        """Return the axes along which a periodic structure does not repeat."""
        flags = self.periodic if self.periodic and any(self.periodic) else ()
        return tuple(axis for axis, repeats in enumerate(flags) if not repeats)
