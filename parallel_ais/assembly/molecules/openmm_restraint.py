"""Turn a restraint into one of OpenMM's forces, so that it runs on any platform at full speed."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import openmm

from parallel_ais.assembly.molecules.restraint import KEY, Part, Restraint
from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.graphs.expression import Expr, in_order, variable
from parallel_ais.errors import InputError
from parallel_ais.forces.engine import Frame
from parallel_ais.forces.openmm_contexts import new_context
from parallel_ais.problems.language.rmsd import Fit
from parallel_ais.problems.language.whole_groups import Layout, members_in
from parallel_ais.problems.tabulated import Grid, interpolated

_SPELLINGS = {
    "add": "{0}+{1}", "sub": "{0}-{1}", "mul": "{0}*{1}", "div": "{0}/{1}", "pow": "{0}^{1}",
    "where": "select(step({1}-{0}),{3},{2})", "reciprocal": "select(step(-{0}),0,1/{0})",
    "atan2": "atan2({0},{1})",
}  # fmt: skip
_FINER, _MOST_UNEVEN, _OVERLAP = (16, 4, 2), 4, 6
"""OpenMM's spline is _FINER times finer than a table of 1, 2 or 3 axes, and up to _MOST_UNEVEN
times more for uneven nodes. Its free ends die away over _OVERLAP nodes beyond a period's ends."""
_MOST_NODES, _MOST_VARIABLES = 20_000, 32
"""A formula may have so many nodes, since OpenMM writes every definition out in full. The second
number is OpenMM's limit on the variables of a CustomCVForce."""
_SHAKE, _TOLERANCE = 0.005, 1e-5
"""The atoms are shaken by so many nm, since a restraint often has no force at the structure itself.
OpenMM's energy must then match ours to this relative tolerance."""
_SPLINE_TOLERANCE = 0.02
"""With a table, the two energies may differ by so many kJ/mol, about a hundredth of kT."""


def _as_a_spline(grid: Grid, arguments: Sequence[str]) -> tuple[Any, str]:
    """Return an OpenMM spline through finer samples of ours, and its arguments kept within range.

    Written out cell by cell, a table would take OpenMM half a minute to differentiate."""
    axes, texts, finer = [], [], _FINER[len(arguments) - 1]
    for text, nodes, period in zip(arguments, grid.axes, grid.periods, strict=True):
        low, span = float(nodes[0]), period or float(np.ptp(nodes))
        count = min(round(span / np.diff(nodes).min()), _MOST_UNEVEN * len(nodes)) * finer
        beyond = _OVERLAP * bool(period)
        axes.append(low + span * np.arange(-beyond, count + beyond + 1) / count)
        wrapped = f"{text}-{period!r}*floor(({text}-({low!r}))/{period!r})"
        texts.append(wrapped if period else f"min(max({text},{low!r}),{float(axes[-1][-1])!r})")
    points = np.array([each.ravel("F") for each in np.meshgrid(*axes, indexing="ij")])
    ours = interpolated(grid, [variable(axis) for axis in range(len(axes))])
    values = compile_sum([Term.single(ours, len(axes))], len(axes), optimise=False)(points)[0]
    sizes = [len(each) for each in axes] if axes[1:] else []
    ends = [float(end) for each in axes for end in each[[0, -1]]]
    function = getattr(openmm, f"Continuous{len(axes)}DFunction")(*sizes, values.tolist(), *ends)
    return function, ",".join(texts)


def _spelt(outer: Expr, variables: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """Return the formula in OpenMM's language, and the tabulated functions that it calls."""
    names, sizes, definitions, functions = dict[Expr, str](), dict[Expr, int](), [], {}
    for number, each in enumerate(in_order([outer])):
        names[each], sizes[each] = f"t{number}", 1 + sum(sizes[arg] for arg in each.args)
        operands = [names[arg] for arg in each.args]
        if each.op == "const":
            names[each] = f"({each.value!r})"
        elif each.op == "table":
            functions[f"f{number}"], within = _as_a_spline(each.args[0].value, operands[1:])
            definitions.append(f"t{number}=f{number}({within})")
        elif each.op == "variable":
            definitions.append(f"t{number}={variables[each.value]}")
        elif each.args:
            form = _SPELLINGS.get(each.op, f"{each.op}({{0}})")
            definitions.append(f"t{number}={form.format(*operands)}")
    if sizes[outer] > _MOST_NODES:
        raise InputError(f"{KEY} is too long for OpenMM to differentiate. Use smaller groups.")
    return ";".join([names[outer], *reversed(definitions)]), functions


def _spans_molecules(part: Part, layout: Layout) -> bool:
    atoms = [atom for group in part.groups for atom in group]
    return len(layout.repeats) > 0 and len(set(layout.molecule_of[atoms])) > 1


def _of_centres(outer: Expr, parts: Sequence[Part], layout: Layout) -> Any:
    groups = list(dict.fromkeys(group for part in parts for group in part.groups))
    variables = []
    for part in parts:
        numbers = [groups.index(group) + 1 for group in part.groups]
        call = f"{part.kind}({','.join(f'g{number}' for number in numbers)})"
        variables.append(f"{part.kind}{numbers[0]}" if part.is_absolute else call)
    text, functions = _spelt(outer, variables)
    force = openmm.CustomCentroidBondForce(len(groups), text)
    for group in groups:  # A fixed atom has no mass in the System.
        force.addGroup(group, layout.masses[list(group)].tolist() if group[1:] else [1.0])
    force.addBond(list(range(len(groups))))
    force.setUsesPeriodicBoundaryConditions(any(_spans_molecules(p, layout) for p in parts))
    for name, function in functions.items():
        force.addTabulatedFunction(name, function)
    return force


def _as_a_variable(part: Part, layout: Layout) -> Any:
    if part.kind != "rmsd":
        return _of_centres(variable(0), [part], layout)
    sums, places = Fit.compared(part.expression.args[0])
    members, reference = members_in(sums, 3), np.zeros_like(layout.places)
    reference[members] = places
    return openmm.RMSDForce(reference, members)


def _force_of(restraint: Restraint) -> Any:
    parts, layout = restraint.parts, restraint.layout
    for part in (part for part in parts if part.kind in ("steinhardt", "displacement")):
        raise InputError(
            f"{KEY}: OpenMM cannot compute {part.kind}. Write it with distances or rmsd."
        )
    images = {_spans_molecules(part, layout) for part in parts if not part.is_absolute}
    if len(images) < 2 and all(part.kind != "rmsd" for part in parts):
        return _of_centres(restraint.outer, parts, layout)
    if len(parts) > _MOST_VARIABLES:
        raise InputError(
            f"{KEY} has {len(parts)} measures. OpenMM takes only {_MOST_VARIABLES} beside an rmsd, "
            "or if some lie within a molecule and others between molecules. Use fewer."
        )
    text, functions = _spelt(restraint.outer, names := [f"v{n}" for n in range(len(parts))])
    force = openmm.CustomCVForce(text)
    for name, part in zip(names, parts, strict=True):
        force.addCollectiveVariable(name, _as_a_variable(part, layout))
    for name, function in functions.items():
        force.addTabulatedFunction(name, function)
    return force


def _agrees(force: Any, restraint: Restraint, system: Any, frame: Frame) -> bool:
    alone = openmm.System()
    for _ in frame.positions:
        alone.addParticle(1.0)
    alone.setDefaultPeriodicBoxVectors(*system.getDefaultPeriodicBoxVectors())
    alone.addForce(copy.deepcopy(force))
    context = new_context(alone, openmm.VerletIntegrator(1e-3), "Reference")
    positions = frame.positions + _SHAKE * np.random.default_rng(0).normal(
        size=frame.positions.shape
    )
    context.setPositions(positions)
    theirs = context.getState(getEnergy=True).getPotentialEnergy()._value
    least = _SPLINE_TOLERANCE if restraint.outer is not restraint.of_parts else _TOLERANCE
    return math.isclose(theirs, restraint.energy(positions), rel_tol=_TOLERANCE, abs_tol=least)


def with_restraint(system: Any, restraint: Restraint, frame: Frame) -> Any:
    """Return a restrained copy of the System. Both forms must agree near `frame`, A's structure."""
    force = _force_of(restraint)
    if not _agrees(force, restraint, system, frame):
        raise InputError(
            f"{KEY}: OpenMM takes a group's atoms where the structure has them, and in A the "
            "periodic box cuts one of these groups. Shift its molecules into one piece in the file."
            + " Or a table is too rough for OpenMM's splines: smooth it."
            * bool(restraint.tables)
        )
    force.setName("restraint")
    system = copy.deepcopy(system)
    system.addForce(force)
    return system
