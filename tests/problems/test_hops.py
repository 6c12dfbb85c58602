"""Escapes of atoms, told apart by what moved."""

import numpy as np
import pytest
from ase.io import read
from launching import ROOT

from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from parallel_ais.problems.hops import Hops

ATOMS = ROOT / "tests" / "reference" / "atoms"


def hops_of(name):
    problem = build_problem(read_definition(ATOMS / f"{name}.toml"), with_potential=False)
    return Hops.of(problem), problem.a.start.reshape(-1, 3)


def test_four_hops_on_a_surface_are_alike_and_an_exchange_is_not():
    hops, start = hops_of("gold-on-aluminium")
    gold, found = hops.elements.index("Au"), []
    for way in ([1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]):
        x = start.copy()
        x[gold] += 0.2 * np.array(way)
        found.append(hops.to(x.ravel()))
    assert {hop.kinds for hop in found} == {(("Au", 4),)}
    np.testing.assert_allclose([hop.landing for hop in found], [found[0].landing] * 4, atol=2e-3)
    x[np.argsort(np.linalg.norm(start - start[gold], axis=1))[1]] += [0.1, 0.0, 0.12]
    exchange = hops.to(x.ravel())
    assert [element for element, _ in exchange.kinds] == ["Al", "Au"]
    assert exchange.distances == pytest.approx([np.hypot(0.1, 0.12), 0.2])


def test_drift_and_periodic_images_change_nothing():
    hops, start = hops_of("copper-vacancy")
    cell, x = read(ATOMS / "copper-vacancy.extxyz").cell[:] / 10, start.copy()
    x[0] += [0.12, 0.12, 0.0]
    plain = hops.to(x.ravel())
    x += 0.45 * cell[0] + np.random.default_rng(1).integers(-1, 2, x.shape) @ cell
    moved = hops.to(x.ravel())
    assert moved.kinds == plain.kinds and len(plain.kinds) == 1
    assert moved.distances == pytest.approx(plain.distances)
    assert plain.distances[0] == pytest.approx(0.17, 0.05)
