"""These functions give distances, angles and dihedrals between particles as expressions."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import Expr, node, safe_reciprocal, total, variable

Vector = Sequence[Expr]
Box = Sequence[float]
"""A box has a length per axis, which is 0 where it is open. Gaps are those to the nearest image."""


def particle(index: int, space: int = 3) -> list[Expr]:
    """Return the position of a particle, for coordinates that are stored particle by particle."""
    return [variable(index * space + axis) for axis in range(space)]


def coordinate_table(particles: ArrayLike, space: int = 3) -> Array:
    """Turn rows of particle indices into rows of coordinate indices, for a `Term`."""
    rows = np.array(particles, dtype=np.int64, ndmin=2)
    return (rows[:, :, None] * space + np.arange(space)).reshape(len(rows), -1)


def _image(gap: Expr, length: float) -> Expr:
    """Wrap a gap by a sum. The checks on states would take `wrap` for an angle with a seam."""
    return gap + node("floor", gap / length + 0.5) * -length if length else gap


def minus(a: Vector, b: Vector, box: Box = ()) -> list[Expr]:
    lengths = box or [0.0] * len(a)
    return [_image(p - q, length) for p, q, length in zip(a, b, lengths, strict=True)]


def dot(a: Vector, b: Vector) -> Expr:
    return total(p * q for p, q in zip(a, b, strict=True))


def cross(a: Vector, b: Vector) -> list[Expr]:
    return [a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))]


def squared_distance(a: Vector, b: Vector, *, box: Box = ()) -> Expr:
    gap = minus(a, b, box)
    return dot(gap, gap)


def distance(a: Vector, b: Vector, *, box: Box = ()) -> Expr:
    return node("sqrt", squared_distance(a, b, box=box))


def angle_cosine(a: Vector, vertex: Vector, b: Vector, *, box: Box = ()) -> Expr:
    lengths = distance(a, vertex, box=box) * distance(b, vertex, box=box)
    return dot(minus(a, vertex, box), minus(b, vertex, box)) * safe_reciprocal(lengths)


def dihedral_cosine_sine(
    a: Vector, b: Vector, c: Vector, d: Vector, *, box: Box = ()
) -> tuple[Expr, Expr]:
    """The dihedral has the IUPAC sign. Both results are 0 where three particles are in line."""
    first, axis, last = minus(b, a, box), minus(c, b, box), minus(d, c, box)
    near, far = cross(first, axis), cross(axis, last)
    inverse = safe_reciprocal(node("sqrt", dot(near, near) * dot(far, far)))
    return dot(near, far) * inverse, distance(c, b, box=box) * dot(first, far) * inverse


def signed_volume(corners: Sequence[Vector], *, box: Box = ()) -> Expr:
    """Return the volume that the steps between axes + 1 particles span. A mirror negates it."""
    steps = [minus(b, a, box) for a, b in itertools.pairwise(corners)]
    if len(steps) == 3:
        return dot(steps[0], cross(steps[1], steps[2]))
    return steps[0][0] * steps[1][1] - steps[0][1] * steps[1][0] if len(steps) == 2 else steps[0][0]
