"""Our own integrator, and the contract that it steps under."""

import numpy as np
import pytest

from parallel_ais.errors import ForcesFailed
from parallel_ais.forces.baoab import POSITIONS, VELOCITIES, Baoab
from parallel_ais.forces.contract import CountedForces, ForceCount

STIFFNESS, KT, MASSES = 50.0, 2.0, np.array([1.0, 4.0, 9.0])
FIXED = np.array([[False] * 3, [False, False, True], [True] * 3])


def springs(positions, cells):
    return STIFFNESS / 2 * (positions**2).sum((1, 2)), -STIFFNESS * positions


def flown(forces, numbers, steps, friction=5.0):
    baoab, noises = Baoab(forces, MASSES, FIXED, KT, 0.1), [*map(np.random.default_rng, numbers)]
    state = baoab.start(np.full((len(noises), 3, 3), 0.25), None, noises)
    baoab.advance(state, None, noises, steps, friction)
    return state


@pytest.mark.statistical
def test_springs_have_their_exact_spread_and_fixed_coordinates_keep_every_bit():
    """For a spring BAOAB is exact in the positions at any stable step, and here w h is 0.7."""
    count = ForceCount()
    state = flown(CountedForces(springs, count), range(2000), 80)
    x, v = state[:, POSITIONS], state[:, VELOCITIES]
    assert (x[:, FIXED] == 0.25).all() and not v[:, FIXED].any()
    assert np.mean(x[:, ~FIXED] ** 2) == pytest.approx(KT / STIFFNESS, rel=0.065)
    kinetic = KT * (1 - STIFFNESS / MASSES[0] * 0.1**2 / 4)
    assert np.mean(MASSES[0] * v[:, 0] ** 2) == pytest.approx(kinetic, rel=0.08)
    assert (count.calls, count.failures) == (2000 * 81, 0)


def test_a_copy_has_the_same_bits_in_any_company():
    assert flown(springs, [5], 20).tobytes() == flown(springs, [4, 5, 6], 20)[1].tobytes()


@pytest.mark.parametrize("raises", [True, False])
def test_a_copy_that_fails_is_lost_alone_and_costs_no_more_calls(raises):
    sound, count = flown(springs, [1, 2, 3], 9), ForceCount()
    doomed = flown(springs, [2], 4)[0, POSITIONS]

    def failing(positions, cells):
        energies, forces = springs(positions, cells)
        if (hit := (positions == doomed).all((1, 2))).any() and raises:
            raise RuntimeError("no convergence.")
        forces[hit, 0, 0] = np.inf
        return energies, forces

    state = flown(CountedForces(failing, count), [1, 2, 3], 9)
    assert np.isnan(state[1]).all() and state[::2].tobytes() == sound[::2].tobytes()
    # An exception does not say which configuration failed, so all three are tried again.
    assert count.calls == 2 * 10 + 5 + (3 if raises else 1)
    assert count.last_failure.startswith("RuntimeError: no conv" if raises else "a force")


def test_a_failure_that_passes_changes_nothing_but_the_count():
    count, recoveries = ForceCount(), []

    def flaky(positions, cells):
        if count.calls % 4 == 0:
            raise OSError("the file server is slow")
        return springs(positions, cells)

    state = flown(CountedForces(flaky, count, lambda: recoveries.append(1)), [1], 299)
    assert state.tobytes() == flown(springs, [1], 299).tobytes()
    assert count.failures == len(recoveries) == count.calls - 300 == 99


def test_forces_that_always_fail_stop_the_run_and_say_why():
    def broken(positions, cells):
        raise OSError("No space left on device")

    forces = CountedForces(broken, ForceCount())
    with pytest.raises(ForcesFailed, match=r"in a row.*No space left.*resume"):
        for _ in range(100):
            forces(np.zeros((1, 3, 3)), None)
