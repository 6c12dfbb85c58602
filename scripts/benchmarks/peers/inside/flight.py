"""Compiled Langevin dynamics (BAOAB), which runs until the order parameter leaves an interval."""

import math
from collections.abc import Callable

import numpy as np
from numba import njit
from systems import SYSTEMS


def compile_flight(problem: str) -> Callable[..., int]:
    force_of, order_of = SYSTEMS[problem]

    @njit(fastmath=True)
    def fly(
        frames: np.ndarray, orders: np.ndarray, low: float, high: float,
        step: float, subcycles: int, beta: float, friction: float, random: np.random.Generator,
    ) -> int:  # fmt: skip
        """Go on from the positions and velocities in frames[0]. Returns the number of frames."""
        x, v = frames[0, 0].copy(), frames[0, 1].copy()
        force = np.empty_like(x)
        force_of(x, force)
        decay = math.exp(-friction * step)
        noise = math.sqrt((1 - decay * decay) / beta)
        orders[0] = order_of(x)
        count = 1
        while count < len(orders) and low <= orders[count - 1] <= high:
            for _ in range(subcycles):
                for i in range(len(x)):
                    before = v[i] + 0.5 * step * force[i]
                    v[i] = decay * before + noise * random.standard_normal()
                    x[i] += 0.5 * step * (before + v[i])
                force_of(x, force)
                for i in range(len(x)):
                    v[i] += 0.5 * step * force[i]
            for i in range(len(x)):
                frames[count, 0, i], frames[count, 1, i] = x[i], v[i]
            orders[count] = order_of(x)
            count += 1
        return count

    return fly
