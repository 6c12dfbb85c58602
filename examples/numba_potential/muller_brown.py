"""Energy and gradient of one point, an array of shape (2,)."""

import math

from numba import njit

# Height; the coefficients of dx^2, dx dy and dy^2; the centre.
WELLS = (
    (-200.0, -1.0, 0.0, -10.0, 1.0, 0.0),
    (-100.0, -1.0, 0.0, -10.0, 0.0, 0.5),
    (-170.0, -6.5, 11.0, -6.5, -0.5, 1.5),
    (15.0, 0.7, 0.6, 0.7, -1.0, 1.0),
)


@njit
def energy(point):
    total = 0.0
    for height, xx, xy, yy, x, y in WELLS:
        dx, dy = point[0] - x, point[1] - y
        total += height * math.exp(xx * dx * dx + xy * dx * dy + yy * dy * dy)
    return total


@njit
def gradient(point):
    by_x = by_y = 0.0
    for height, xx, xy, yy, x, y in WELLS:
        dx, dy = point[0] - x, point[1] - y
        term = height * math.exp(xx * dx * dx + xy * dx * dy + yy * dy * dy)
        by_x += term * (2 * xx * dx + xy * dy)
        by_y += term * (xy * dx + 2 * yy * dy)
    return by_x, by_y
