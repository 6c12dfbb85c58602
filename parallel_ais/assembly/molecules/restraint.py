"""The formula in molecule.restraint is added to the energy, whatever gives the other forces.

It is read as a function of single coordinates and of measures, such as distances. Each measure has
a variable that stands in for it, so OpenMM can be given the measures in its own terms.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.molecules.references import MolecularStructures
from parallel_ais.assembly.molecules.sources import Source
from parallel_ais.assembly.molecules.vocabulary import (
    GROUPS_AMONG,
    Vocabulary,
    atoms_in,
    renumbered,
)
from parallel_ais.compiler.backends.numpy_backend import term_values
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.field import Field
from parallel_ais.compiler.graphs.expression import (
    ZERO,
    Expr,
    in_order,
    node,
    static,
    variable,
    with_leaves,
)
from parallel_ais.definition.molecule import MoleculeSection
from parallel_ais.errors import InputError
from parallel_ais.forces.contract import Forces
from parallel_ais.problems import geometry
from parallel_ais.problems.language.functions import Function
from parallel_ais.problems.language.particles import MEASURES
from parallel_ais.problems.language.whole_groups import Layout
from parallel_ais.problems.molecules.descriptors import Row
from parallel_ais.problems.tabulated import Grid, interpolated

KEY = "molecule.restraint"
_MEASURED = (*MEASURES, "rmsd", "steinhardt", "displacement")
"""These functions get stand-ins. The other functions of groups are made of distances."""
_MOST_SCANNED, _NODES, _ZOOMS = 16, 1001, 4
_REACH, _NEAREST = 2.0, 1e-3
"""A length is tried up to _REACH from its value in A, and down to _NEAREST. Both are in nm."""
_LARGEST_JUMP = 0.02
"""A restraint may jump by so many kT, as a potential may."""
_FAR_AWAY, _BOTTOMLESS = 1e6, 100.0
"""A restraint pulls without end if a shift by so many nm lowers it by so many kT."""


class Part(NamedTuple):
    """A part is one measure in the restraint, or one coordinate."""

    kind: str
    """The kind is a function's name, or "x", "y" or "z"."""
    groups: tuple[Row, ...]
    expression: Expr
    """This gives the part's value from the coordinates of the whole system."""

    @property
    def is_absolute(self) -> bool:
        """Return whether the part changes as the whole system turns or moves."""
        return self.kind in ("x", "y", "z", "displacement")

    def __str__(self) -> str:
        if self.kind in ("x", "y", "z"):
            return f"{self.kind}{self.groups[0][0] + 1}"
        names = (str(group[0] + 1) if len(group) == 1 else "..." for group in self.groups)
        return f"{self.kind}({', '.join(names)})"


class _WithStandIns(Vocabulary):
    def __init__(
        self,
        section: MoleculeSection,
        parameters: Mapping[str, Any],
        source: Source,
        layout: Layout,
    ) -> None:
        self.parts: dict[Expr, Part] = {}
        self._stand_ins: dict[Expr, Expr] = {}
        self._layout = layout
        super().__init__(source.selector, section, parameters, source)

    def _stand_in(self, part: Part) -> Expr:
        new = variable(self._layout.places.size + len(self.parts))
        self.parts[own := self._stand_ins.setdefault(part.expression, new)] = part
        self._periodic[own] = [-math.pi, math.pi] if part.kind == "dihedral" else None
        return own

    def _of_atoms(self, kind: str, atoms: Sequence[int]) -> Expr:
        """Measure with each atom imaged nearest to the one before, unless all share a molecule."""
        points, lattice = [geometry.particle(atom) for atom in atoms], self._layout.lattice
        if lattice and len(set(self._layout.molecule_of[list(atoms)])) > 1:
            gaps = [
                lattice.nearest_image(geometry.minus(b, a)) for a, b in itertools.pairwise(points)
            ]
            for number, gap in enumerate(gaps):
                points[number + 1] = [x + step for x, step in zip(points[number], gap, strict=True)]
        groups = tuple((atom,) for atom in atoms)
        return self._stand_in(Part(kind, groups, MEASURES[kind](*points, box=())))

    def _adapt_functions(self) -> None:
        self._groups.square_of = lambda pair: self._of_atoms("distance", pair) ** 2
        self.tables.interpolate = _table_as_one_node
        self.functions |= {name: self._adapted(name, self.functions[name]) for name in _MEASURED}

    def _adapted(self, name: str, function: Function) -> Function:
        def build(*arguments: Expr) -> Expr:
            found = function.build(*arguments)
            groups = tuple(tuple(self._groups.members(a)) for a in arguments[GROUPS_AMONG[name]])
            if name in MEASURES and all(each.op == "const" for each in arguments):
                return self._of_atoms(name, [atom for (atom,) in groups])
            return self._stand_in(Part(name, groups, found))

        return replace(function, build=build)


def _table_as_one_node(grid: Grid, arguments: Sequence[Expr]) -> Expr:
    if all(each.op == "const" for each in arguments):
        return interpolated(grid, arguments)
    return node("table", static(grid), *arguments)


def _with_tables_written_out(formula: Expr) -> Expr:
    copies: dict[Expr, Expr] = {}
    for each in (each for each in in_order([formula]) if each.args):
        first, *others = args = [copies.get(arg, arg) for arg in each.args]
        if each.op == "table" and np.isnan(first.value.values).any():
            raise InputError(
                f"{KEY} reads a table that lacks values, and an integrator would pass through "
                "such a wall. Fill them in."
            )
        is_table = each.op == "table"
        copies[each] = interpolated(first.value, others) if is_table else node(each.op, *args)
    return copies.get(formula, formula)


def _values(expression: Expr, x: Array) -> Array:
    return term_values(Term.single(expression, len(x)), x)[0]


@dataclass(frozen=True)
class Restraint:
    outer: Expr
    """In this formula, variable(i) stands for parts[i], and a table is one node with its grid."""
    parts: tuple[Part, ...]
    layout: Layout
    tables: tuple[str, ...]
    """These texts say what was understood of each table that the restraint reads."""

    @cached_property
    def of_parts(self) -> Expr:
        """Return `outer` with its tables written out, so that it can be evaluated."""
        return _with_tables_written_out(self.outer)

    @cached_property
    def expression(self) -> Expr:
        """Return the restraint's energy as a formula over the coordinates of the whole system."""
        parts = self.parts
        return with_leaves(
            self.of_parts,
            lambda leaf: parts[leaf.value].expression if leaf.op == "variable" else leaf,
        )

    @cached_property
    def atoms(self) -> Array:
        return np.array(atoms_in([self.expression]))

    @cached_property
    def field(self) -> Field:
        """Compile the restraint as a field over the coordinates of its own atoms."""
        d = 3 * len(self.atoms)
        return compile_sum([Term.single(renumbered(self.expression, self.atoms), d)], d)

    def energy(self, positions: Array) -> float:
        return float(_values(self.expression, positions.reshape(-1, 1))[0])

    def facts(self) -> Iterator[tuple[str, str]]:
        count, energy = len(self.atoms), self.energy(self.layout.places)
        yield "its energy", f"{energy:.6g} kJ/mol in A, from {count} atom{'s' * (count > 1)}"
        yield from (("table", text) for text in self.tables)

    def added_to(self, others: Forces) -> Forces:
        def both(positions: Array, cells: Array | None) -> tuple[Array, Array]:
            energies, forces = others(positions, cells)
            more, slopes = self.field(positions[:, self.atoms].reshape(len(positions), -1).T)
            forces = np.array(forces)
            forces[:, self.atoms] -= slopes.T.reshape(len(positions), -1, 3)
            return energies + more, forces

        return both


def _range_of(part: Part, value: float) -> tuple[float, float]:
    if part.kind in ("angle", "dihedral"):
        return (-math.pi if part.kind == "dihedral" else 0.0), math.pi
    if part.kind == "steinhardt":
        return 0.0, 1.0
    return (value - _REACH if part.kind in "xyz" else _NEAREST), value + _REACH


def _largest_step(along: Callable[[Array], Array], low: float, high: float) -> tuple[float, float]:
    """Return the largest step's size and place. Zooming in shrinks a slope's step, but no jump."""
    for _ in range(_ZOOMS):
        steps = np.diff(along(places := np.linspace(low, high, _NODES)))
        beside = np.pad(steps, 1, "reflect")
        piece = int(np.minimum(np.abs(steps - beside[2:]), np.abs(steps - beside[:-2])).argmax())
        low, high = places[piece : piece + 2]
    return float(abs(steps[piece])), low


def _check_along_each_part(restraint: Restraint, kT: float) -> None:
    """An integrator feels only forces, and would pass through a jump or a wall unawares."""
    start = restraint.layout.places.reshape(-1, 1)
    in_a = np.array([_values(part.expression, start)[0] for part in restraint.parts])
    for number, part in enumerate(restraint.parts[:_MOST_SCANNED]):

        def along(values: Array, number: int = number) -> Array:
            x = np.repeat(in_a[:, None], len(values), axis=1)
            x[number] = values
            return _values(restraint.of_parts, x)

        low, high = _range_of(part, in_a[number])
        energies = along(places := np.linspace(low, high, _NODES))
        for place in sorted(places[~np.isfinite(energies)], key=lambda x: abs(x - in_a[number])):
            raise InputError(
                f"{KEY} is not finite at {part} = {place:.4g}. It must be defined everywhere. A "
                "table ends with its grid, so write table('file', clip(x, low, high)), and add a "
                "wall such as k*max(x - high, 0)^2."
            )
        if part.kind == "dihedral" and abs(energies[0] - energies[-1]) > _LARGEST_JUMP * kT:
            raise InputError(
                f"{KEY} jumps where {part} wraps around. Write it with cos(angle - centre), or "
                "with wrap(angle - centre)^2."
            )
        size, place = _largest_step(along, low, high)
        if size > _LARGEST_JUMP * kT + 1e-9 * np.abs(energies).max():
            raise InputError(
                f"{KEY} jumps by {size:.3g} kJ/mol at {part} = {place:.4g}, which its forces "
                "cannot show. Make it continuous."
            )


def _refuse_a_net_force(restraint: Restraint, kT: float) -> None:
    if not any(part.is_absolute for part in restraint.parts):
        return
    places = restraint.layout.places
    for shift in (*np.eye(3), *-np.eye(3)):
        fall = restraint.energy(places) - restraint.energy(places + _FAR_AWAY * shift)
        if fall > _BOTTOMLESS * kT:
            raise InputError(
                f"{KEY} pulls the whole system along {'xyz'[np.abs(shift).argmax()]} without end, "
                "so there is no equilibrium. Pull two atoms apart, as in -f*distance(1, 2) or "
                "-f*(z2 - z1), or hold some with molecule.fixed."
            )


def read_restraint(
    section: MoleculeSection, parameters: Mapping[str, Any], source: Source
) -> Restraint | None:
    if section.restraint is None:
        return None
    if section.source() == "engine":
        raise InputError(
            f"Your molecule.engine integrates by itself, so it cannot be given {KEY}. Add the "
            "force there, or give only the forces, as molecule.forces."
        )
    in_its_box = replace(source, system=None)  # Under a barostat, OpenMM chooses the images.
    layout = MolecularStructures(in_its_box).layout()
    vocabulary = _WithStandIns(section, parameters, in_its_box, layout)
    formula = vocabulary.formula(section.restraint, KEY)
    if not (used := [each for each in in_order([formula]) if each.op == "variable"]):
        if formula is not ZERO:
            raise InputError(f"{KEY} depends on no atom. Write it as in -f*distance(1, 2).")
        return None  # A sweep over its strength may well begin at 0.
    parts = tuple(
        vocabulary.parts.get(each) or Part("xyz"[each.value % 3], ((each.value // 3,),), each)
        for each in used
    )
    numbers = {each: variable(number) for number, each in enumerate(used)}
    outer = with_leaves(formula, lambda leaf: numbers.get(leaf, leaf))
    restraint = Restraint(outer, parts, layout, tuple(vocabulary.tables.descriptions.values()))
    if not math.isfinite(restraint.energy(layout.places)):
        raise InputError(f"{KEY} is not finite at A's structure. Lengths in it are in nm.")
    _check_along_each_part(restraint, 1 / vocabulary.beta)
    if not source.atoms.immobile.any():
        _refuse_a_net_force(restraint, 1 / vocabulary.beta)
    return restraint
