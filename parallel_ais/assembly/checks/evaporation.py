"""Find out whether a piece of an engine's system can leave for good when no box keeps it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.potential import EVAPORATION_BARRIER
from parallel_ais.forces.engine import Frame
from parallel_ais.forces.probing import accelerations
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.states import contains

_RADII = np.append(0.0, np.geomspace(0.01, 30.0, 32))
"""A piece is moved by these distances, in nm. They leap no wall, and end beyond any restraint."""
_MOST_PIECES, _RANDOM_PULLS = 6, 2
"""So many pieces are tried, each outward and in so many random directions. They are few, since a
pull may cost an expensive engine some thirty evaluations."""


class WayOut(NamedTuple):
    positions: Array
    piece: Array
    """These are the indices of the atoms that leave."""
    pull: Array
    """The piece moves along this unit vector, of shape (3,)."""
    via_b: bool
    """If true, a way that enters B counts only from there on, since a run gets there anyway."""


def _pulls(molecule: Molecule, positions: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the atoms of each piece, the outermost first, with a unit vector to pull it along."""
    atoms, rng = molecule.whole, np.random.default_rng(0)
    pieces = [np.array(members) for members in atoms.molecules.values()]
    if len(pieces) == 1:
        return
    centre = positions.mean(0)
    outward = [positions[piece].mean(0) - centre for piece in pieces]
    order = np.argsort(-np.linalg.norm(outward, axis=1), kind="stable")
    free = [number for number in order if not atoms.immobile[pieces[number]].any()]
    for number in free[:_MOST_PIECES]:
        for pull in (outward[number], *rng.normal(size=(_RANDOM_PULLS, 3))):
            if pull.any():
                yield pieces[number], pull / np.linalg.norm(pull)


def _profile(
    molecule: Molecule, positions: Array, piece: Array, pull: Array
) -> Iterator[tuple[Array, float]]:
    """Yield positions along the way out, each with the engine's energy or else the work done."""
    external, step = molecule.external, molecule.dynamics.time_step
    assert external is not None and step is not None
    energy, last_force, own = 0.0, 0.0, molecule.energy
    for radius, stride in zip(_RADII, np.diff(_RADII, prepend=0.0), strict=True):
        moved = positions.copy()
        moved[piece] += radius * pull
        if own is not None:
            energy = own(moved)
        if own is None or (radius == 0 and np.isnan(energy)):  # A calculator need give no energy.
            own, energy = None, energy if radius else 0.0
            found = accelerations(external.engine, Frame(moved), step)[piece]
            force = float(molecule.whole.masses[piece] @ found @ pull)
            energy, last_force = energy - stride * (force + last_force) / 2, force
        yield moved, energy


def barrier_of(molecule: Molecule, way: WayOut) -> float:
    """Return the largest climb on the way out, in kT. Nothing beyond an absorbing B counts."""
    (positions, piece, pull, via_b), lowest, climb = way, np.inf, 0.0
    for moved, energy in _profile(molecule, positions, piece, pull):
        if via_b and contains(molecule.b.region, molecule.watch(Frame(moved))[:, None])[0]:
            if molecule.b.absorbing:
                return np.inf
            lowest, climb, via_b = np.inf, 0.0, False
        lowest = min(lowest, energy)
        climb = max(climb, molecule.beta * (energy - lowest))
        if not np.isfinite(energy) or (climb > EVAPORATION_BARRIER and not via_b):
            return np.inf
    return climb


def ways_out(molecule: Molecule) -> list[WayOut]:
    """List the ways out that are to be tried. This takes no force call."""
    if molecule.whole.periodic or molecule.external is None:
        return []
    starts = [molecule.external.start.positions]
    if all_of_b := len(molecule.indices) == len(molecule.whole) and not molecule.b.absorbing:
        starts.append(molecule.b.start.reshape(-1, 3))
    return [WayOut(x, *pull, not all_of_b) for x in starts for pull in _pulls(molecule, x)]
