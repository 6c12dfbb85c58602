"""What differs between a potential and an engine, apart from how walkers move."""

from types import SimpleNamespace

import numpy as np
import pytest
from small_molecules import alanine, built

from parallel_ais.errors import InputError
from parallel_ais.loop.epochs.begin import goes_in_epochs
from parallel_ais.movers.choice import force_kind


def sampling(**keys):
    return SimpleNamespace(sampling=SimpleNamespace(**keys))


@pytest.fixture(scope="module")
def own():
    return built(alanine(), with_potential=True)


@pytest.fixture(scope="module")
def by_openmm():
    inertia = {"dynamics.kind": "langevin"}
    return built(
        alanine(constraints="HBonds", platform="Reference"), with_potential=True, **inertia
    )


def test_only_a_molecule_with_its_own_potential_has_energies_and_phases(own, by_openmm):
    assert goes_in_epochs(by_openmm) and not goes_in_epochs(own)
    force_kind(own).check_energies()
    with pytest.raises(InputError, match="keeps only its watched atoms"):
        force_kind(by_openmm).check_energies()


def test_only_openmm_can_follow_a_stride(own, by_openmm):
    force_kind(by_openmm).check_stride(sampling(stride=2))
    force_kind(own).check_stride(sampling(stride=1))
    with pytest.raises(InputError, match="stride applies only to"):
        force_kind(own).check_stride(sampling(stride=2))


def test_switching_the_heat_off_takes_no_jumps_from_an_engine_which_has_none(own, by_openmm):
    def jumps(problem, heat):
        return force_kind(problem).jumps(sampling(heat=heat), np.zeros((0, 0))).exist

    assert jumps(own, None) and not jumps(own, 1)
    assert jumps(by_openmm, None) and jumps(by_openmm, 1)
