"""Check that the atoms whose displacement defines a state stay at their sites at all."""

import math
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.free_motion import spacing_of
from parallel_ais.errors import InputError
from parallel_ais.forces.baoab import POSITIONS, VELOCITIES, Baoab
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem

_NEIGHBOUR = 4
"""The spacing is the distance to the neighbour of this rank, since nearer ones may be bonded."""
_FLIGHTS, _FRICTION = 2.0, 0.5
"""The test lasts so many free flights across one spacing, with this friction per flight time."""
_AWAY = 0.45
"""An atom has left its site beyond so many spacings. By the test's end, a liquid's atoms have gone
about 0.7, and a melting crystal's 0.2."""
_SHARE_AWAY, _FEWEST_AWAY = 0.25, 3
"""In a liquid, at least this share of the group leaves its sites, and at least so many atoms in
all. One hop or exchange moves fewer."""
_MOST_STEPS = 2000
_HOTTEST = 3.0
"""A test that ends so many times too hot is void: its steps were unstable, or its start was far
from a minimum."""


@dataclass(frozen=True)
class PlainDynamics:
    """This is the test for a liquid under an engine. It may be made in pieces."""

    molecule: Molecule

    @staticmethod
    def is_needed(molecule: Molecule) -> bool:
        return bool(molecule.displacements and molecule.whole.periodic)

    def go_on(self, state: Array | None, done: int, steps: int) -> Array | None:
        """Return the engine's state after `steps` more steps, or None once the test is passed."""
        molecule = self.molecule
        external, step, atoms = molecule.external, molecule.dynamics.time_step, molecule.whole
        assert external is not None and step is not None
        start, engine = external.start.positions, external.engine
        spacing, mass = spacing_of(start, _NEIGHBOUR), atoms.masses[atoms.masses > 0].mean()
        flight = spacing * math.sqrt(molecule.beta * mass)
        left = min(math.ceil(_FLIGHTS * flight / step), _MOST_STEPS) - done
        engine.seed(done)
        if state is None:
            engine.start(external.start)
        else:
            engine.load(state)
        engine.advance(min(steps, left), _FRICTION / flight)
        if steps >= left:
            _refuse_a_liquid(molecule, engine.frame().positions - start, spacing)
            return None
        state = np.array(engine.save())
        return state if np.isfinite(state).all() else None  # The climbs deal with what blows up.


def _by_potential(problem: Problem, axes: int) -> tuple[Array, float]:
    """Return the displacements in a short simulation, of shape (particles, axes), and the spacing.

    All masses are 1, since the problem's own dynamics does not decide what is a liquid."""

    def forces(positions: Array, cells: Array | None) -> tuple[Array, Array]:
        energy, slope = problem.potential.field(positions.reshape(-1, 1))
        return energy, -slope.reshape(positions.shape)

    start, noises = problem.a.start.reshape(-1, axes), [np.random.default_rng(0)]
    spacing = spacing_of(start, min(_NEIGHBOUR, axes + 1))
    flight, masses = spacing * math.sqrt(problem.beta), np.ones(len(start))
    step = _FLIGHTS * flight / _MOST_STEPS
    baoab = Baoab(forces, masses, np.zeros(start.shape, bool), 1 / problem.beta, step)
    state = baoab.start(start[None], None, noises)
    baoab.advance(state, None, noises, _MOST_STEPS, _FRICTION / flight)
    is_sound = problem.beta * np.mean(state[0, VELOCITIES] ** 2) < _HOTTEST
    return (state[0, POSITIONS] - start) * is_sound, spacing


def check_sites(problem: Problem) -> None:
    """A short stretch of plain dynamics from A's start tells a liquid from a solid in a box."""
    if not problem.displacements:
        return
    if isinstance(problem, Molecule) and PlainDynamics.is_needed(problem):
        PlainDynamics(problem).go_on(None, 0, _MOST_STEPS)
    elif problem.particles and any(problem.particles.box) and problem.potential.has_gradient:
        _refuse_a_liquid(problem, *_by_potential(problem, problem.particles.space))


def _refuse_a_liquid(problem: Problem, moves: Array, spacing: float) -> None:
    if not (isinstance(problem, Molecule) and problem.whole.immobile.any()):
        moves = moves - moves.mean(axis=0)
    away = np.linalg.norm(moves, axis=1) > _AWAY * spacing
    for each in problem.displacements:
        if away.sum() >= _FEWEST_AWAY and away[list(each.atoms)].mean() >= _SHARE_AWAY:
            raise InputError(
                f"displacement() is for atoms that keep to their sites, but in a short simulation "
                f"{away.sum()} of the {len(away)} left theirs, as in a liquid. Lower the "
                "temperature or start from a relaxed structure, or write the states with distances "
                "or coordination numbers."
            )
