"""Try out forces that can be asked at any point: a calculator's, a function's or a formula's."""

from collections.abc import Callable, Iterator

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.assembly.checks.potential import check_gradient
from parallel_ais.assembly.checks.survey import Survey
from parallel_ais.assembly.checks.trials import findings
from parallel_ais.assembly.checks.trials.findings import COST, GRADIENT, TIME_STEP, Finding
from parallel_ais.errors import InputError, in_words
from parallel_ais.forces.gathering import GatheredForces
from parallel_ais.problems.molecules.molecule import Molecule
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains

Landscape = Callable[[Array], tuple[float, Array]]
"""A landscape maps a point to its energy and to the forces, which have the point's shape."""
SHAKE = 0.005
"""Atoms are shaken by about a thermal step, in nm. At a minimum even wrong forces are 0."""
_STEPS = 3e-4, 1e-3, 3e-5
"""Finite differences take these steps, in nm. The second is for energies in single precision, and
the third for a kink nearby."""
_DIRECTIONS, _MISMATCH = 4, 0.02
"""So many random directions are tried, since an error on any atom shows along each. The allowed
mismatch is relative, and above the error of the finite differences."""
_CURL_DIRECTIONS, _BEYOND_NOISE = 6, 5.0
"""Six directions give 15 pairs. Their asymmetry counts once it is so many times the noise."""
_BATCH = 64
_WINDOWS = 8
"""A run on one rank has about so many walkers, unless it is given more."""


def shakes(count: int, free: Array) -> Array:
    """Return normal random numbers of shape (count, *free.shape), which are 0 where not `free`."""
    return np.array(np.random.default_rng(0).normal(size=(count, *free.shape)) * free)


def _asymmetry(forces: Callable[[Array], Array], x: Array, ways: Array) -> tuple[float, float]:
    """Return the odd share of the forces' derivatives, and the share that is only noise. The last
    of the `ways` is the sum of the first two, so its change must be the sum of theirs."""
    changes = np.reshape([forces(x + way) - forces(x - way) for way in ways], (len(ways), -1))
    noise = np.linalg.norm(changes[-1] - changes[0] - changes[1]) / np.linalg.norm(changes[-1])
    matrix = ways[:-1].reshape(len(ways) - 1, -1) @ changes[:-1].T
    np.fill_diagonal(matrix, 0.0)
    odd, even = (np.linalg.norm(matrix + sign * matrix.T) for sign in (-1, 1))
    return float(odd / even), float(noise)


def curl(forces: Callable[[Array], Array], x: Array, free: Array) -> Finding:
    """Judge forces without energies, by whether their derivatives form a symmetric matrix."""
    ways = shakes(1 + _CURL_DIRECTIONS, free)[1:]
    ways = np.concatenate([ways, ways[:1] + ways[1:2]])
    for step in (*_STEPS[:2], SHAKE):
        odd, noise = _asymmetry(forces, x, step * ways)
        if odd < _MISMATCH:
            text = f"There is no energy to compare with, but the forces have no curl, to {odd:.0e}."
            return Finding(GRADIENT, True, text)
        if odd > _BEYOND_NOISE * noise:
            return Finding(
                GRADIENT,
                False,
                f"The forces have a curl, of {odd:.0%} of their slope. So they are the gradient of "
                "no energy, and there is no equilibrium.",
            )
    return Finding(GRADIENT, None, "There is no energy, and the forces are too rough to judge.")


def _gradient(landscape: Landscape, x: Array, free: Array) -> Finding:
    energy, forces = landscape(x)
    if np.isnan(energy):
        return curl(lambda at: landscape(at)[1], x, free)
    directions, tried = shakes(1 + _DIRECTIONS, free)[1:], []
    claimed = directions.reshape(_DIRECTIONS, -1) @ forces.ravel()
    for step in _STEPS:
        drops = [landscape(x - step * way)[0] - landscape(x + step * way)[0] for way in directions]
        measured = np.array(drops) / (2 * step)
        size = max(float(np.linalg.norm(each)) for each in (claimed, measured)) or 1.0
        error = float(np.nan_to_num(np.linalg.norm(measured - claimed) / size, nan=np.inf))
        if error < _MISMATCH:
            return Finding(GRADIENT, True, f"The forces match the energy's slope, to {error:.0e}.")
        tried.append((error, float(claimed @ measured / (measured @ measured or np.nan))))
    error, factor = min(tried)
    return Finding(
        GRADIENT,
        False,
        f"The forces differ from the energy's slope by {error:.0%}, and are on average "
        f"{factor:.3g} times as large. Check their sign, their unit and their convergence.",
    )


def _conservation(
    landscape: Landscape, x: Array, per_mass: Array, beta: float, step: float, words: str,
    has_left: Callable[[Array], bool],
) -> Finding:  # fmt: skip
    """Judge a run of velocity Verlet from thermal speeds, which ends early if it `has_left`."""
    signs = np.random.default_rng(0).choice([-1, 1], x.shape)
    velocities, moves = signs * np.sqrt(per_mass / beta), per_mass > 0
    energy, forces = landscape(x)
    if np.isnan(energy):
        return Finding(TIME_STEP, None, "It was not tried, since there is no energy.")
    potential, kinetic = [energy], [0.5 * moves.sum() / beta]
    for _ in findings.allowed_steps():
        velocities = velocities + 0.5 * step * per_mass * forces
        if has_left(x := x + step * velocities):
            break
        energy, forces = landscape(x)
        velocities = velocities + 0.5 * step * per_mass * forces
        potential.append(energy)
        kinetic.append(0.5 * np.sum(velocities[moves] ** 2 / per_mass[moves]))
        if not abs(energy + kinetic[-1] - potential[0]) < 1e3 * kinetic[0]:
            break
    if len(potential) < 3 and np.isfinite(potential).all() and has_left(x):
        return Finding(TIME_STEP, None, f"It was not tried: two steps of {words} end the way.")
    return findings.conservation(potential, kinetic, words)


def of_a_calculator(molecule: Molecule) -> Iterator[Finding]:
    external, step, atoms = molecule.external, molecule.dynamics.time_step, molecule.whole
    assert external is not None and external.forces is not None and step is not None
    (start, box), ask, free = external.start, external.forces, ~atoms.immobile

    def landscape(x: Array) -> tuple[float, Array]:
        energies, forces = ask(x[None], None if box is None else box[None])
        return float(energies[0]), forces[0]

    def is_absorbed(x: Array) -> bool:
        watched = molecule.watch(external.start._replace(positions=x))[:, None]
        return molecule.b.absorbing and bool(contains(molecule.b.region, watched)[0])

    near, found = start + SHAKE * shakes(2, free), list[Array]()
    seconds = findings.seconds_of(lambda n: found.append(landscape(near[n % 2])[1]))
    yield findings.repetition(*found)
    yield _gradient(landscape, near[0], free)
    per_mass = free / np.where(free, atoms.masses[:, None], 1.0)
    words = f"{1e3 * step:g} fs"
    yield _conservation(landscape, start, per_mass, molecule.beta, step, words, is_absorbed)
    if not isinstance(ask, GatheredForces):
        yield findings.cost_of_a_step(seconds)
        return
    batch = start + SHAKE * shakes(_WINDOWS, free)
    cells = None if box is None else box[None].repeat(_WINDOWS, axis=0)
    seconds = findings.seconds_of(lambda n: ask(np.roll(batch, n, axis=0), cells)) / _WINDOWS
    yield findings.cost_of_a_step(seconds, f"In a batch of {_WINDOWS}, a configuration")


def _time_step_of_a_field(problem: Problem) -> Finding:
    dynamics, space = problem.dynamics, problem.space
    if not dynamics.inertial:
        return Finding(TIME_STEP, None, "Overdamped dynamics has no energy to conserve.")
    if dynamics.time_step is None:
        return Finding(TIME_STEP, None, "None is given, so a run chooses and checks its own.")

    def landscape(x: Array) -> tuple[float, Array]:
        energies, gradients = problem.potential.field(space.fold(x[:, None]))
        return float(energies[0]), -gradients[:, 0]

    def has_left(x: Array) -> bool:
        is_outside = (((x < space.lower) | (x > space.upper)) & ~space.periodic).any()
        is_absorbed = problem.b.absorbing and contains(problem.b.region, space.fold(x[:, None]))[0]
        return bool(is_outside or is_absorbed)

    per_mass, step = dynamics.mobility * dynamics.friction, dynamics.time_step
    return _conservation(
        landscape, problem.a.start, per_mass, problem.beta, step, f"{step:g}", has_left
    )


def of_a_field(problem: Problem) -> Iterator[Finding]:
    """Try out a potential that is a formula, or a function in torch, numba or plain Python."""
    field, survey = problem.potential.field, Survey(problem)
    near = [survey.scatter(problem.a.start[:, None].repeat(_BATCH, axis=1), 1.0) for _ in "ab"]
    found = list[Array]()
    seconds = findings.seconds_of(lambda n: found.append(np.vstack(field(near[n % 2])))) / _BATCH
    usable = np.isfinite(found).all(axis=(0, 1))
    rows = slice(1, None) if problem.potential.has_gradient else slice(1)
    yield findings.repetition(*(each[rows, usable] for each in found))
    if not problem.potential.has_gradient:
        yield Finding(GRADIENT, None, "There is none, so the walkers move by energies alone.")
    else:
        try:
            check_gradient(survey)
            yield Finding(GRADIENT, True, "The forces match the energy's slope.")
        except InputError as error:
            yield Finding(GRADIENT, False, str(error))
    yield _time_step_of_a_field(problem)
    yield Finding(COST, None, f"A call takes {in_words(seconds)}, in a batch of {_BATCH}.", seconds)
