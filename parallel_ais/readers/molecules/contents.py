"""What a structure file, or one frame of a trajectory, says about its atoms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.readers.molecules.cells import as_rows, is_placeholder, spans_space

Spelling = tuple[str, str]
"""The names of an atom's residue and of the atom itself."""


@dataclass(frozen=True)
class Structure:
    positions: Array
    """(atoms, 3) in nm."""
    box: Array | None = None
    topology: Any = None
    """OpenMM's, if the file says what its atoms are. It has the PDB's names, which OpenMM needs."""
    named: bool = True
    """False if it gives no more than their elements or types."""
    ase_atoms: Any = None
    path: str = ""
    parameters: dict[str, float] = field(default_factory=dict)
    """The global parameters of an OpenMM State. Other files have none."""

    spellings: tuple[Spelling, ...] = ()
    """Each atom's names as the file has them."""
    is_of_charmm: bool = False
    """CHARMM's coordinates count the residues from 1, beside their own numbers."""
    types: tuple[int, ...] = ()
    """Each atom's type, from 1, in a format that numbers them."""
    type_labels: Mapping[int, str] = field(default_factory=dict)
    unstated: tuple[int, ...] = ()
    """The atoms whose element the file does not state. The topology has a guess for them."""
    ids: tuple[int, ...] = ()
    """The atoms' own numbers, in a format that identifies them by nothing else."""
    arrays: Mapping[str, Array] = field(default_factory=dict)
    """Values for each atom under ASE's names, such as `masses` and `initial_charges`."""
    info: Mapping[str, Any] = field(default_factory=dict)
    """Values for the whole structure, such as a total `charge`, as ASE keeps them."""

    periodic: tuple[bool, ...] | None = None
    """For each vector of the cell, whether it repeats. Most formats cannot say."""
    open_cell: Array | None = None
    """A cell that repeats along no vector. A calculator on a grid needs it all the same."""
    has_impossible_cell: bool = False
    remarks: tuple[str, ...] = ()
    """What else the file holds, and a user of its forces must know. Each follows its name."""

    def with_cell(self, vectors: Any, periodic: tuple[bool, ...] | None = None) -> "Structure":
        """The same atoms in this cell, which may be missing, a placeholder or impossible."""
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
        """Those along which a periodic structure does not repeat."""
        flags = self.periodic if self.periodic and any(self.periodic) else ()
        return tuple(axis for axis, repeats in enumerate(flags) if not repeats)
