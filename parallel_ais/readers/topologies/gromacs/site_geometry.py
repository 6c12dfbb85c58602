"""Compute the parameters of virtual sites that `gmx pdb2gmx -vsite` leaves to grompp.

A site s hangs on the atom i, and j, k and l are i's other neighbours. Its parameters put it where
its bond and angles are at rest. The conventions are those of grompp.
"""

import math
from dataclasses import replace

from parallel_ais.readers.topologies.gromacs.force_field import Values
from parallel_ais.readers.topologies.gromacs.functions import (
    CONSTRAINTS,
    FUNCTIONS,
    RIGID_ANGLES,
    RIGID_BONDS,
    Term,
)
from parallel_ais.readers.topologies.gromacs.molecules import Molecule

_DUMMY_MASSES = ("MNH", "MCH3")
"""The types of the two masses that stand for a rotating NH2, NH3 or CH3 group begin so."""


class _AtRest:
    def __init__(self, molecule: Molecule) -> None:
        self._atoms = molecule.atoms
        self._values: dict[tuple[int, ...], float] = {}
        for term in sorted(molecule.terms, key=lambda term: term.kind, reverse=True):
            if term.kind in RIGID_BONDS | CONSTRAINTS | RIGID_ANGLES:
                self._values[term.atoms] = self._values[term.atoms[::-1]] = term.values[0]

    def length(self, one: int, other: int) -> float:
        return self._values[one, other]

    def angle(self, one: int, middle: int, other: int) -> float:
        return math.radians(self._values[one, middle, other])

    def _are_dummy_masses(self, *atoms: int) -> bool:
        return all(self._atoms[each].type.upper().startswith(_DUMMY_MASSES) for each in atoms)

    def _in_rotor(self, s: int, i: int, j: int, k: int) -> tuple[float, float, float]:
        """Give the site's height along the rotor's axis and its radius about it, each over that
        of the masses, and the area of the triangle that the masses make with i."""
        radius = self.length(j, k) / 2
        height = math.sqrt(self.length(i, j) ** 2 - radius**2)
        centre = max(j, k) + 1  # The group's own heavy atom follows its masses.
        along, across = self.length(i, centre), 0.0
        if s != centre:
            bond, angle = self.length(centre, s), self.angle(i, centre, s)
            along, across = along - bond * math.cos(angle), bond * math.sin(angle)
        return along / height, across / radius, height * radius

    def in_plane(self, s: int, i: int, j: int, k: int) -> Values:
        if not self._are_dummy_masses(j, k):
            raise KeyError(s)
        along, across, _ = self._in_rotor(s, i, j, k)
        return (along + across) / 2, (along - across) / 2

    def at_distance(self, s: int, i: int, j: int, k: int) -> Values:
        one, other = (self.length(i, n) * math.sin(self.angle(s, i, n)) for n in (j, k))
        return one / (one + other), -self.length(s, i)

    def at_angle(self, s: int, i: int, j: int, k: int) -> Values:
        return math.degrees(self.angle(s, i, j)), self.length(s, i)

    def out_of_plane(self, s: int, i: int, j: int, k: int) -> Values:
        # The site is a third of a turn from the hydrogen in the plane.
        if self._are_dummy_masses(j, k):
            along, across, area = self._in_rotor(s, i, j, k)
            height = across * self.length(j, k) / 2 * math.sin(2 * math.pi / 3)
            return (along - across / 2) / 2, (along + across / 2) / 2, height / (2 * area)
        bond, between = self.length(s, i), self.angle(j, i, k)
        on_j, on_k = (bond * math.cos(self.angle(s, i, n)) for n in (j, k))
        cosine, sine = math.cos(between), math.sin(between)
        a, b = (on_j - cosine * on_k) / sine**2, (on_k - cosine * on_j) / sine**2
        height = math.sqrt(bond**2 - a * on_j - b * on_k)
        to_j, to_k = self.length(i, j), self.length(i, k)
        return a / to_j, b / to_k, -height / (to_j * to_k * sine)

    def on_normal(self, s: int, i: int, *others: int) -> Values:
        first, second, third = (self.length(i, n) * math.cos(self.angle(s, i, n)) for n in others)
        return first / second, first / third, self.length(s, i)

    def filled(self, site: Term) -> Term:
        directive, number = site.kind
        kind = directive, abs(number)
        if site.values or not FUNCTIONS[kind].parameters:
            return site
        rules = {
            ("virtual_sites3", 1): self.in_plane,
            ("virtual_sites3", 2): self.at_distance,
            ("virtual_sites3", 3): self.at_angle,
            ("virtual_sites3", 4): self.out_of_plane,
            ("virtual_sites4", 2): self.on_normal,
        }
        try:
            values = list(rules[kind](*site.atoms))  # type: ignore[operator]
        except (KeyError, ValueError, ZeroDivisionError):
            raise site.line.error(
                f"The parameters of this line of [ {directive} ] do not follow from the bonds and "
                "angles around it. Give them on the line."
            ) from None
        if number < 0:
            values[0 if number == -3 else 2] *= -1
        return site._replace(kind=kind, values=tuple(values))


def with_site_parameters(molecule: Molecule) -> Molecule:
    if not molecule.sites:
        return molecule
    return replace(molecule, sites=list(map(_AtRest(molecule).filled, molecule.sites)))
