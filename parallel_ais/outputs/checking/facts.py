"""This module puts into words a problem's atoms or coordinates, its box, and its dynamics."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parallel_ais.assembly.molecules import force_facts
from parallel_ais.definition.definition import MoleculeDefinition
from parallel_ais.outputs.checking.subjects import Subject, Understood
from parallel_ais.problems.molecules.atoms import symbol
from parallel_ais.problems.problem import Problem

Fact = tuple[str, str]
_MOST_LISTED, _LONGEST_TEXT = 6, 100
_FOLDER = re.compile(r"""(?<=['"])/[^'"]*/(?=[^'"/]+['"])""")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def abridged(words: Iterable[str], most: int = _MOST_LISTED) -> str:
    listed = list(words)
    rest = f" and {len(listed) - most} more" * (len(listed) > most)
    return ", ".join(listed[:most]) + rest


def ranges(indices: Iterable[int]) -> str:
    """Write indices that count from 0 as a user counts atoms, as in "1 to 18, 25"."""
    numbers = np.unique(np.array(list(indices), np.int64)) + 1
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return abridged(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def one_line(value: Any) -> str:
    """Shorten a formula to one line, without the folders that were added to its files' names."""
    if not isinstance(value, str):
        return "a Python object"
    text = _FOLDER.sub("", " ".join(value.split()))
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 3]}..."


def _file_name(value: Any) -> str:
    return one_line(Path(value).name if isinstance(value, str) else value)


def _box(subject: Subject) -> str:
    assert subject.source is not None
    atoms, box = subject.source.atoms, subject.source.frames[0].box
    if box is None or not atoms.periodic:
        return "none"
    sides = np.linalg.norm(box, axis=1)
    units = box / np.where(sides > 0, sides, np.inf)[:, None]
    angles = np.degrees(np.arccos([units[i] @ units[j] for i, j in ((1, 2), (0, 2), (0, 1))]))
    text = f"{' x '.join(f'{side:.5g}' for side in sides)} nm"
    if not np.allclose(angles, 90):
        text += f", with angles of {', '.join(f'{angle:.5g}' for angle in angles)} degrees"
    repeating = [name for axis, name in enumerate("abc") if axis not in atoms.open_axes]
    return f"{text}, periodic" + f" along {' and '.join(repeating)} only" * bool(atoms.open_axes)


def _of_a_molecule(subject: Subject) -> Iterator[Fact]:
    assert subject.source is not None
    atoms = subject.source.atoms
    kinds = Counter(
        "virtual" if is_virtual else symbol(atom) or "without an element"
        for atom, is_virtual in zip(atoms.each, atoms.virtual.tolist(), strict=True)
    )
    yield "atoms", f"{len(atoms)}: {', '.join(f'{n} {kind}' for kind, n in sorted(kinds.items()))}"
    yield "constraints", force_facts.constraints(subject.problem)
    held, text = atoms.immobile.any(axis=1), "none"
    if held.any():
        partly = int(np.sum(held & ~atoms.immobile.all(axis=1)))
        text = f"{held.sum()} ({ranges(np.flatnonzero(held).tolist())})"
        text += f", of which {partly} along some axes only" * bool(partly)
    yield "fixed atoms", text
    yield "box", _box(subject)


def _more_of_a_molecule(subject: Subject) -> Iterator[Fact]:
    definition, problem = subject.definition, subject.problem
    assert subject.source is not None and isinstance(definition, MoleculeDefinition)
    atoms, key = subject.source.atoms, definition.molecule.source()
    waters = len(set(atoms.molecule_of[atoms.water].tolist()))
    if not atoms.reactive:
        yield "molecules", f"{len(atoms.molecules)}{f', of which {waters} water' * bool(waters)}"
    yield "mass", f"{atoms.masses.sum():.6g} Da"
    yield from force_facts.charges(problem)
    given = getattr(definition.molecule, key)
    files = ", ".join(map(_file_name, given if isinstance(given, list) else [given]))
    yield "forces", f"molecule.{key} ({files}){force_facts.moved_by(problem)}"
    watched = [int(name[1:]) - 1 for name in problem.coordinates[::3]]
    yield "watched atoms", f"{len(watched)} ({ranges(watched)})"


def _of_a_system(problem: Problem) -> Iterator[Fact]:
    space = problem.space
    if particles := problem.particles:
        kinds = Counter(filter(None, particles.types))
        types = f": {abridged(f'{n} {kind}' for kind, n in kinds.items())}" * bool(kinds)
        yield "particles", f"{particles.count} in {counted(particles.space, 'dimension')}{types}"
        sides = " x ".join(f"{side:.5g}" if side else "open" for side in particles.box)
        yield "box", f"{sides}, periodic" if any(particles.box) else "none"
    else:
        yield "coordinates", f"{problem.dimension}: {abridged(problem.coordinates)}"
    has_wall = ~space.periodic & (np.isfinite(space.lower) | np.isfinite(space.upper))
    for label, chosen in (("periodic", space.periodic), ("bounds", has_wall)):
        if chosen.any():
            ends = zip(problem.coordinates, space.lower, space.upper, chosen, strict=True)
            yield (
                label,
                abridged(f"{n} from {a:.5g} to {b:.5g}" for n, a, b, is_in in ends if is_in),
            )


def _dynamics(subject: Subject) -> str:
    dynamics, definition = subject.problem.dynamics, subject.definition
    text = "Langevin" if dynamics.inertial else "overdamped"
    if isinstance(definition, MoleculeDefinition):
        text += f" at {definition.molecule.temperature:g} K"
        text += f" and {definition.molecule.pressure or 0:g} bar" * bool(
            definition.molecule.pressure
        )
        per_time, step = "/ps", f"{1e3 * (dynamics.time_step or 0):g} fs"
    else:
        text += f" at kT = {1 / subject.problem.beta:.5g} (beta = {subject.problem.beta:.5g})"
        per_time, step = "", f"{dynamics.time_step or 0:g}"
    text += f", friction {dynamics.friction:g}{per_time}" * dynamics.inertial
    return text + f", time step {step}" * bool(dynamics.time_step)


def main_facts(subject: Subject) -> list[Fact]:
    own = _of_a_molecule(subject) if subject.source else _of_a_system(subject.problem)
    return [*own, ("dynamics", _dynamics(subject))]


def further_facts(understood: Understood) -> Iterator[Fact]:
    subject = understood.first
    if subject.source:
        yield from _more_of_a_molecule(subject)
    else:
        kinds = (f"{kind}_potential" for kind in ("pair", "bond", "angle", "dihedral"))
        for key in ("builtin", "potential", *kinds):
            given = understood.definition.given(f"system.{key}")
            for text in (
                given.values() if isinstance(given, dict) else [given] * (given is not None)
            ):
                yield key.replace("_", " "), one_line(text)
    for key in ("system.mobility", "molecule.restraint"):
        if isinstance(given := understood.definition.given(key), str):
            yield key.partition(".")[2], one_line(given)
    yield from subject.problem.facts
    names = subject.problem.features.names
    yield "features", f"{len(names)}: {abridged(names, 3)}"
    for name, state in understood.states.items():
        text = one_line(state["condition"]) if "condition" in state else "as built in, or implied"
        text += f", as in {_file_name(state.get('structure'))}" * ("structure" in state)
        yield f"state {name}", text + "; it absorbs" * bool(state.get("absorbing"))
