"""A group of atoms is made whole, wherever the box has cut it, and is given a centre of mass."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import Expr, node, parameter
from parallel_ais.compiler.graphs.row_sums import Body, row_sums
from parallel_ais.problems import geometry
from parallel_ais.problems.language.lattice import Lattice, dot, phase_angle

_LEAST_CLUMPING = 0.1
"""To be made whole, a group needs at least this size of the mean of exp(i phase) along each side.
That is 1 for a point, and 0 for a crystal."""
_ROOM = 1.1
"""A group must be able to swell by this factor before any part of it changes its image."""


@dataclass(frozen=True)
class Layout:
    """It holds what the functions of groups know of all atoms or particles."""

    places: Array
    """The atoms are here in state A. The shape is (atoms, axes)."""
    masses: Array
    molecule_of: Array
    """Each atom has the number of its molecule, which the coordinates keep whole. A particle is a
    molecule of its own."""
    repeats: Array
    """The system repeats after each of these vectors, which are rows."""
    box_changes: bool = False
    """It says whether a barostat scales `repeats`. They then hold only for state A."""

    @cached_property
    def lattice(self) -> Lattice | None:
        """Return the lattice by which formulas may choose images, if there is a fixed one."""
        return Lattice(self.repeats) if len(self.repeats) and not self.box_changes else None


class Centre(Body):
    """The sums are a centre of mass, and each row's number is its weight. Exports need to know."""


class NearestGap(Body):
    """This one row gives the vector from a centre of mass to the nearest image of another."""


class WholeGroup:
    """Each of its molecules is taken at the image that is nearest to the group's circular mean.

    That needs no order among the members, so like particles stay alike."""

    def __init__(self, layout: Layout, members: Sequence[int]) -> None:
        self.layout, self.members, self.axes = layout, np.array(members), layout.places.shape[1]
        owners, places = layout.molecule_of[self.members], layout.places[self.members]
        self.molecules = frozenset(owners.tolist())
        self.leaders = np.arange(len(members))
        """For each member, this is the place in `members` of its molecule's most central one."""
        for own in (np.flatnonzero(owners == molecule) for molecule in self.molecules):
            self.leaders[own] = own[_most_central(places[own], layout.masses[self.members[own]])]
        self._lattice = layout.lattice if len(self.molecules) > 1 else None
        self.places = self.gathered(places, layout.repeats, "state A")

    def gathered(self, places: Array, repeats: Array, where: str) -> Array:
        """Return the members' places in one structure, made whole, with shape (members, axes)."""
        if len(self.molecules) == 1 or not len(repeats):
            return places
        lattice = Lattice(repeats)
        waves = np.exp(2j * np.pi * places @ lattice.duals.T).mean(0)
        gaps = places[self.leaders] - np.angle(waves) / (2 * np.pi) @ lattice.repeats
        nearest = lattice.shortest(gaps)
        has_room = np.allclose(lattice.shortest(_ROOM * nearest), _ROOM * nearest)
        if np.abs(waves).min() < _LEAST_CLUMPING or not has_room:
            raise ValueError(
                f"needs a group that can be made whole, but in {where} this one reaches across "
                "the periodic box. Choose a smaller group, or for a crystal use displacement"
            )
        return np.asarray(places + nearest - gaps)

    @property
    def central_atom(self) -> int:
        return int(self.members[_most_central(self.places, self.layout.masses[self.members])])

    @cached_property
    def _coordinates(self) -> list[Expr]:
        return [x for atom in self.members.tolist() for x in geometry.particle(atom, self.axes)]

    def _table(self, places: Array) -> Array:
        return geometry.coordinate_table(places, self.axes)

    @cached_property
    def _middle(self) -> list[Expr]:
        """Return the group's circular mean, or nothing if no images have to be chosen."""
        if self._lattice is None:
            return []
        own = geometry.particle(0, self.axes)
        phases = [dot(own, 2 * math.pi * dual) for dual in self._lattice.duals]
        body = Body(tuple(node(op, phase) for phase in phases for op in ("sin", "cos")))
        sums = row_sums(body, self._coordinates, self._table(np.arange(len(self.members))[:, None]))
        turns = [phase_angle(*sums[at : at + 2]) / (2 * math.pi) for at in range(0, len(sums), 2)]
        return [dot(turns, column) for column in self._lattice.repeats.T]

    def _imaged(
        self, own: geometry.Vector, leader: geometry.Vector, middle: geometry.Vector
    ) -> list[Expr]:
        if self._lattice is None:
            return list(own)
        shift = self._lattice.shift_to_nearest(geometry.minus(leader, middle))
        return [x + step for x, step in zip(own, shift, strict=True)]

    @cached_property
    def _first_member(self) -> list[Expr]:
        first, leader = (int(self.members[place]) for place in (0, self.leaders[0]))
        own, lead = geometry.particle(first, self.axes), geometry.particle(leader, self.axes)
        return self._imaged(own, lead, self._middle)

    def sums(self, body: Callable[[list[Expr], list[Expr]], Body], parameters: Array) -> list[Expr]:
        """Sum over the members. `body` is given a member's position, and that of the first."""
        count, points = len(self.members), [geometry.particle(n, self.axes) for n in range(4)]
        own, first, leader, middle = points
        columns = [np.arange(count), np.full(count, count)]
        columns += [self.leaders, np.full(count, count + 1)] if self._lattice else []
        inputs = [*self._coordinates, *self._first_member, *self._middle]
        table = self._table(np.column_stack(columns))
        return row_sums(body(self._imaged(own, leader, middle), first), inputs, table, parameters)

    def centre_of_mass(self) -> list[Expr]:
        masses = self.layout.masses[self.members, None]
        return self.sums(
            lambda at, _: Centre(tuple(x * parameter(0) for x in at)), masses / masses.sum()
        )


def members_in(sums: Expr, axes: int) -> list[int]:
    """Return the members of the group whose `sums` made this node."""
    return [x.value // axes for x in sums.args[1::axes][: len(sums.args[0].value.indices)]]


def _most_central(places: Array, masses: Array) -> int:
    return int(np.linalg.norm(places - np.average(places, 0, masses), axis=1).argmin())


def centres_in_a_row(groups: Sequence[WholeGroup]) -> list[list[Expr]]:
    """Put each centre of mass at its image nearest to the one before. Two centres within one
    molecule are left as they lie."""
    lattice, centres = groups[0].layout.lattice, [group.centre_of_mass() for group in groups]
    if lattice is None:
        return centres
    points, axes = centres[:1], groups[0].axes
    between = geometry.minus(geometry.particle(1, axes), geometry.particle(0, axes))
    nearest = NearestGap(tuple(lattice.nearest_image(between)))
    for (one, other), (start, end) in zip(pairwise(groups), pairwise(centres), strict=True):
        if len(one.molecules | other.molecules) == 1:
            gap = geometry.minus(end, start)
        else:
            gap = row_sums(nearest, [*start, *end], [range(2 * axes)])
        points.append([x + step for x, step in zip(points[-1], gap, strict=True)])
    return points
