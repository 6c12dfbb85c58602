"""Jumps carry walkers over the barriers that the windows do not lift.

A jump shifts a walker by the gap between two wells that scouts have found, or turns a part of a
molecule about a bond. Each is as likely as its reverse and keeps volume, so the Metropolis test
makes it exact. A well thus gets the share that its free energy gives it, however high the ridge
around it is, and a jump that leads nowhere costs one force call.
"""

import math
from typing import NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import helper
from parallel_ais.movers.streams import substream, uniform
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.molecules.torsions import torsions
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.space import Bounds

_CHOICE, _WAY, _JITTER = range(3)
"""These counters draw a walker's choice of jump, its direction or angle, and the angle's jitter."""
_SECTORS, _SPREAD = 6, 0.4
"""A turn is a whole number of these sectors of the circle, since rotamers lie about a half or a
third of it apart. The angle is jittered over a range of `_SPREAD` sectors."""


class Jumps(NamedTuple):
    shifts: Array
    """Each row leads from one well to another, and the shape is (shifts, d)."""
    bonds: Array
    """Each row holds the indices of a bond's two atoms in the whole system."""
    turned: Array
    """This mask, of shape (bonds, atoms), marks the atoms that turn about each bond."""

    @property
    def exist(self) -> bool:
        return bool(len(self.shifts) or len(self.bonds))


NO_JUMPS = Jumps(np.zeros((0, 0)), np.zeros((0, 2), np.int64), np.zeros((0, 0), bool))


def jumps_for(problem: Problem, shifts: Array) -> Jumps:
    """Return the shifts and turns. No bond turns in a periodic box, where solvent is in the way."""
    jumps = NO_JUMPS._replace(shifts=np.ascontiguousarray(shifts))
    if not isinstance(problem, Molecule) or problem.whole.periodic:
        return jumps
    found = list(torsions(problem)) if problem.energy or not problem.external else []
    bonds = np.array([each.quad[1:3] for each in found], np.int64).reshape(-1, 2)
    turned = np.array([each.turned for each in found], bool).reshape(-1, len(problem.whole))
    return jumps._replace(bonds=bonds, turned=turned)


@helper
def _shift(x: Array, i: int, shift: Array, sign: float, bounds: Bounds) -> None:
    """Shift column i of x[d, n], unless it would land beyond a wall."""
    lower, upper, periodic = bounds
    for axis in range(len(shift)):
        if not (periodic[axis] or lower[axis] <= x[axis, i] + sign * shift[axis] <= upper[axis]):
            return
    for axis in range(len(shift)):
        x[axis, i] += sign * shift[axis]
        if periodic[axis]:
            x[axis, i] = lower[axis] + (x[axis, i] - lower[axis]) % (upper[axis] - lower[axis])


@helper
def turn(x: Array, i: int, bond: Array, turned: Array, angle: float) -> None:
    """Turn the marked atoms in column i of x[d, n] by an angle in radians (Rodrigues' formula)."""
    near, far, cosine, sine = 3 * bond[0], 3 * bond[1], math.cos(angle), math.sin(angle)
    ox, oy, oz = x[far, i], x[far + 1, i], x[far + 2, i]
    ux, uy, uz = ox - x[near, i], oy - x[near + 1, i], oz - x[near + 2, i]
    length = math.sqrt(ux * ux + uy * uy + uz * uz)
    ux, uy, uz = ux / length, uy / length, uz / length
    for atom in range(len(turned)):
        if turned[atom]:
            row = 3 * atom
            rx, ry, rz = x[row, i] - ox, x[row + 1, i] - oy, x[row + 2, i] - oz
            along = (ux * rx + uy * ry + uz * rz) * (1 - cosine)
            x[row, i] = ox + rx * cosine + (uy * rz - uz * ry) * sine + ux * along
            x[row + 1, i] = oy + ry * cosine + (uz * rx - ux * rz) * sine + uy * along
            x[row + 2, i] = oz + rz * cosine + (ux * ry - uy * rx) * sine + uz * along


@helper
def propose(x: Array, stream: np.uint64, jumps: Jumps, bounds: Bounds) -> None:
    """Move each column of x[d, n] by a jump of its own."""
    shifts, bonds, turned = jumps
    for i in range(x.shape[1]):
        own = substream(stream, i)
        choice, way = int(uniform(own, _CHOICE) * (len(shifts) + len(bonds))), uniform(own, _WAY)
        if choice < len(shifts):
            _shift(x, i, shifts[choice], 1.0 if way < 0.5 else -1.0, bounds)
        else:
            sectors = 1 + int(way * (_SECTORS - 1)) + _SPREAD * (uniform(own, _JITTER) - 0.5)
            choice -= len(shifts)
            turn(x, i, bonds[choice], turned[choice], 2 * math.pi * sectors / _SECTORS)
