"""This module lists all that a problem measures, with its atoms and its value in each state."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import Expr, in_order, variable
from parallel_ais.errors import InputError
from parallel_ais.outputs.checking.facts import abridged, counted, one_line, ranges
from parallel_ais.outputs.checking.subjects import Place, Subject, Understood
from parallel_ais.problems.language.formula import depends_on_position
from parallel_ais.problems.language.quotes import QUOTED
from parallel_ais.problems.states import margins_of

_BETWEEN_SIDES = re.compile(rf"{QUOTED}|(#[^\n]*|[<>\u2264\u2265]=?|[&|;]+|\b(?:and|or|not|in)\b)")
_UNITS = dict.fromkeys(("distance", "displacement", "rmsd"), "nm")
_UNITS |= dict.fromkeys(("angle", "dihedral"), "rad")
_MOST_COORDINATES, _MOST_ATOMS = 6, 4


@dataclass
class Measured:
    label: str
    unit: str
    atoms: str
    values: dict[str, float] = field(default_factory=dict)
    """The keys are the names of the states."""


class _Entry(NamedTuple):
    label: str
    expression: Expr
    """Its variables are the problem's coordinates."""
    unit: str = ""
    atoms: str = ""


def _sides(condition: str) -> Iterator[str]:
    """Yield the text between the comparisons. A piece that is no formula does no harm."""
    marked = _BETWEEN_SIDES.sub(lambda match: "\0" if match[1] else match[0], condition)
    for piece in map(str.strip, marked.split("\0")):
        while piece.startswith("(") and piece.count("(") > piece.count(")"):
            piece = piece[1:].strip()
        while piece.endswith(")") and piece.count(")") > piece.count("("):
            piece = piece[:-1].strip()
        if piece:
            yield piece


def _formulas(understood: Understood, subject: Subject) -> Iterator[tuple[str, Expr]]:
    """Yield the parameters, sides of conditions and features that depend on the position."""
    definition = understood.definition
    conditions = [state.get("condition") for state in understood.states.values()]
    sides = [side for text in conditions if isinstance(text, str) for side in _sides(text)]
    for text in dict.fromkeys([*definition.parameters, *sides, *definition.features.formulas]):
        with contextlib.suppress(InputError):
            if depends_on_position(expression := subject.problem.scope.formula(text, "")):
                yield text, expression


def _of_a_system(understood: Understood, subject: Subject) -> Iterator[_Entry]:
    problem = subject.problem
    if problem.dimension <= _MOST_COORDINATES:
        yield from (_Entry(name, variable(n)) for n, name in enumerate(problem.coordinates))
    for text, expression in _formulas(understood, subject):
        named = ""
        if particles := problem.particles:
            parts = (part for part in in_order([expression]) if part.op == "variable")
            touched = {part.value // particles.space for part in parts}
            named = f"particle{'s' * (len(touched) > 1)} {ranges(touched)}"
        yield _Entry(text, expression, atoms=named)


def _of_a_molecule(understood: Understood, subject: Subject) -> Iterator[_Entry]:
    from parallel_ais.assembly.molecules.vocabulary import Vocabulary, atoms_in, renumbered

    vocabulary, source = subject.problem.scope, subject.source
    assert isinstance(vocabulary, Vocabulary) and source is not None
    watched = np.array([int(name[1:]) - 1 for name in subject.problem.coordinates[::3]])

    def in_words(group: Sequence[int]) -> str:
        if len(group) <= _MOST_ATOMS:
            return ", ".join(map(source.selector.label, group))
        return f"{counted(len(group), 'atom')}: {abridged(map(source.selector.label, group), 2)}"

    formulas = [*vocabulary.named.items(), *_formulas(understood, subject)]
    margins = [expression for _, expression in formulas]
    for state in understood.states.values():  # a condition may be more than its sides
        margins += margins_of(vocabulary.condition(state["condition"], ""))
    measures = vocabulary.measures_in(margins)
    written = [(each.written or each.text, expression) for expression, each in measures.items()]
    for text, expression in formulas + written:
        if not np.isin(atoms_in([expression]), watched).all():
            continue  # nothing uses this parameter
        entry = _Entry(text, renumbered(expression, watched))
        if measure := measures.get(expression):
            groups = measure.groups or (measure.atoms,)
            kind = re.split(r"[ (]", measure.text)[0]
            atoms = "; ".join(in_words(group) for group in groups)
            entry = entry._replace(unit=_UNITS.get(kind, ""), atoms=atoms)
        yield entry


def _value(expression: Expr, place: Place) -> float:
    with np.errstate(all="ignore"):
        values = term_values(Term.single(expression, len(place.point)), place.point[:, None])
    return float(values[0, 0])


def measures_of(understood: Understood) -> list[Measured]:
    """List each measure once, under the first of its names."""
    rows: dict[str, Measured] = {}
    for subject in understood.subjects.values():
        entries = (_of_a_molecule if subject.source else _of_a_system)(understood, subject)
        seen: set[Expr] = set()
        for entry in entries:
            if entry.expression not in seen:
                seen.add(entry.expression)
                label = one_line(entry.label)
                row = rows.setdefault(entry.label, Measured(label, entry.unit, entry.atoms))
                own = (place for place in understood.places if place.subject is subject)
                row.values |= {place.name: _value(entry.expression, place) for place in own}
    return list(rows.values())
