"""Refuse a condition that changes when the whole system drifts or turns, if its energy does not.

Nothing then holds the system in place, so it leaves or enters the state without any transition.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from parallel_ais.arrays import Array
from parallel_ais.errors import InputError
from parallel_ais.forces.engine import Frame
from parallel_ais.forces.probing import accelerations
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import comparisons
from parallel_ais.readers.doubts import warn

_SHAKE = 0.02
"""The atoms are shaken by this share of their spacing, since a symmetric structure can hide what a
condition depends on."""
_SHIFTS, _ANGLES = (0.13, -0.71, 2.3, -9.7, 61.0, -61.0), (0.11, -0.6, 1.3, 2.9)
"""The system is shifted by so many spacings and turned by so many radians, the smallest first. The
largest moves meet any wall around it."""
_SAME_ENERGY, _SAME_FORCE, _SAME_MARGIN = 0.1, 0.01, 1e-6
"""An energy (in kT), a force and a margin (both relative) may change so much and be the same. The
grid of an electronic-structure code can ripple the energy by that much for each atom, which is too
little to tell from a weak trap."""


@dataclass(frozen=True)
class _System:
    """This describes all atoms or particles, whatever moves them."""

    positions: Array
    """The positions are those of state A, with shape (atoms, axes)."""
    fixed: Array
    """These flags mark the fixed coordinates, with shape (atoms, axes)."""
    watch: Callable[[Array], Array]
    """This maps positions to the problem's coordinates."""
    feels: Callable[[Array], Array]
    """This maps positions to numbers that change by over 1 if the forces tell the difference."""
    may_drift: bool = True


def _of(problem: Problem) -> _System | None:
    def by_potential(positions: Array) -> Array:
        return problem.potential.field(positions.reshape(-1, 1))[0] * problem.beta / _SAME_ENERGY

    if isinstance(problem, Molecule):
        if problem.external:
            return _of_an_engine(problem)
        positions = problem.a.start.reshape(-1, 3)
        return _System(positions, problem.whole.immobile, np.ravel, by_potential)
    # Walls and periodic coordinates give even a free system an equilibrium, but no sites.
    is_open = problem.space.is_unbounded
    if not (problem.particles and problem.particles.count > 1):
        return None
    if not (is_open or problem.displacements):
        return None
    positions = problem.a.start.reshape(-1, problem.particles.space)
    return _System(positions, np.zeros(positions.shape, bool), np.ravel, by_potential, is_open)


def _of_an_engine(molecule: Molecule) -> _System:
    external, step = molecule.external, molecule.dynamics.time_step
    assert external is not None and step is not None
    start, box = external.start

    def feels(positions: Array) -> Array:
        if molecule.energy is not None and np.isfinite(energy := molecule.energy(positions)):
            return np.array([energy * molecule.beta / _SAME_ENERGY])
        found = accelerations(external.engine, Frame(positions, box), step)
        sizes = np.linalg.norm(found, axis=1)
        return np.log(sizes + sizes.mean()) / _SAME_FORCE

    return _System(start, molecule.whole.immobile, lambda x: molecule.watch(Frame(x, box)), feels)


def _motions(x: Array, system: _System, spacing: float) -> Iterator[tuple[str, list[Array]]]:
    """Yield the name of each rigid motion that spares the fixed coordinates, and x moved by it."""
    axes, fixed = x.shape[1], system.fixed
    for axis in np.flatnonzero(~fixed.any(axis=0) & system.may_drift).tolist():
        yield f"drifts along {'xyz'[axis]}", [x + spacing * s * np.eye(axes)[axis] for s in _SHIFTS]
    pins = x[fixed.all(axis=1)]
    centre = (pins if len(pins) else x).mean(axis=0)
    frame = np.linalg.svd((pins - centre)[:100])[2] if len(pins) > 1 else np.eye(axes)
    for first, second in ((a, b) for a in range(axes) for b in range(a)):
        spin = np.outer(frame[first], frame[second]) - np.outer(frame[second], frame[first])
        turned = [centre + (x - centre) @ scipy.linalg.expm(angle * spin) for angle in _ANGLES]
        if np.allclose(turned[0][fixed], x[fixed], rtol=0, atol=1e-3 * spacing):
            yield "turns", turned


def spacing_of(positions: Array, neighbour: int = 1) -> float:
    """Return the median distance to the `neighbour`-th nearest other atom, or to the farthest."""
    rank = min(neighbour, len(positions) - 1) + 1
    return float(np.median(scipy.spatial.KDTree(positions).query(positions, [rank])[0])) or 1.0


def check_free_motion(problem: Problem) -> None:
    """Refuse a system that can wander out of a state. Only a changed condition costs energies."""
    states = {n: s for n, s in zip("AB", (problem.a, problem.b), strict=True) if not s.is_implied}
    if (system := _of(problem)) is None:
        return
    spacing, noise = spacing_of(system.positions), np.random.default_rng(0)
    x = system.positions + _SHAKE * spacing * noise.normal(size=system.fixed.shape) * ~system.fixed
    for motion, moved in _motions(x, system, spacing):
        points = np.column_stack([system.watch(each) for each in (x, moved[0])])
        for name, state in states.items():
            before, after = np.transpose(
                [part.values(points) for part in comparisons(state.region)]
            )
            if not np.allclose(after, before, _SAME_MARGIN, _SAME_MARGIN * spacing, equal_nan=True):
                change = _largest_change(system, x, moved, bool(problem.external))
                if change < 1:
                    raise InputError(_complaint(problem, name, motion, "does not"))
                if change < len(x):
                    warn(_complaint(problem, name, motion, "hardly does"))
                break


def _largest_change(system: _System, x: Array, moved: list[Array], may_fail: bool) -> float:
    """Return the largest change in what the system feels. An undefined formula is a wall.

    A program that fails, as some do once an atom leaves their cell, holds nothing in place, so then
    the smaller moves decide."""
    felt, changes = system.feels(x), list[float]()
    for each in moved:
        change = float(np.abs(system.feels(each) - felt).max())
        if np.isnan(change) and may_fail:
            break
        if not change < len(x):
            return np.inf
        changes.append(change)
    return max(changes, default=np.inf)


def _complaint(problem: Problem, state: str, motion: str, follows: str) -> str:
    hold = "fix some atoms (molecule.fixed)" if isinstance(problem, Molecule) else "add a trap"
    cause = " displacement() does not undo a turn." if problem.displacements else ""
    return (
        f"states.{state}.condition changes when the whole system {motion}, but the energy "
        f"{follows}. So the system would wander in and out of {state} without any transition."
        f"{cause} Write the condition with distances or angles between atoms, or {hold}."
    )
