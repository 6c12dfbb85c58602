"""Choose which atoms of a molecule are watched, and what the network sees of them."""

import itertools
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.selections import Selector
from parallel_ais.assembly.molecules.vocabulary import Measure, Vocabulary, atoms_in, renumbered
from parallel_ais.assembly.user_features import MOST_FEATURES, refuse_too_many, with_function
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import Expr
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.definition.system import LARGEST_DIMENSION, FeaturesSection
from parallel_ais.errors import InputError, under_key
from parallel_ais.problems import geometry
from parallel_ais.problems.features import coordinate_features
from parallel_ais.problems.language.particles import as_features
from parallel_ais.problems.molecules.atoms import Atoms, bonds_of
from parallel_ais.problems.molecules.descriptors import Descriptors, Row
from parallel_ais.problems.molecules.watching import watched_by_default
from parallel_ais.problems.problem import Features
from parallel_ais.problems.space import Space
from parallel_ais.readers.doubts import warn


@dataclass(frozen=True)
class Wishes:
    """This holds what the user's formulas measure, over the whole system's coordinates."""

    named: list[tuple[Expr, Measure]]
    """These measures come from [molecule] and [features], with the user's names as their texts."""
    in_conditions: dict[Expr, Measure]
    formulas: list[tuple[Expr, str]]
    rows: list[Row]
    """Each row has the atoms of one distance, angle or dihedral in any of the formulas."""
    group_pairs: list[Row]
    touched: list[int]
    uses_place: bool

    @classmethod
    def of(cls, vocabulary: Vocabulary, asked: FeaturesSection, margins: list[Expr]) -> "Wishes":
        refuse_too_many(asked)
        entries = list(vocabulary.named.items())
        for table in ("distances", "angles", "dihedrals"):
            rows = getattr(asked, table)
            for text in (f"{table[:-1]}{tuple(row)}" for row in rows) if rows != "all" else ():
                entries.append((text, vocabulary.formula(text, f"features.{table}")))
        named = [(e, vocabulary.measures_in([e])[e]._replace(text=name)) for name, e in entries]
        formulas = [(vocabulary.feature(text), text) for text in asked.formulas]
        used = [*margins, *(expression for expression, _ in [*named, *formulas])]
        found = [measure.atoms for measure in vocabulary.measures_in(used).values()]
        uses_place = any(len(row) == 1 for row in found) or bool(vocabulary.displacements_in(used))
        in_conditions = {
            vocabulary.smoothed(expression): measure
            for expression, measure in vocabulary.measures_in(margins).items()
        }
        return cls(
            named, in_conditions, [(vocabulary.smoothed(e), text) for e, text in formulas],
            [row for row in found if row], vocabulary.group_pairs_in(used), atoms_in(used),
            uses_place,
        )  # fmt: skip


def choose_atoms(
    selector: Selector, section: MoleculeSection, wishes: Wishes, watch_all: bool
) -> tuple[Array, Array]:
    """Return the indices of the watched atoms, and of those that the default features draw on."""
    atoms, named = selector.atoms, sorted({atom for row in wishes.rows for atom in row})
    for site in (atom for atom in wishes.touched if atoms.virtual[atom]):
        raise InputError(
            f"{atoms.label(site)} is a virtual site, which has no dynamics of its own. Measure "
            "from a real atom, and keep virtual sites out of selections."
        )
    if section.atoms is None:
        among = np.arange(len(atoms)) if watch_all else watched_by_default(atoms, named)
    else:
        with under_key("molecule.atoms"):
            among = np.array(selector.all_of(section.atoms), np.int64)
    among = np.union1d(among[~atoms.virtual[among]], np.array(named, np.int64))
    watched = np.arange(len(atoms)) if watch_all else np.union1d(among, wishes.touched)
    if 3 * len(watched) > LARGEST_DIMENSION:
        raise InputError(
            f"The states, features and molecule.atoms touch {len(watched)} atoms, and the limit is "
            f"{LARGEST_DIMENSION // 3}. Select fewer."
        )
    return watched, among


def choose_descriptors(
    atoms: Atoms, watched: Array, among: Array, wishes: Wishes, listed_only: bool
) -> tuple[Descriptors, list[tuple[Expr, str]]]:
    """Return the distances and dihedrals, and the features that are neither.

    With `listed_only` they follow from the topology's own bonds and leave out the conditions, as
    stored runs without an engine expect."""
    named = list(wishes.named)
    if listed_only:
        rows = [(measure.atoms, measure.text) for _, measure in named]
        found = Descriptors.of(atoms, bonds_of(atoms.topology), among, watched, rows)
        if len(Descriptors.of(atoms, atoms.bonds, among, watched, rows).quads) > len(found.quads):
            warn(
                "The structure file does not list all bonds, so some dihedrals are missing from "
                "the features and the first paths. Add CONECT records, or name molecule.dihedrals."
            )
    if not listed_only or not found.names:
        for expression, measure in wishes.in_conditions.items():
            known = {row for _, each in named for row in (each.atoms, each.atoms[::-1]) if row}
            if measure.atoms not in known or len(measure.atoms) == 1:
                unnamed = measure._replace(text="") if len(measure.atoms) in (2, 4) else measure
                named.append((expression, unnamed))
        rows = [(measure.atoms, measure.text) for _, measure in named]
        found = Descriptors.of(atoms, atoms.bonds, among, watched, rows)
    others = []
    for expression, (row, text, *_) in named:
        if len(row) == 3:
            others.append((geometry.angle_cosine(*map(geometry.particle, row)), f"cos {text}"))
        elif len(row) < 2:
            others += as_features(expression, text)
    return found, others + wishes.formulas


def build_features(
    descriptors: Descriptors, others: list[tuple[Expr, str]], asked: FeaturesSection,
    watched: Array, coordinates: tuple[str, ...], starts: Array,
) -> Features:  # fmt: skip
    """The user's [features] are added to the descriptors."""
    first, d = descriptors.features(), len(coordinates)
    terms = [*first.terms, *(Term.single(renumbered(each, watched), d) for each, _ in others)]
    names = [*first.names, *(text for _, text in others)]
    if asked.distances == "all":
        if not 1 <= len(watched) * (len(watched) - 1) // 2 <= MOST_FEATURES:
            raise InputError(f'features.distances = "all" must give 1 to {MOST_FEATURES} pairs.')
        pairs = list(itertools.combinations(range(len(watched)), 2))
        distance = geometry.distance(geometry.particle(0), geometry.particle(1))
        terms.append(Term.over(distance, geometry.coordinate_table(pairs)))
        names += [f"distance({watched[i] + 1}, {watched[j] + 1})" for i, j in pairs]
    if asked.coordinates:
        plain = coordinate_features(coordinates, Space.unbounded(d))
        terms, names = [*terms, *plain.terms], [*names, *plain.names]
    return with_function(Features(tuple(terms), tuple(names)), asked.function, starts)
