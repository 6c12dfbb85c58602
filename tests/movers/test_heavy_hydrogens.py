"""OpenMM's walkers with heavy hydrogens and a longer step, and shots with the true masses."""

import numpy as np
import pytest
from small_molecules import alanine, built, salt

from parallel_ais.definition.settings import Settings
from parallel_ais.forces.heavy_hydrogens import light_hydrogens
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.choice import mover_for
from parallel_ais.movers.contract import Bias, Outcome, Steps
from parallel_ais.movers.jumps import NO_JUMPS
from parallel_ais.movers.shots import POSITION
from parallel_ais.problems.progress import margin_sizes

FLAT = Bias(np.array([-1, 2.0]), np.zeros(2))


@pytest.mark.parametrize(
    ("masses", "bonds", "pairs"),
    [
        ([16, 1, 1], [[0, 1], [2, 0], [1, 2]], [[1, 0], [2, 0]]),
        ([12, 3, 3], [[0, 1], [0, 2]], []),  # they are heavy already
        ([16, 1, 1], [[0, 1]], []),  # one has no partner
        ([4, 1, 1], [[0, 1], [0, 2]], []),  # the partner cannot spare the mass
    ],
)
def test_hydrogens_are_made_heavy_only_if_all_can_be(masses, bonds, pairs):
    assert light_hydrogens(np.array(masses, float), np.array(bonds)).tolist() == pairs


def test_the_windows_take_at_most_twice_the_usual_step(tmp_path):
    assert built(salt(tmp_path, 3)).external.stride == 2
    assert built(salt(tmp_path, 3), **{"dynamics.time_step": "4 fs"}).external.stride == 1
    assert built(salt(tmp_path, 3), **{"dynamics.time_step": "3 fs"}).external.stride == 4 / 3


@pytest.mark.statistical
@pytest.mark.slow(seconds=3)
def test_walkers_keep_the_boltzmann_energy_and_shots_get_the_true_temperature():
    molecule = built(alanine(constraints="HBonds", platform="Reference"), True)
    coordinate, masses = Coordinate(molecule, margin_sizes(molecule)), molecule.whole.masses
    mover = mover_for(molecule, Settings(), None, None, NO_JUMPS)
    energies, first_key = {}, int(np.random.default_rng(1).integers(2**50))
    for stride in (1, 2):
        mover.use(Steps(stride, molecule.dynamics.time_step, leap=25))
        mover.seed(first_key)
        walkers, potential, kinetic = mover.first_walkers(coordinate), [], []
        for key in range(1, 450):
            mover.seed(first_key + 4 * key)
            moved = mover.advance(walkers, coordinate, FLAT, 125, np.inf)
            assert not moved.outcomes[Outcome.FAILED]
            state = mover.launch(walkers := moved.walkers)[0, POSITION + molecule.dimension :]
            positions, velocities = state.reshape(2, -1, 3)
            potential.append(molecule.energy(positions))
            kinetic.append(masses @ np.sum(velocities**2, axis=1) / 2)
        energies[stride] = molecule.beta * np.mean([potential[20:], kinetic[20:]], axis=1)
    # Each of the 54 degrees of freedom has kT / 2. The walkers' own velocities would give 25.
    assert energies[2][1] == pytest.approx(27, abs=1.2)
    assert energies[2][0] == pytest.approx(energies[1][0], abs=2.5)
