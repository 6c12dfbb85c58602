"""The two problems' forces and order parameters, compiled. Masses are 1."""

import math

import numpy as np
from numba import njit


@njit(fastmath=True)
def well_force(x: np.ndarray, force: np.ndarray) -> None:
    force[0] = 4 * x[0] * (1 - x[0] * x[0])


@njit(fastmath=True)
def well_order(x: np.ndarray) -> float:
    return x[0]


@njit(fastmath=True, error_model="numpy")
def discs_force(x: np.ndarray, force: np.ndarray) -> None:
    force[:] = 0.0
    centre_x = centre_y = 0.0
    for i in range(0, 14, 2):
        centre_x += x[i] / 7
        centre_y += x[i + 1] / 7
        for j in range(0, i, 2):
            dx, dy = x[i] - x[j], x[i + 1] - x[j + 1]
            inverse = 1 / (dx * dx + dy * dy)
            sixth = inverse**3
            push = 24 * inverse * sixth * (2 * sixth - 1)
            force[i] += push * dx
            force[i + 1] += push * dy
            force[j] -= push * dx
            force[j + 1] -= push * dy
    for i in range(0, 14, 2):
        dx, dy = x[i] - centre_x, x[i + 1] - centre_y
        if dx * dx + dy * dy > 4:
            pull = 100 * (1 - 2 / math.sqrt(dx * dx + dy * dy))
            force[i] -= pull * dx
            force[i + 1] -= pull * dy
            for j in range(0, 14, 2):  # the wall moves with the centre, so every disc recoils
                force[j] += pull * dx / 7
                force[j + 1] += pull * dy / 7


@njit(fastmath=True, error_model="numpy")
def discs_order(x: np.ndarray) -> float:
    """Below 0 exactly in A and above 1 exactly in B, so the peer's states are ours."""
    neighbours = np.zeros(7)
    for i in range(7):
        for j in range(i):
            square = (x[2 * i] - x[2 * j]) ** 2 + (x[2 * i + 1] - x[2 * j + 1]) ** 2
            bond = 1 / (1 + (square / 1.5**2) ** 4)
            neighbours[i] += bond
            neighbours[j] += bond
    mean = neighbours.sum() / 7
    mu2 = mu3 = 0.0
    for count in neighbours:
        mu2 += (count - mean) ** 2 / 7
        mu3 += (count - mean) ** 3 / 7
    from_a = 1.1 - mu3
    from_b = math.sqrt((mu2 - 0.59) ** 2 + (mu3 + 0.12) ** 2) - 0.1
    return from_a / (from_a + from_b)


SYSTEMS = {
    "van-erp": (well_force, well_order),
    "seven-discs-inertial": (discs_force, discs_order),
}


def well_energy(phase: np.ndarray, _: float) -> float:
    """Above the minimum. At low friction the energy changes slowly, and the position does not."""
    x, v = phase[:, 0].tolist()
    return (1 - x * x) ** 2 + v * v / 2


PROGRESS = {"van-erp": well_energy, "seven-discs-inertial": lambda _, order: order}
"""For the weighted ensemble's bins, from a phase point and its order parameter."""
