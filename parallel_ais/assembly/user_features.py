"""Build the [features], which the network sees in place of the coordinates."""

import itertools
from collections.abc import Iterator
from typing import Any

from parallel_ais.arrays import Array
from parallel_ais.assembly.potentials import python_function
from parallel_ais.assembly.scope import Scope
from parallel_ais.assembly.torch_functions import batch_function, check_batch
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.definition.system import FeaturesSection, SystemSection
from parallel_ais.errors import InputError
from parallel_ais.problems import geometry
from parallel_ais.problems.features import coordinate_features
from parallel_ais.problems.language.size import refuse_too_much_text
from parallel_ais.problems.problem import Features
from parallel_ais.problems.space import Space

MOST_FEATURES = 16384


def refuse_too_many(section: FeaturesSection) -> None:
    pairs = [] if section.distances == "all" else section.distances
    count = len(section.formulas) + len(pairs) + len(section.angles) + 2 * len(section.dihedrals)
    if count > MOST_FEATURES:
        raise InputError(
            f"[features] lists {count:,} features; the limit is {MOST_FEATURES:,}. Keep those that "
            "may matter to the transition: a few dozen are usually enough."
        )
    refuse_too_much_text(section.formulas, "features")


def build_features(
    section: FeaturesSection, system: SystemSection, scope: Scope, space: Space, starts: Array
) -> Features:
    """Features replace the coordinates, unless `coordinates = true` keeps those too."""
    refuse_too_many(section)
    terms: list[Term] = []
    names: list[str] = []
    for text in section.formulas:
        terms.append(Term.single(scope.smoothed(scope.feature(text)), len(starts)))
        names.append(text)
    for term, labels in _geometric(section, system, scope.particles.box if scope.particles else ()):
        terms.append(term)
        names += labels
    chosen = bool(terms) or section.function is not None
    if section.coordinates is False and not chosen:
        raise InputError("features.coordinates is false, and there is no other feature.")
    if section.coordinates or not chosen:
        plain = coordinate_features(scope.coordinates, space)
        terms, names = [*plain.terms, *terms], [*plain.names, *names]
    features = Features(tuple(terms), tuple(names), chosen=section != FeaturesSection())
    return with_function(features, section.function, starts)


def with_function(features: Features, given: Any, starts: Array) -> Features:
    if given is None:
        return features
    key = "features.function"
    function = batch_function(python_function(given, key), key, starts)
    count = check_batch(function, key, starts, scalar=False, slope=True)
    names = (*features.names, *(f"function[{index}]" for index in range(count)))
    return Features(features.terms, names, lambda x: function(x).reshape(-1, count))


def _rows(rows: list[list[int]], width: int, particles: int | None, key: str) -> list[list[int]]:
    if not particles:
        raise InputError(f"features.{key} needs system.particles.")
    for row in rows:
        if len(row) != width or len({n for n in row if 1 <= n <= particles}) != width:
            raise InputError(
                f"features.{key}: {row} is not {width} different particle numbers from 1 to "
                f"{particles}."
            )
    return [[number - 1 for number in row] for row in rows]


def _geometric(
    section: FeaturesSection, system: SystemSection, box: geometry.Box
) -> Iterator[tuple[Term, list[str]]]:
    space, count = system.space, system.particles or 2
    a, b, c, d = (geometry.particle(index, space) for index in range(4))
    pairs = section.distances
    if pairs == "all":
        if not 1 <= count * (count - 1) // 2 <= MOST_FEATURES:
            raise InputError(f'features.distances = "all" must give 1 to {MOST_FEATURES} pairs.')
        pairs = [list(pair) for pair in itertools.combinations(range(1, count + 1), 2)]
    groups = [
        ("distances", pairs, 2, {"distance": geometry.distance(a, b, box=box)}),
        ("angles", section.angles, 3, {"cos angle": geometry.angle_cosine(a, b, c, box=box)}),
    ]
    if section.dihedrals:
        if space != 3:
            raise InputError("features.dihedrals needs system.space = 3.")
        cosine, sine = geometry.dihedral_cosine_sine(a, b, c, d, box=box)
        measures = {"cos dihedral": cosine, "sin dihedral": sine}
        groups.append(("dihedrals", section.dihedrals, 4, measures))
    for key, rows, width, measures in groups:
        if rows:
            table = geometry.coordinate_table(_rows(rows, width, system.particles, key), space)
            for label, expression in measures.items():
                yield Term.over(expression, table), [f"{label}{tuple(row)}" for row in rows]
