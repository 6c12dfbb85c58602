"""Formulas may name groups of particles, and measure such things as coordination over them."""

import itertools
from collections.abc import Callable, Iterable

from parallel_ais.compiler.graphs.expression import Expr, as_expr, in_order, node, parameter, total
from parallel_ais.problems import geometry
from parallel_ais.problems.language.displacement import Displacement
from parallel_ais.problems.language.functions import FUNCTIONS, Function
from parallel_ais.problems.particles import Particles

MOST_PAIRS = 2500
"""A function takes at most so many pairs. Each is written out, and compiling more takes minutes."""
_STEEPNESS = as_expr(6.0)
"""This is the usual exponent of the switching function, as in PLUMED's COORDINATION."""


def holds_a_group(expression: Expr) -> bool:
    return any(part.op == "parameter" and part.value < 0 for part in in_order([expression]))


class Groups:
    """To the parser a group is a number: a row parameter whose index is negative."""

    def __init__(self, particles: Particles, displace: Callable[[list[int]], Displacement]) -> None:
        """`displace` builds a group's displacement, or raises ValueError."""
        self.particles, self._displace = particles, displace
        self.displacements: dict[Expr, Displacement] = {}
        """Formulas have asked for these displacements, which are kept by their expressions."""
        self.files: dict[Expr, str] = {}
        """The parser sees a file's name as such a number too, and this gives its path."""
        self._members: dict[Expr, list[int]] = {}
        self._indices = itertools.count(-1, -1)

    def names(self) -> dict[str, Expr]:
        types = self.particles.types
        named = {
            name: self.group(index for index, own in enumerate(types) if own == name)
            for name in sorted(set(types) - {""})
        }
        return {"all": self.group(range(len(types))), **named}

    def functions(self) -> dict[str, Function]:
        return {
            "group": Function(self._union, 1, self.particles.count),
            "span": Function(self._span, 2, 2),
            "coordination": Function(self._coordination, 3, 4),
            "coordination_moment": Function(self._moment, 4, 5),
            "contacts": Function(self._contacts, 3, 4),
            "nearest": Function(self._nearest, 2, 2),
            "gyration": Function(self._gyration),
            "displacement": Function(self._displacement),
        }

    def group(self, members: Iterable[int]) -> Expr:
        marker = parameter(next(self._indices))
        self._members[marker] = sorted(set(members))
        return marker

    def file(self, path: str) -> Expr:
        self.files[marker := parameter(next(self._indices))] = path
        return marker

    def members(self, group: Expr) -> list[int]:
        count = self.particles.count
        if group.op == "const" and group.value in range(1, count + 1):
            return [int(group.value) - 1]
        if group not in self._members:
            raise ValueError(
                f"takes groups of particles: a number from 1 to {count}, a type, all, "
                "group(1, 2, 5) or span(1, 5)"
            )
        return self._members[group]

    def _union(self, *groups: Expr) -> Expr:
        return self.group(member for group in groups for member in self.members(group))

    def _span(self, first: Expr, last: Expr) -> Expr:
        if not first.op == last.op == "const" or first.value > last.value:
            raise ValueError("takes the numbers of its first and its last particle")
        return self.group(range(self.members(first)[0], self.members(last)[0] + 1))

    def _pairs(self, a: Expr, b: Expr) -> list[tuple[int, int]]:
        first, second = self.members(a), self.members(b)
        shared = len(set(first) & set(second))
        count = len(first) * len(second) - shared * (shared + 1) // 2
        if not 1 <= count <= MOST_PAIRS:
            raise ValueError(
                f"takes 1 to {MOST_PAIRS} pairs of particles, not {count}. Use smaller groups, "
                "or in a [system] write a torch function"
            )
        return sorted({(min(i, j), max(i, j)) for i in first for j in second if i != j})

    def _square(self, pair: tuple[int, int]) -> Expr:
        a, b = (geometry.particle(index, self.particles.space) for index in pair)
        return geometry.squared_distance(a, b, box=self.particles.box)

    def _switch(self, radius: Expr, power: Expr) -> Callable[[tuple[int, int]], Expr]:
        if not all(part.op == "const" and part.value > 0 for part in (radius, power)):
            raise ValueError("takes a radius and an exponent that are positive constants")
        return lambda pair: 1.0 / (1.0 + (self._square(pair) / (radius * radius)) ** (power / 2))

    def _contacts(self, a: Expr, b: Expr, radius: Expr, power: Expr = _STEEPNESS) -> Expr:
        return total(map(self._switch(radius, power), self._pairs(a, b)))

    def _counts(self, centres: Expr, others: Expr, radius: Expr, power: Expr) -> list[Expr]:
        switch = self._switch(radius, power)
        bonds = {pair: switch(pair) for pair in self._pairs(centres, others)}
        return [
            total(bonds[min(i, j), max(i, j)] for j in self.members(others) if j != i)
            for i in self.members(centres)
        ]

    def _coordination(
        self, centres: Expr, others: Expr, radius: Expr, power: Expr = _STEEPNESS
    ) -> Expr:
        counts = self._counts(centres, others, radius, power)
        return total(counts) / len(counts)

    def _moment(
        self, order: Expr, centres: Expr, others: Expr, radius: Expr, power: Expr = _STEEPNESS
    ) -> Expr:
        if order.op != "const" or order.value < 2 or order.value % 1:
            raise ValueError("takes the moment's order first, a whole number from 2")
        counts = self._counts(centres, others, radius, power)
        mean = total(counts) / len(counts)
        return total((count - mean) ** order for count in counts) / len(counts)

    def _nearest(self, a: Expr, b: Expr) -> Expr:
        return node("sqrt", FUNCTIONS["min"].build(*map(self._square, self._pairs(a, b))))

    def _gyration(self, group: Expr) -> Expr:
        """Find the radius of gyration from distances. A centre of mass has no meaning in a box."""
        squares = total(map(self._square, self._pairs(group, group)))
        return node("sqrt", squares) / len(self.members(group))

    def _displacement(self, group: Expr) -> Expr:
        found = self._displace(self.members(group))
        self.displacements[found.largest] = found
        return found.largest
