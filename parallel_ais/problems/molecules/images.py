"""These functions find nearest periodic images in any cell, whose vectors are the rows of `box`."""

import math
from typing import TypeVar

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper, kernel

Box = TypeVar("Box", Array, Array | None)
Vector = tuple[float, float, float]
_OPEN_LENGTH = 1e6
"""An open axis gets a side of so many nm, which nothing ever crosses."""


@helper
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def _row(rows: Array, index: int) -> Vector:
    return rows[index, 0], rows[index, 1], rows[index, 2]


@helper
def _stepped(gap: Vector, box: Array, i: int, j: int, k: int) -> Vector:
    return (
        gap[0] + i * box[0, 0] + j * box[1, 0] + k * box[2, 0],
        gap[1] + i * box[0, 1] + j * box[1, 1] + k * box[2, 1],
        gap[2] + i * box[0, 2] + j * box[1, 2] + k * box[2, 2],
    )


@kernel
def follow(positions: Array, links: Array, box: Array) -> None:
    """For each row (atom, leader) in turn, move the atom to its image nearest to the leader."""
    a, b, c = _row(box, 0), _row(box, 1), _row(box, 2)
    u, v, w = _cross(b, c), _cross(c, a), _cross(a, b)
    volume = _dot(a, u)
    for link in range(len(links)):
        own, leader = _row(positions, links[link, 0]), _row(positions, links[link, 1])
        gap = own[0] - leader[0], own[1] - leader[1], own[2] - leader[2]
        f, g, h = -_dot(gap, u) / volume, -_dot(gap, v) / volume, -_dot(gap, w) / volume
        if not abs(f) + abs(g) + abs(h) < 1e9:  # the system has blown up
            continue
        best = round(f), round(g), round(h)
        near = _stepped(gap, box, best[0], best[1], best[2])
        least = _dot(near, near)
        # Rounding can miss in a skewed cell. A nearer image lies within so many planes.
        p = math.sqrt(least * _dot(u, u)) / abs(volume)
        q = math.sqrt(least * _dot(v, v)) / abs(volume)
        r = math.sqrt(least * _dot(w, w)) / abs(volume)
        for i in range(math.ceil(f - p), math.floor(f + p) + 1):
            for j in range(math.ceil(g - q), math.floor(g + q) + 1):
                for k in range(math.ceil(h - r), math.floor(h + r) + 1):
                    near = _stepped(gap, box, i, j, k)
                    if _dot(near, near) < least:
                        best, least = (i, j, k), _dot(near, near)
        moved = _stepped(own, box, best[0], best[1], best[2])
        for axis in range(3):
            positions[links[link, 0], axis] = moved[axis]


def followed(positions: Array, links: Array, box: Array | None) -> Array:
    """Apply `follow` to a copy of positions[atoms, 3]. Atoms that stay keep every bit."""
    moved = np.array(positions, dtype=np.float64, order="C")
    if box is not None and len(links):
        follow(moved, np.ascontiguousarray(links, np.int64), np.ascontiguousarray(box, np.float64))
    return moved


def nearest_distances(positions: Array, pairs: Array, box: Array | None) -> Array:
    ends = followed(positions[pairs.ravel()], np.arange(pairs.size).reshape(-1, 2), box)
    return np.linalg.norm(ends[::2] - ends[1::2], axis=1)


def opened(box: Box, open_axes: tuple[int, ...]) -> Box:
    """Return the cell of a slab or a wire, in which nothing repeats along the open axes."""
    if box is None or not open_axes:
        return box
    repeating = np.delete(box, open_axes, axis=0)
    return np.vstack([repeating, _OPEN_LENGTH * np.linalg.svd(repeating)[2][len(repeating) :]])
