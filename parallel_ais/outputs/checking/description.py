"""This module lays out as text what was understood of a problem."""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import constants

from parallel_ais.assembly.molecules.energies import TOTAL
from parallel_ais.definition.definition import Definition
from parallel_ais.errors import ParallelAISError
from parallel_ais.outputs.checking.facts import Fact, further_facts, main_facts
from parallel_ais.outputs.checking.measures import Measured, measures_of
from parallel_ais.outputs.checking.subjects import Subject, Understood, of_two_states, understand
from parallel_ais.problems.problem import Problem

_MEASURES_IN_SHORT = 6
_IN_KJ_PER_MOL = {
    "kJ/mol": 1.0,
    "kcal/mol": constants.calorie,
    "eV": constants.e * constants.N_A / 1e3,
}
_WIDEST_LABEL = 56
"""A cell with more characters than this does not push the other rows' values aside."""


def table(rows: Iterable[Sequence[str]]) -> str:
    """The columns are aligned, and the last may be as long as it likes."""
    rows = list(rows)
    columns = zip(*rows, strict=True)
    widths = [
        max((len(c) for c in cells if len(c) <= _WIDEST_LABEL), default=0) for cells in columns
    ]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _value(value: float | None, unit: str) -> str:
    if value is None:
        return "-"
    if unit == "rad":
        return f"{value:.4f} = {np.degrees(value):.1f}*deg"
    if unit == "nm":  # or a displacement of 0 would show its rounding error
        value = round(value, 7)
    return f"{value + 0.0:.5g} {unit}".rstrip()


def measure_table(understood: Understood, measures: Sequence[Measured]) -> str:
    names = [place.name for place in understood.places]
    last = "atoms" if understood.first.source else ""
    rows = [[m.label, *(_value(m.values.get(n), m.unit) for n in names), m.atoms] for m in measures]
    return table([["measure", *(f"in {name}" for name in names), last], *rows]) if rows else ""


def energy_table(understood: Understood, energies: Mapping[str, Mapping[str, float]]) -> str:
    """`energies` holds the terms of each state's energy, in kJ/mol or in the problem's own unit."""

    def row(label: str, term: str, unit: float) -> list[str]:
        found = (each.get(term, 0.0) if each else None for each in energies.values())
        return [label, *("-" if value is None else f"{value / unit:.9g}" for value in found)]

    problem = understood.first.problem
    if not any(energies.values()):
        return ""
    units = _IN_KJ_PER_MOL if understood.first.source else {problem.units.get("energy", "V"): 1.0}
    rows = [row(name, TOTAL, unit) for name, unit in (units | {"kT": 1 / problem.beta}).items()]
    terms = dict.fromkeys(term for each in energies.values() for term in each if term != TOTAL)
    rows += [row(f"{term}, kJ/mol", term, 1.0) for term in terms if len(terms) > 1]
    return table([["energy", *(f"in {name}" for name in energies)], *rows])


def _heading(understood: Understood, facts: Sequence[Fact]) -> str:
    name = "The molecule" if understood.first.source else understood.first.problem.name
    return f"{name}, as it was understood:\n{table(facts)}"


def long_heading(understood: Understood) -> str:
    notes = [f"  note: {note}" for note in understood.first.problem.notes]
    facts = [*main_facts(understood.first), *further_facts(understood)]
    return "\n".join([_heading(understood, facts), *notes])


def short_form(definition: Definition, problem: Problem | None = None) -> str:
    """Describe the problem briefly without calling its forces, and assemble it unless it is given.
    The text is empty for a faulty problem, whose faults the run itself reports."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if problem is None:
                understood = understand(definition, with_forces=False)
            else:
                understood = of_two_states(Subject(problem, definition))
            measures = measures_of(understood)[:_MEASURES_IN_SHORT]
    except ParallelAISError:
        return ""
    heading = _heading(understood, main_facts(understood.first))
    return f"{heading}\n{measure_table(understood, measures)}".rstrip()
