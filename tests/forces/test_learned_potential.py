"""A real learned potential. It is no dependency, so this runs only where chgnet is installed."""

import re
import shutil

import numpy as np
import pytest
from launching import ROOT

from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition

EXAMPLE = ROOT / "examples" / "learned_potential"


@pytest.mark.long
def test_chgnet_gives_the_same_forces_through_its_calculator_and_through_the_batch(tmp_path):
    pytest.importorskip("chgnet")
    other = shutil.copytree(EXAMPLE, tmp_path / "example") / "problem.toml"
    other.write_text(
        re.sub("(?m)^forces = .*", 'calculator = "model.py:calculator"', other.read_text())
    )
    batch, calculator = (
        build_problem(read_definition(file), with_potential=True).external
        for file in (EXAMPLE / "problem.toml", other)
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
