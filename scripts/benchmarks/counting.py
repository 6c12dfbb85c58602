"""Rates by counting transitions in long plain trajectories. It shares no code with the package."""

import numba
import numpy as np


@numba.njit
def _walk(tilt, beta, friction, edge, max_energy, dt, steps, seed):
    np.random.seed(seed)
    decay = np.exp(-friction * dt)
    noise = np.sqrt((1 - decay**2) / beta)
    x, v, last, changes, after_b = -1.0, 0.0, -1, 0, 0
    for _ in range(steps):
        v += dt * (4 * x * (1 - x * x) - tilt)
        x += dt / 2 * v
        v = decay * v + noise * np.random.randn()
        x += dt / 2 * v
        if abs(x) > edge and x * last < 0:
            on_step = v + dt / 2 * (4 * x * (1 - x * x) - tilt)
            if (1 - x * x) ** 2 + tilt * x + on_step**2 / 2 < max_energy:
                last, changes = -last, changes + 1
        after_b += last > 0
    return changes / 2 / (steps * dt), after_b / steps


def count_double_well(beta, friction, time, tilt=0.0, max_energy=np.inf, seed=0, parts=16):
    """A unit mass in (1 - x^2)^2 + tilt x, between x < -0.9 and x > 0.9: (value, error) by name."""
    dt = min(0.04, 0.2 / friction)
    steps = int(time / parts / dt)
    flux, after_b = np.transpose(
        [
            _walk(tilt, beta, friction, 0.9, max_energy, dt, steps, seed * parts + i)
            for i in range(parts)
        ]
    )
    shares = {"reactive_flux": np.ones(parts), "k_ab": 1 - after_b, "k_ba": after_b}
    rates = {name: flux.mean() / share.mean() for name, share in shares.items()}
    return {
        name: (rate, np.std(flux - rate * shares[name], ddof=1) / shares[name].mean() / parts**0.5)
        for name, rate in rates.items()
    }
