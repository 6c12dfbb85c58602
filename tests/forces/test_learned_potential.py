"""A real learned potential. It is no dependency, so this runs only where chgnet is installed."""

import numpy as np
import pytest
from launching import ROOT

from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition

EXAMPLE = ROOT / "examples" / "learned_potential"


@pytest.mark.long
def test_chgnet_gives_the_same_forces_through_its_calculator_and_through_the_batch():
    pytest.importorskip("chgnet")
    by_calculator = {
        "molecule.forces": "none",
        "molecule.calculator": f"{EXAMPLE}/model.py:calculator",
    }
    batch, calculator = (
        build_problem(read_definition(EXAMPLE / "problem.toml", keys), with_potential=True).external
        for keys in ({}, by_calculator)
    )
    assert batch.name != calculator.name
    start, box = batch.start
    positions = start + 0.01 * np.random.default_rng(0).normal(size=(4, *start.shape))
    (energies, forces), expected = (
        e.forces(positions, np.array([box] * 4)) for e in (batch, calculator)
    )
    print(np.abs(forces - expected[1]).max(), np.abs(forces).max(), energies - expected[0])
    np.testing.assert_allclose(energies, expected[0], rtol=1e-5)
    np.testing.assert_allclose(forces, expected[1], atol=1e-3 * forces.std())
