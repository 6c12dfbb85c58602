"""Distances, angles and dihedrals between particles, as expressions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parallel_ais.arrays import Array
from parallel_ais.compiler.expression import Expr, node, safe_reciprocal, total, variable

Vector = Sequence[Expr]


def particle(index: int, space: int = 3) -> list[Expr]:
    """The position of a particle, for coordinates stored particle by particle."""
    return [variable(index * space + axis) for axis in range(space)]


def coordinate_table(particles: ArrayLike, space: int = 3) -> Array:
    """Rows of particle indices as rows of coordinate indices, for a `Term`."""
    rows = np.array(particles, dtype=np.int64, ndmin=2)
    return (rows[:, :, None] * space + np.arange(space)).reshape(len(rows), -1)


def _minus(a: Vector, b: Vector) -> list[Expr]:
    return [p - q for p, q in zip(a, b, strict=True)]


def _dot(a: Vector, b: Vector) -> Expr:
    return total(p * q for p, q in zip(a, b, strict=True))


def _cross(a: Vector, b: Vector) -> list[Expr]:
    return [a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))]


def distance(a: Vector, b: Vector) -> Expr:
    gap = _minus(a, b)
    return node("sqrt", _dot(gap, gap))


def angle_cosine(a: Vector, vertex: Vector, b: Vector) -> Expr:
    lengths = distance(a, vertex) * distance(b, vertex)
    return _dot(_minus(a, vertex), _minus(b, vertex)) * safe_reciprocal(lengths)


def dihedral_cosine_sine(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Expr, Expr]:
    """With the IUPAC sign. Both are 0 where three particles are in line."""
    first, axis, last = _minus(b, a), _minus(c, b), _minus(d, c)
    near, far = _cross(first, axis), _cross(axis, last)
    inverse = safe_reciprocal(node("sqrt", _dot(near, near) * _dot(far, far)))
    return _dot(near, far) * inverse, distance(c, b) * _dot(first, far) * inverse
