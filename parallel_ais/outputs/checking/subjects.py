"""This module holds a problem as it was understood, with the points at which to show it."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from parallel_ais.arrays import Array
from parallel_ais.assembly.build import assemble
from parallel_ais.assembly.molecules.energies import TOTAL, energies_of
from parallel_ais.definition.definition import (
    Definition,
    MoleculeDefinition,
    SeveralDefinition,
    SystemDefinition,
)
from parallel_ais.definition.several import about_state
from parallel_ais.forces.engine import Frame
from parallel_ais.forces.isolation import on_its_own
from parallel_ais.loop.missing_start import find_start_for_b
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem

if TYPE_CHECKING:  # it imports OpenMM
    from parallel_ais.assembly.molecules.sources import Source


@dataclass(frozen=True)
class Subject:
    """This holds a problem between two states, and the definition that it was assembled from."""

    problem: Problem
    definition: Definition

    @property
    def source(self) -> "Source | None":
        """This is what was read from a molecule's files. Other problems have None."""
        return self.problem.scope.source if isinstance(self.problem, Molecule) else None


@dataclass(frozen=True)
class Place:
    """This is the structure or the start of one state. Its point has shape (d,)."""

    name: str
    subject: Subject
    point: Array
    frame: Frame | None
    """For a molecule, this holds all atoms, where `point` has only the watched ones."""

    def energies(self) -> dict[str, float]:
        """Return the total and any terms. The potential need not exist in an absorbing state."""
        problem = self.subject.problem
        if self.frame is not None:
            return energies_of(problem, self.frame)
        if self.point is problem.b.start and problem.b.absorbing:
            return {}
        return {TOTAL: float(problem.potential.field(self.point[:, None])[0][0])}


@dataclass(frozen=True)
class Understood:
    definition: Definition
    subjects: dict[str, Subject]
    """Each is under the name of the state that it leaves. With two states, only A has one."""
    places: list[Place]

    @property
    def first(self) -> Subject:
        return next(iter(self.subjects.values()))

    @property
    def states(self) -> dict[str, dict[str, Any]]:
        """These are the keys of each state, as they were given. A built-in may have none."""
        given: dict[str, dict[str, Any]] = self.definition.given("states") or {}
        return (
            given if isinstance(self.definition, SeveralDefinition) else {"A": {}, "B": {}} | given
        )


def _subject(definition: Definition, with_forces: bool) -> Subject:
    if isinstance(definition, SystemDefinition):
        find_start = find_start_for_b if with_forces else lambda problem: problem.a.start
        return Subject(assemble(definition, with_forces, find_start)[0], definition)
    assert isinstance(definition, MoleculeDefinition)
    if find_spec("openmm") is None:
        assemble(definition)  # its error says what to install
    from parallel_ais.assembly.molecules.builder import assemble_for_inspection

    with on_its_own():
        return Subject(assemble_for_inspection(definition, with_forces), definition)


def _place(name: str, subject: Subject, side: int) -> Place:
    start = (subject.problem.a, subject.problem.b)[side].start
    return Place(name, subject, start, subject.source.frames[side] if subject.source else None)


def understand(definition: Definition, with_forces: bool) -> Understood:
    """Without the forces, none of their code is imported or called."""
    if isinstance(definition, SeveralDefinition):
        subjects = {}
        for name in definition.sources:
            with about_state(name):
                subjects[name] = _subject(definition.from_state(name), with_forces)
        return Understood(definition, subjects, [_place(n, s, 0) for n, s in subjects.items()])
    return of_two_states(_subject(definition, with_forces))


def of_two_states(subject: Subject) -> Understood:
    definition, b = subject.definition, subject.definition.given("states.B") or {}
    has_b = "start" in b or "structure" in b or "condition" not in b
    places = [_place(name, subject, side) for side, name in enumerate("AB"[: 1 + has_b])]
    return Understood(definition, {"A": subject}, places)
