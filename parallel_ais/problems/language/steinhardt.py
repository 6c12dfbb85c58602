"""Q_l is the global bond order of Steinhardt, Nelson and Ronchetti (Phys. Rev. B 28, 784, 1983)."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import (
    ONE,
    ZERO,
    Expr,
    node,
    parameter,
    safe_reciprocal,
    total,
    where,
)
from parallel_ais.compiler.graphs.row_sums import Body, row_sums
from parallel_ais.problems import geometry
from parallel_ais.problems.language.lattice import Lattice
from parallel_ais.problems.language.whole_groups import Layout

HIGHEST_ORDER, MOST_BONDS = 20, 2_000_000
"""These limit l and the bonds that are tried. MOST_BONDS is twice the pairs of the largest system,
which leaves room for a small cell."""
_STEEPNESS, _TAPER_FROM, _REACH = 24, 1.25, 1.3
"""A bond's weight is 1 / (1 + (r/r0)^_STEEPNESS). It tapers to 0 between _TAPER_FROM, where it is
0.005, and _REACH. Both are in units of r0."""
_NO_BOND = 1e-12
"""It is added to the sum of the weights, so that Q falls to 0 as the last bond goes."""


@dataclass(frozen=True)
class Bonds(Body):
    """This body depends only on the vector between two atoms. PLUMED has actions for such sums."""

    of_the_gap: tuple[Expr, ...] = ()
    """These are the summands, with that vector's components as their variables."""
    reach: float = 0.0
    meets_one_image: bool = True


def _weight(square: Expr, radius: float) -> Expr:
    scaled = square / radius**2
    left = (_REACH**2 - scaled) / (_REACH**2 - _TAPER_FROM**2)
    taper = where(left, 1.0, 1.0, where(0.0, left, 0.0, left * left * (3 - 2 * left)))
    return taper / (1.0 + scaled ** (_STEEPNESS // 2))


def _summands(order: int, gap: geometry.Vector, radius: float) -> tuple[Expr, ...]:
    """Return the weight, and its products with real spherical harmonics whose squares sum to 1."""
    square = geometry.dot(gap, gap)
    weight, inverse = _weight(square, radius), safe_reciprocal(node("sqrt", square))
    x, y, z = (*(part * inverse for part in gap), ZERO)[:3]
    found, real, imaginary = [weight], weight, ZERO  # the weight times (x + iy)^m
    for m in range(order + 1):
        norm = math.sqrt((2 if m else 1) * math.factorial(order - m) / math.factorial(order + m))
        polynomial = Legendre.basis(order).deriv(m).convert(kind=Polynomial)
        polar = ZERO
        for coefficient in polynomial.coef[::-2].tolist():
            polar = polar * (z * z) + norm * coefficient
        polar = polar * (z if (order - m) % 2 else ONE)
        found += [polar * real, polar * imaginary]
        real, imaginary = real * x - imaginary * y, real * y + imaginary * x
    return tuple(each for each in found if each is not ZERO)


def _further_images(lattice: Lattice, reach: float, pairs: int) -> Array:
    """Return the steps from the central cell's image to all that may be in reach, with 0 midway."""
    layers = np.floor(reach * np.linalg.norm(lattice.duals, axis=1) + 0.5)
    if max(pairs, 1) * np.prod(2 * layers + 1) > MOST_BONDS:
        raise ValueError(
            f"would have to try over {MOST_BONDS:,} bonds, with the periodic images. Check the "
            "unit of r0, which should lie between the first and the second shell of neighbours"
        )
    ranges = (range(-count, count + 1) for count in layers.astype(int).tolist())
    return np.array([*itertools.product(*ranges)]) @ lattice.repeats


def steinhardt(layout: Layout, order: int, members: Sequence[int], radius: float) -> Expr:
    """Every pair of members is a bond with a weight, and so is each periodic image of a pair."""
    count, axes, reach = len(members), layout.places.shape[1], _REACH * radius
    first, second = geometry.particle(0, axes), geometry.particle(1, axes)
    gap, pairs = geometry.minus(second, first), np.column_stack(np.triu_indices(count, 1))
    steps = None
    if lattice := layout.lattice:
        gap = list(lattice.in_the_central_cell(gap))
        if len(images := _further_images(lattice, reach, len(pairs))) > 1:
            # An atom also meets its own images. One of each opposite two stands for both.
            own, itself = images[len(images) // 2 + 1 :], np.arange(count).repeat(2).reshape(-1, 2)
            steps = np.vstack([np.tile(images, (len(pairs), 1)), np.tile(own, (count, 1))])
            pairs = np.vstack([pairs.repeat(len(images), 0), itself.repeat(len(own), 0)])
            gap = [part + parameter(axis) for axis, part in enumerate(gap)]
    if not len(pairs):
        raise ValueError("needs a group of at least two particles")
    gate, bare = reach**2 - geometry.dot(gap, gap), _summands(order, first, radius)
    body = Bonds(_summands(order, gap, radius), gate, bare, reach, steps is None)
    inputs = [x for atom in members for x in geometry.particle(atom, axes)]
    weight, *moments = row_sums(body, inputs, geometry.coordinate_table(pairs, axes), steps)
    return node("sqrt", total(each * each for each in moments)) / (weight + _NO_BOND)
