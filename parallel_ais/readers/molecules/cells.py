"""Sort the periodic cells of files into real ones, mere placeholders and impossible ones."""

from typing import Any

import numpy as np
from openmm import unit
from openmm.app.internal.unitcell import computePeriodicBoxVectors

from parallel_ais.arrays import Array

_SMALLEST_SIDE = 0.2
"""A cell within so many nm is a placeholder. Files without a cell often say 0 or 1 angstrom."""
_FLAT = 0.01
"""A cell is flat if its volume is below this share of its sides' product. Rounded angles leave a
flat cell less than this."""


def in_nm(vectors: Any) -> Array:
    return np.array(vectors.value_in_unit(unit.nanometer), dtype=np.float64)


def as_rows(vectors: Any) -> Array:
    """Return three vectors as rows in nm, whether or not they carry OpenMM's units."""
    if unit.is_quantity(vectors):
        vectors = vectors.value_in_unit(unit.nanometer)
    return np.array([in_nm(row) if unit.is_quantity(row) else row for row in vectors], np.float64)


def is_placeholder(box: Array) -> bool:
    return bool((np.abs(box) <= _SMALLEST_SIDE).all())


def spans_space(vectors: Array) -> bool:
    """Return whether one, two or three finite vectors span a length, an area or a volume."""
    if not np.isfinite(vectors).all():
        return False
    size = np.sqrt(abs(np.linalg.det(vectors @ vectors.T)))
    least = max(_SMALLEST_SIDE ** len(vectors), _FLAT * np.linalg.norm(vectors, axis=1).prod())
    return bool(size > least)


def cell(vectors: Any) -> Array | None:
    """Return the cell's rows in nm, or None if it is missing, a placeholder or impossible."""
    if vectors is None:
        return None
    return box if spans_space(box := as_rows(vectors)) else None


def from_lengths(lengths: Any, degrees: Any) -> Array:
    """Return the vectors for sides in nm and alpha, beta and gamma, or NaN if no cell has those."""
    lengths, degrees = np.array(lengths, np.float64), np.array(degrees, np.float64)
    if is_placeholder(lengths):
        return np.zeros((3, 3))
    x, y, z = np.cos(np.radians(degrees))
    in_range = (lengths > 0).all() and np.isfinite(lengths).all() and (abs(degrees - 90) < 90).all()
    if not (in_range and 1 - x * x - y * y - z * z + 2 * x * y * z > _FLAT**2):
        return np.full((3, 3), np.nan)
    return as_rows(computePeriodicBoxVectors(*lengths, *np.radians(degrees)))


def upright(box: Array) -> Array:
    """Return the box, or NaN in its place if it is triangular and has a negative side."""
    is_triangular = not np.triu(box, 1).any()
    return box * np.nan if is_triangular and (np.diag(box) < 0).any() else box
