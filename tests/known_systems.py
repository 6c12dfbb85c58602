"""Small systems whose answers are known, shared by the engine's tests."""

from dataclasses import replace

import numpy as np

from parallel_ais.compiler.backends.terms import Term, compile_sum
from parallel_ais.compiler.graphs.expression import variable
from parallel_ais.estimation.tally import Tally
from parallel_ais.sampling.windows import Windows

X, Y = variable(0), variable(1)


def double_well(beta):
    return {
        "system": {"beta": beta, "coordinates": ["x"], "potential": "(1 - x^2)^2"},
        "states": {
            "A": {"condition": "x < -0.9", "start": [-1]},
            "B": {"condition": "x > 0.9", "start": [1]},
        },
    }


def field(expression, dimension):
    return compile_sum([Term.single(expression, dimension)], dimension)


def tilted_windows(knots, tilts=0.0, sharpness=2.5):
    flat = Windows.between(np.asarray(knots, dtype=float), sharpness)
    tilts = np.zeros(flat.count) + tilts
    tilts[[0, -1]] = 0
    return replace(flat, tilts=tilts, stiffening=0.25)


def log_windows_by_definition(windows, z):
    """The documented formula in plain numpy, to check the kernels against."""
    rows = []
    for index in range(windows.count):
        beyond = []
        if index > 0:
            beyond.append(windows.steepness[index - 1] * (windows.knots[index] - z))
        if index < windows.count - 1:
            beyond.append(windows.steepness[index] * (z - windows.knots[index + 1]))
        walls = sum(
            np.logaddexp(0, b) + windows.stiffening * np.maximum(b - 2, 0) ** 2 for b in beyond
        )
        rows.append(windows.tilts[index] * (z - windows.centres[index]) - walls)
    return np.array(rows)


def exact_samples(windows, energy, grid, count, rng):
    """Independent draws from each window of a 1-D system with z = x, by inverting the CDF."""
    logs = log_windows_by_definition(windows, grid) - energy(grid)
    density = np.exp(logs - logs.max(1, keepdims=True))
    cumulative = np.cumsum(density, 1) - density / 2
    return np.array([np.interp(rng.random(count) * c[-1], c, grid) for c in cumulative])


def tallies(windows, samples, terms, groups=1):
    """(windows, groups, columns), from one row of samples of z per window."""
    tally, lanes = Tally(windows), np.arange(32) % groups
    return np.array([tally(w, z, terms(z), lanes, groups)[0] for w, z in enumerate(samples)])


def exact_double_well_flux(beta):
    x = np.linspace(-2.5, 2.5, 50_001)
    density = np.exp(-beta * (1 - x**2) ** 2)
    return 1 / (beta * density.sum() * np.sum(1 / density[np.abs(x) < 0.9]) * (x[1] - x[0]) ** 2)
