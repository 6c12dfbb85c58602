"""Walkers in a window, against the exact distribution."""

from types import SimpleNamespace

import numpy as np
import pytest
from one_atom import HEIGHT, KT, MASS, WAVE, egg_crate
from small_molecules import built

from parallel_ais.definition.settings import Settings
from parallel_ais.models.coordinate import Coordinate
from parallel_ais.movers.choice import mover_for
from parallel_ais.movers.contract import LEVEL, Bias, Outcome, Steps
from parallel_ais.movers.engine_mover import EngineMover
from parallel_ais.movers.jumps import NO_JUMPS
from parallel_ais.movers.stride import measure_stride
from parallel_ais.problems.progress import margin_sizes

CENTRE, STIFFNESS = 0.35, 120.0


def window(level):
    return -STIFFNESS * (level - CENTRE) ** 2 / 2


def exact_moments():
    x, y, z = np.meshgrid(*[np.linspace(0.005, 1.995, 200)] * 2, np.linspace(0.005, 0.995, 100))
    energy = HEIGHT / 2 * (2 - np.cos(WAVE * x) - np.cos(WAVE * y)) + 15 * z * z
    level = (np.sqrt(x * x + y * y + z * z) - 0.6) / 1.4
    weights = np.exp(window(level) - energy)
    mean = np.average(level, weights=weights)
    return mean, np.sqrt(np.average((level - mean) ** 2, weights=weights))


@pytest.mark.statistical
@pytest.mark.slow(seconds=4)
@pytest.mark.parametrize(
    ("stride", "push", "is_right"), [(1, 1, True), (3, 1, True), (3, 0.6, False)]
)
def test_a_window_is_sampled_at_any_stride_but_not_with_a_wrong_push(
    stride, push, is_right, tmp_path
):
    molecule = built(egg_crate(tmp_path), True)
    mover = mover_for(molecule, Settings(), None, None, NO_JUMPS)
    coordinate, edges = Coordinate(molecule, margin_sizes(molecule)), np.linspace(-1, 2, 601)
    mover.use(Steps(stride, molecule.dynamics.time_step))
    mover.seed(1)
    walkers, levels, bias = mover.first_walkers(coordinate), [], Bias(edges, push * window(edges))
    for _ in range(1200):
        walkers = mover.advance(walkers, coordinate, bias, 20, 1.0).walkers
        levels.append(walkers[0, 0])
    mean, spread = exact_moments()
    misses = np.mean(levels[50:]) - mean, np.std(levels[50:]) / spread - 1
    assert (abs(misses[0]) < 0.018 and abs(misses[1]) < 0.13) == is_right


@pytest.mark.parametrize("knows_velocities", [True, False])
def test_a_long_stretch_is_judged_by_the_energy_that_baoab_conserves(
    knows_velocities, tmp_path, monkeypatch
):
    """In a harmonic well, that energy's Boltzmann density is exact in the positions."""
    spring, stride = 15.0, 3  # in kT / angstrom^2

    def harmonic(*x):
        return KT * spring * np.dot(x, x) / 2, *(-KT * spring * np.array(x))

    monkeypatch.setattr("one_atom.energy_and_forces", harmonic)
    monkeypatch.setattr("parallel_ais.movers.engine_mover.FRICTION", 0.0)
    if not knows_velocities:  # as under OpenMM, or an engine of the user's
        monkeypatch.setattr("parallel_ais.movers.choice.BaoabMover", EngineMover)
    molecule = built(egg_crate(tmp_path), True)
    mover = mover_for(molecule, Settings(), None, None, NO_JUMPS)
    coordinate, edges = Coordinate(molecule, margin_sizes(molecule)), np.linspace(-1, 2, 601)
    bias, step = Bias(edges, window(edges)), stride * molecule.dynamics.time_step
    mover.use(Steps(stride, molecule.dynamics.time_step))
    mover.seed(1)

    def energy(walker):
        x, v, _ = walker[-18:].reshape(3, 2, 3)[:, 0]
        inertia = 1 / (
            1 / (molecule.beta * MASS) - 100 * spring * (step / 2 / molecule.beta / MASS) ** 2
        )
        return 100 * spring * x @ x / 2 + inertia * v @ v / 2 - bias.at(walker[LEVEL])[0]

    def stretch(walkers, least):
        mover._chance = SimpleNamespace(random=lambda: -np.expm1(least))
        return mover.advance(walkers, coordinate, bias, 5, np.inf)

    walkers, partly_kept, misjudged = mover.first_walkers(coordinate), 0, 0
    for _ in range(10):
        walkers = mover.with_new_velocities(stretch(walkers, -30).walkers[0])[None]
    for _ in range(30):
        end = stretch(walkers, -30).walkers
        miss = energy(walkers[0]) - energy(end[0])
        slack = 0.02 + 0.1 * abs(miss)  # Terms in h^4 are left out.
        slack += 0 if knows_velocities else 0.05  # So are the stretch's two ends.
        accepted, refused = stretch(walkers, miss - slack), stretch(walkers, miss + slack)
        if accepted.outcomes[Outcome.ACCEPTED] and refused.outcomes[Outcome.REFUSED]:
            assert refused.levels[0, -1] == walkers[0, LEVEL]
            partly_kept += np.ptp(refused.levels) > 0
        else:
            misjudged += 1
        walkers = mover.with_new_velocities(end[0])[None]
    assert partly_kept > 5
    assert misjudged <= (0 if knows_velocities else 7)  # The trapezoid alone misjudges about 20.


@pytest.mark.statistical
def test_the_stride_follows_the_fastest_vibration(tmp_path, monkeypatch):
    """The atom's vibrations take about 0.12 radians in 10 fs."""
    molecules = [
        built(egg_crate(tmp_path), True, **{"dynamics.time_step": step})
        for step in ("5 fs", "30 fs", "80 fs")
    ]
    monkeypatch.setattr("one_atom.FAR", np.inf)  # or an early escape would lose the forces
    strides = [measure_stride(molecule) for molecule in molecules]
    assert strides[0] == 3 and 1.3 < strides[1] < 2.8 and strides[2] < 1.2
