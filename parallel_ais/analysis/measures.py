"""This module evaluates the user's own variables, which are formulas, after the run."""

import math
import threading
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.scope import Scope
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term
from parallel_ais.compiler.graphs.expression import Expr, variable
from parallel_ais.definition.definition import Definition, MoleculeDefinition
from parallel_ais.errors import InputError
from parallel_ais.problems.language.formula import depends_on_position, names_in
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.readers.doubts import warn

Outputs = Mapping[str, Callable[[Array], Array]]
"""These are up to three further functions of x[d, n], such as q, by their names in formulas."""
_KEY = "The measure"
_POINTS_AT_ONCE = 4096
"""Formulas take this many points at once, since numpy keeps an array for each of their nodes."""
_ENERGIES_AT_ONCE = 1024
"""The potential takes this many points at once. A user's function may need much memory for each."""
_PARSING = threading.RLock()
"""A scope remembers what it has parsed, and threads may share a run."""


def potential_energy(problem: Problem, x: Array) -> Array:
    """Return the energies at the columns of x[d, n], with shape (n,)."""
    parts = np.split(x, range(_ENERGIES_AT_ONCE, x.shape[1], _ENERGIES_AT_ONCE), axis=1)
    return np.concatenate([problem.potential.field(part)[0] for part in parts])


class Measures:
    def __init__(self, problem: Problem, definition: Definition) -> None:
        self._problem, self._definition = problem, definition
        self._parsed: dict[tuple[str, ...], tuple[Expr, float]] = {}
        self._scope: Scope = problem.scope

    @cached_property
    def names(self) -> tuple[str, ...]:
        """These name a molecule's distances, angles and dihedrals, and the parameters that vary."""
        definition = self._definition
        if not isinstance(definition, MoleculeDefinition):
            return tuple(n for n in definition.parameters if n in self._problem.parameters)
        section = definition.molecule
        formulas = [name for name, value in definition.parameters.items() if isinstance(value, str)]
        named = [*section.dihedrals, *section.angles, *section.distances]
        return (*named, *filter(self._varies, formulas))

    @cached_property
    def plain(self) -> tuple[str, ...]:
        """These measures need no name from the user: the coordinates, or a molecule's dihedrals."""
        problem = self._problem
        if not isinstance(problem, Molecule):
            return () if problem.display else problem.coordinates
        quads = (problem.indices[list(quad)] + 1 for quad in problem.descriptors.quads)
        return tuple(f"dihedral{tuple(quad.tolist())}" for quad in quads)

    def _varies(self, name: str) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):
                return depends_on_position(self._expression(name, ())[0])
        except InputError:  # it names a group, or atoms that the run has not kept
            return False

    def _expression(self, formula: str, outputs: tuple[str, ...]) -> tuple[Expr, float]:
        """Return the formula over the coordinates and then the outputs, and its period or 0."""
        with _PARSING:
            if (key := (formula, *outputs)) not in self._parsed:
                parse = self._of_atoms if isinstance(self._problem, Molecule) else self._of_a_system
                self._parsed[key] = parse(formula, outputs)
            return self._parsed[key]

    def _of_a_system(self, formula: str, outputs: tuple[str, ...]) -> tuple[Expr, float]:
        d, periods = self._problem.dimension, self._problem.space.periods
        local = {name: variable(d + number) for number, name in enumerate(outputs)}
        found = self._scope.formula(formula, _KEY, local)
        is_a_coordinate = found.op == "variable" and found.value < d
        return found, float(periods[found.value]) if is_a_coordinate else 0.0

    def _of_atoms(self, formula: str, outputs: tuple[str, ...]) -> tuple[Expr, float]:
        """The outputs stand in as the coordinates of one more atom."""
        from parallel_ais.assembly.molecules.vocabulary import Vocabulary, atoms_in, renumbered

        molecule, scope = self._problem, self._scope
        assert isinstance(molecule, Molecule) and isinstance(scope, Vocabulary)
        extra = len(molecule.whole)
        local = {name: variable(3 * extra + number) for number, name in enumerate(outputs)}
        found, kept = scope.formula(formula, _KEY, local), np.append(molecule.indices, extra)
        for atom in np.setdiff1d(atoms_in([found]), kept).astype(int).tolist():
            raise InputError(
                f"'{formula}' needs {molecule.whole.label(atom)}, and the run has kept only its "
                "watched atoms. Start a run with that atom in molecule.atoms."
            )
        measures = scope.measures_in([found])
        rows = [each.atoms for each in measures.values() if len(each.atoms) > 1]
        if _may_miss_the_nearest_image(molecule, rows + scope.group_pairs_in([found])):
            warn(
                f"'{formula}' is measured between the images that are nearest to "
                f"{molecule.whole.label(int(molecule.watch.anchors[0]))}. It is right only while "
                "its atoms stay well within half a box of that one."
            )
        is_a_dihedral = found in measures and measures[found].text.startswith("dihedral")
        return renumbered(found, kept), 2 * math.pi * is_a_dihedral

    def _wanted(self, formula: str, outputs: Outputs) -> tuple[str, ...]:
        """Return the outputs that the formula uses. A name of the user's own hides an output's."""
        if not isinstance(formula, str):
            raise InputError(f"A measure is a formula or a name, given as text. Got {formula!r}.")
        used = names_in(formula)
        return tuple(name for name in outputs if name in used and name not in self._scope.names)

    def period(self, formula: str, outputs: Outputs) -> float:
        """Return the period of a periodic coordinate or a dihedral, and otherwise 0."""
        return self._expression(formula, self._wanted(formula, outputs))[1]

    def values(self, formula: str, x: Array, outputs: Outputs) -> Array:
        """Return the formula's values at the columns of x[d, n], with shape (n,)."""
        expression = self._expression(formula, wanted := self._wanted(formula, outputs))[0]
        if not x.shape[1]:
            return np.zeros(0)
        rows = np.vstack([x, *(outputs[name](x) for name in wanted)])
        term, starts = Term.single(expression, len(rows)), range(0, x.shape[1], _POINTS_AT_ONCE)
        parts = (np.ascontiguousarray(rows[:, n : n + _POINTS_AT_ONCE]) for n in starts)
        return np.concatenate([term_values(term, part)[0] for part in parts])

    def named(self, x: Array) -> dict[str, Array]:
        """Return every named measure at the columns of x[d, n]."""
        return {name: self.values(name, x, {}) for name in self.names}


def _may_miss_the_nearest_image(molecule: Molecule, rows: list[tuple[int, ...]]) -> bool:
    """Stored frames have no box: each molecule is at its image nearest to one central atom."""
    owner = molecule.whole.molecule_of
    centre = owner[molecule.watch.anchors[0]]
    owners = ({*owner[list(row)].tolist()} for row in rows)
    return bool(molecule.whole.periodic) and any(len(o) > 1 and centre not in o for o in owners)
