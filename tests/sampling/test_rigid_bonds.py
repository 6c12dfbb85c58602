"""Constraints on the compiled path, against a closed form and against OpenMM."""

from dataclasses import replace

import numpy as np
import openmm
import pytest
from known_systems import X, field, tilted_windows
from openmm import app
from scipy import stats
from small_molecules import PRMTOP, alanine, built, untrained

from parallel_ais.definition.reading import read_definition
from parallel_ais.errors import InputError
from parallel_ais.movers.integrator import Integrator
from parallel_ais.problems.space import Space
from parallel_ais.sampling.moves.hamiltonian import Hamiltonian
from parallel_ais.sampling.shots import flight
from parallel_ais.sampling.shots.cores import NO_BASINS
from parallel_ais.sampling.walkers import Target, Walkers
from parallel_ais.store.reopening import builder_for


@pytest.mark.statistical
def test_a_free_hinge_has_the_angles_that_its_masses_give_it():
    """With rigid bonds the density of c = cos(angle) is sqrt(1 - (c m / (m + M))^2), not flat."""
    space = replace(Space.unbounded(9), rigid=(np.array([[0, 1], [0, 2]]), np.array([1.0, 1.5])))
    start = np.array([0, 0, 0, 1.0, 0, 0, 0, 1.5, 0])
    walkers = Walkers(1, np.zeros(1, int), np.zeros(1, int), np.tile(start[:, None], (1, 1, 8192)))
    target = Target(
        field(0 * X, 9), 1.0, space, field(0 * X, 9), tilted_windows([-1, 1], 0).table()
    )
    for round_ in range(60):
        Hamiltonian(6)(walkers, target, 0.25 * np.repeat([[1, 0.4, 0.4]], 3, axis=1), round_)
    hinge, first, second = walkers.positions[0].reshape(3, 3, -1)
    np.testing.assert_allclose(np.linalg.norm(second - hinge, axis=0), 1.5, rtol=1e-7)
    cosines, c = ((first - hinge) * (second - hinge)).sum(0) / 1.5, np.linspace(-1, 1, 4001)
    cdf = np.cumsum(np.sqrt(1 - (c / 1.16) ** 2))
    assert stats.kstest(np.interp(cosines, c, cdf / cdf[-1]), "uniform").pvalue > 1e-4
    assert stats.kstest((cosines + 1) / 2, "uniform").pvalue < 1e-6


@pytest.mark.slow
def test_a_shot_without_friction_is_openmms_own_trajectory():
    molecule = built(alanine(constraints="HBonds", friction=1e-14), True)
    assert molecule.external is None and molecule.potential.field.compiled
    system = app.AmberPrmtopFile(PRMTOP).createSystem(constraints=app.HBonds, removeCMMotion=False)
    x, rng = molecule.space.with_exact_bonds(molecule.a.start[:, None]), np.random.default_rng(1)
    committor = untrained(molecule, x.T + 0.01 * rng.normal(size=(20, 66))).committor
    never = replace(molecule.a, max_energy=-np.inf)
    velocities = rng.normal(size=(1, 66))
    shots, course = flight.new_shots(x.T, velocities, 2), flight.Course(0.002, 10, NO_BASINS, 1.0)
    stepper = Integrator(replace(molecule, a=never), 0.002)
    flight.fly(stepper, committor, course, shots, np.ones(1, np.uint64), 50)

    integrator = openmm.LangevinMiddleIntegrator(300, 0, 0.002)
    integrator.setConstraintTolerance(1e-10)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(x.reshape(-1, 3))
    per_mass = molecule.dynamics.mobility.reshape(-1, 3) * 1e-14
    forces = context.getState(getForces=True).getForces(asNumpy=True)._value
    on_step = velocities.reshape(-1, 3) * np.sqrt(per_mass / molecule.beta)
    context.setVelocities(on_step - 0.001 * per_mass * forces)
    integrator.step(50)
    theirs = context.getState(getPositions=True).getPositions(asNumpy=True)._value.ravel()
    assert shots[0, flight.AGE] == 50 and np.abs(theirs - x[:, 0]).max() > 0.03
    np.testing.assert_allclose(shots[0, -132:-66], theirs, atol=1e-5)


def test_what_would_break_the_bonds_is_refused():
    with pytest.raises(InputError, match="constraints is moved with inertia"):
        built(alanine(constraints="HBonds"), **{"dynamics.kind": "overdamped"})
    definition = alanine(constraints="HBonds") | {"sampling": {"move": "random-walk"}}
    with pytest.raises(InputError, match="would break constraints"):
        builder_for(read_definition(definition), False).policy.move()
