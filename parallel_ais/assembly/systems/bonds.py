"""Build the potentials of the lengths, angles and dihedrals of the bonds between particles."""

import itertools
from typing import Any

from parallel_ais.assembly.scope import Scope
from parallel_ais.assembly.systems.particle_systems import by_types
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import ZERO, in_order, parameter, substituted
from parallel_ais.definition.system import SystemSection
from parallel_ais.errors import InputError
from parallel_ais.problems import geometry
from parallel_ais.problems.language.formula import depends_on_position
from parallel_ais.problems.language.particles import MEASURES
from parallel_ais.problems.particles import Particles

Row = tuple[int, ...]
_MEASURED = {2: ("distance", "r"), 3: ("angle", "theta"), 4: ("dihedral", "phi")}
"""The number of particles in a row gives what is measured, and its name in the formula."""


def _angles(particles: Particles) -> list[Row]:
    return [
        (a, vertex, b)
        for vertex, partners in enumerate(particles.partners)
        for a, b in itertools.combinations(partners, 2)
    ]


def _dihedrals(particles: Particles) -> list[Row]:
    partners = particles.partners
    rows = ((a, b, c, d) for b, c in particles.bonds for a in partners[b] for d in partners[c])
    return [row for row in rows if len(set(row)) == 4]


def _terms(text: Any, key: str, rows: list[Row], scope: Scope) -> list[Term]:
    particles, size, stand_in = scope.particles, len(rows[0]), parameter(0)
    assert particles is not None
    kind, name = _MEASURED[size]
    if particles.space < size - 1:
        raise InputError(f"{key} needs system.space to be at least {size - 1}.")
    with scope.periodic(stand_in, is_an_angle=kind == "dihedral"):
        energy = scope.formula(text, key, {name: stand_in})
    if energy is ZERO and key.count(".") > 1:  # One pair of types may have no energy.
        return []
    if stand_in not in in_order([energy]) or depends_on_position(energy):
        raise InputError(f"{key} must depend on the {kind} {name}, and on no coordinate.")
    corners = [geometry.particle(index, particles.space) for index in range(size)]
    energy = substituted(energy, stand_in, MEASURES[kind](*corners, box=particles.box))
    return [Term.over(energy, geometry.coordinate_table(rows, particles.space))]


def bonded_terms(system: SystemSection, scope: Scope) -> list[Term]:
    if not (particles := scope.particles) or not particles.bonds:
        return []
    by_kind: dict[tuple[str, ...], list[Row]] = {}
    for bond in particles.bonds:
        by_kind.setdefault(tuple(sorted(particles.types[end] for end in bond)), []).append(bond)
    texts = by_types(system.bond_potential, "system.bond_potential", particles, list(by_kind))
    by_text: dict[str, list[Row]] = {}
    for kind, rows in by_kind.items():
        by_text.setdefault(texts[kind][1], []).extend(rows)
    given = {key: text for text, key in texts.values()}
    terms = [term for key, rows in by_text.items() for term in _terms(given[key], key, rows, scope)]
    for name, find, count in (("angle", _angles, "two"), ("dihedral", _dihedrals, "three")):
        if (text := getattr(system, key := f"{name}_potential")) is not None:
            if not (rows := find(particles)):
                raise InputError(f"system.{key} needs {count} bonds in a row, and there are none.")
            terms += _terms(text, f"system.{key}", rows, scope)
    return terms


def bonds_in_words(system: SystemSection, particles: Particles) -> str:
    counts = [
        ("bond", len(particles.bonds)),
        ("angle", len(_angles(particles)) * (system.angle_potential is not None)),
        ("dihedral", len(_dihedrals(particles)) * (system.dihedral_potential is not None)),
    ]
    text = ", ".join(f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts if count)
    return text + "; bonded pairs have no pair potential" * (system.pair_potential is not None)
