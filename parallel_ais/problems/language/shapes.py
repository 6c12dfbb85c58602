"""Formulas call these functions of a group's centre and shape."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import Expr
from parallel_ais.problems import geometry
from parallel_ais.problems.language import steinhardt as bond_order
from parallel_ais.problems.language.functions import Function
from parallel_ais.problems.language.groups import Groups
from parallel_ais.problems.language.particles import MEASURES, particle_functions
from parallel_ais.problems.language.rmsd import rmsd
from parallel_ais.problems.language.whole_groups import Layout, WholeGroup, centres_in_a_row


class Structures(Protocol):
    """It gives the atoms' places, and is asked only once a formula needs them."""

    def layout(self) -> Layout: ...

    def reference(self, path: str, members: Array) -> tuple[Array, Array]:
        """Return the members' places in a file, and the vectors after which it repeats."""


class Shapes:
    def __init__(self, groups: Groups, structures: Structures) -> None:
        self._groups, self._structures = groups, structures
        self.links: dict[Expr, list[tuple[int, int]]] = {}
        """In a box that changes, formulas cannot choose images. For each expression, these are the
        pairs of atoms that the coordinates should hold at their nearest."""

    @cached_property
    def _layout(self) -> Layout:
        return self._structures.layout()

    def functions(self) -> dict[str, Function]:
        particles = self._groups.particles
        found = {
            name: replace(function, build=self._of_centres(name, function.build))
            for name, function in particle_functions(
                particles.count, particles.space, particles.box
            ).items()
        }
        found["rmsd"] = Function(self._rmsd, 1, 2)
        return found | (
            {"steinhardt": Function(self._steinhardt, 3, 3)} if particles.space > 1 else {}
        )

    def _real(self, group: Expr) -> list[int]:
        """Return the group's members, without virtual sites."""
        members = [atom for atom in self._groups.members(group) if self._layout.masses[atom] > 0]
        if not members:
            raise ValueError("needs a group with a real atom, and this one has only virtual sites")
        return members

    def _linked(self, found: Expr, groups: list[WholeGroup]) -> Expr:
        if self._layout.box_changes:
            centres = [group.central_atom for group in groups]
            links = list(itertools.pairwise(centres))
            for centre, group in zip(centres, groups, strict=True):
                links += [
                    (centre, atom) for atom in sorted(set(group.members[group.leaders].tolist()))
                ]
            self.links[found] = [(i, j) for i, j in links if i != j]
        return found

    def _of_centres(self, name: str, of_particles: Callable[..., Expr]) -> Callable[..., Expr]:
        def build(*arguments: Expr) -> Expr:
            if all(each.op == "const" for each in arguments):
                return of_particles(*arguments)
            members = [self._real(each) for each in arguments]
            if len(set(map(tuple, members))) < len(members):
                raise ValueError(f"takes {len(members)} different particles or groups")
            groups = [WholeGroup(self._layout, each) for each in members]
            points: list[geometry.Vector] = [*centres_in_a_row(groups)]
            return self._linked(MEASURES[name](*points, box=()), groups)

        return build

    def _rmsd(self, members: Expr, file: Expr | None = None) -> Expr:
        group = WholeGroup(self._layout, self._real(members))
        reference = group.places
        if file is not None:
            if (path := self._groups.files.get(file)) is None:
                raise ValueError("takes the name of a file in quotes, as in rmsd(all, 'a.pdb')")
            reference = group.gathered(*self._structures.reference(path, group.members), path)
        return self._linked(rmsd(group, reference), [group])

    def _steinhardt(self, order: Expr, group: Expr, radius: Expr) -> Expr:
        if order.op != "const" or order.value not in range(2, bond_order.HIGHEST_ORDER + 1, 2):
            raise ValueError(
                f"takes l first, an even number from 2 to {bond_order.HIGHEST_ORDER}, as in "
                "steinhardt(6, all, r0). For an odd l, the two ends of each bond cancel"
            )
        if radius.op != "const" or not radius.value > 0:
            raise ValueError("takes the bonds' length r0 last, a positive constant")
        if self._layout.box_changes:
            raise ValueError(
                "needs a fixed box for the bonds across its faces, and a barostat scales it. "
                "Remove the barostat, and run at the mean volume"
            )
        return bond_order.steinhardt(
            self._layout, int(order.value), self._real(group), radius.value
        )
