import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

from parallel_ais.assembly.build import build_problem
from parallel_ais.definition.reading import read_definition
from scripts.grid_solution import solve, solve_problem

RATES = json.loads((Path(__file__).parents[1] / "reference/rates.json").read_text())


@pytest.mark.parametrize(
    ("name", "box", "cells"),
    [
        ("double-well", [-2, 2], 4000),
        ("muller-brown", [-1.8, 1.3, -0.5, 2.3], 150),
        ("three-hole-cold", [-2.5, 2.5, -2, 3], 150),
    ],
)
def test_reference_rates(name, box, cells):
    solution = solve_problem(build_problem(read_definition(name)), box, cells)
    assert solution.rates == pytest.approx(RATES[name], rel=1e-3, abs=0)


def test_two_routes_round_a_circle_with_a_mobility():
    def energy(angle):
        return np.cos(2 * angle) + 0.3 * np.cos(angle)

    def integral(sign, low, high):
        return quad(lambda angle: np.exp(sign * 3 * energy(angle)), low, high)[0]

    conductance = 1 / integral(1, -1, 1) + 1 / integral(1, 2, 2 * np.pi - 2)
    solution = solve(
        lambda p: energy(p[1]),
        lambda p: np.abs(p[1] + 1.5) < 0.5,
        lambda p: np.abs(p[1] - 1.5) < 0.5,
        3.0,
        [(0, 1), (-np.pi, np.pi)],
        periodic=[False, True],
        mobility=[7.0, 0.2],
        cells=120,
    )
    truth = 0.2 * conductance / (3 * integral(-1, -np.pi, np.pi))
    assert solution.rates["reactive_flux"] == pytest.approx(truth, rel=2e-3)
    assert solution.q([[0.3, 0.0]]) == pytest.approx(0.5, abs=1e-3)
