"""Umbrella windows lie along the network's output z.

Window l is sigmoid(k_l (z - u_l)) sigmoid(-k_{l+1} (z - u_{l+1})) exp(t_l (z - c_l)). With one
steepness k and no tilt t, that is the paper's difference of sigmoids times a constant. The product
lets each edge have its own steepness, and the tilt cancels the free energy's slope, so that walkers
fill a window and do not pile up at its lower edge. Far beyond an edge, log W also falls
quadratically, so that no slope can pull walkers out. The outer windows are open-ended.
"""

import math
from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.kernels import exp, helper, kernel, log

LOW, LOW_STEEPNESS, HIGH, HIGH_STEEPNESS, TILT, CENTRE, STIFFENING = range(7)
_STIFFENING_STARTS = 2.0
"""The quadratic wall starts where the steepness times the distance beyond an edge is this much.
Nearer in, the overlap needs the plain sigmoid."""
_OPEN = 1e100
"""An open end has its edge at this z, which is never met. Infinity would give NaN in kernels."""
BINS_PER_WINDOW = 4
"""So many bins let the profile show the slope within a window, which its tilt cancels."""
_OUTER_STRETCH = 2
"""The histogram reaches this many window widths past the outer knots. Those lie in mid-basin, and
half of the basin is beyond them."""
_SIGMOID_LIKENESS = 3.3
"""With this c, (1 + x / sqrt(c + x^2)) / 2 stays within 0.03 of the sigmoid."""


@dataclass(frozen=True)
class Windows:
    knots: Array
    """Of these count + 1 values of z, the inner ones are edges and the outer two mark the range."""
    steepness: Array
    """Each of the count - 1 inner edges has a steepness, per unit of z."""
    tilts: Array
    log_weights: Array
    """These are the last estimates of log E[W_l]. Any leave results unbiased; the true are best."""
    stiffening: float = 0.0
    """This factor multiplies the quadratic term of -log W."""

    @classmethod
    def between(cls, knots: Array, sharpness: float) -> "Windows":
        """Return untilted windows whose steepness times width is `sharpness`."""
        widths = np.diff(knots)
        steepness = sharpness / np.sqrt(widths[:-1] * widths[1:])
        return cls(knots, steepness, np.zeros(len(widths)), np.zeros(len(widths)))

    @property
    def count(self) -> int:
        return len(self.knots) - 1

    @property
    def centres(self) -> Array:
        return (self.knots[:-1] + self.knots[1:]) / 2

    def nearest(self, z: Array) -> Array:
        return np.searchsorted(self.knots[1:-1], z)

    def table(self) -> Array:
        """Return the windows as the kernels read them, with a row of seven numbers for each."""
        edges, steepness = self.knots[1:-1], self.steepness
        low, high = np.append(-_OPEN, edges), np.append(edges, _OPEN)
        columns = (low, np.append(1.0, steepness), high, np.append(steepness, 1.0))
        stiffening = np.full(self.count, self.stiffening)
        return np.stack([*columns, self.tilts, self.centres, stiffening], axis=1)

    def histogram_knots(self) -> Array:
        """Return the knots, with the outer windows stretched over the far sides of the basins."""
        knots = self.knots.copy()
        knots[0] -= _OUTER_STRETCH * (self.knots[1] - self.knots[0])
        knots[-1] += _OUTER_STRETCH * (self.knots[-1] - self.knots[-2])
        return knots

    def bin_edges(self) -> Array:
        positions = np.arange(self.count * BINS_PER_WINDOW + 1) / BINS_PER_WINDOW
        return np.interp(positions, np.arange(self.count + 1), self.histogram_knots())

    def log_values(self, z: Array) -> Array:
        """Return log W_l at z[n], with shape (count, n)."""
        result = np.empty((self.count, len(z)))
        _log_values(self.table(), np.ascontiguousarray(z), result)
        return result


Shape = tuple[float, float, float, float, float, float, float]


@helper
def shape_of(table: Array, window: int) -> Shape:
    """Return a row of the table as plain numbers, which a vectorised loop can keep in registers."""
    row = table[window]
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6]


@helper
def window_parts(shape: Shape, z: float) -> tuple[float, float]:
    """Return (a, b) such that W = exp(a) / b, with b between 1 and 4."""
    below = shape[LOW_STEEPNESS] * (shape[LOW] - z)
    above = shape[HIGH_STEEPNESS] * (z - shape[HIGH])
    far = max(max(below, above) - _STIFFENING_STARTS, 0.0)
    walls = max(below, 0.0) + max(above, 0.0) + shape[STIFFENING] * far * far
    rounding = (1.0 + exp(-abs(below))) * (1.0 + exp(-abs(above)))
    return shape[TILT] * (z - shape[CENTRE]) - walls, rounding


@helper
def log_window(shape: Shape, z: float) -> float:
    exponent, rounding = window_parts(shape, z)
    return exponent - log(rounding)


@helper
def _push(shape: Shape, beyond: float) -> float:
    """Only proposals use the slope, so an algebraic likeness of the sigmoid will do."""
    sigmoid = 0.5 + 0.5 * beyond / math.sqrt(_SIGMOID_LIKENESS + beyond * beyond)
    return sigmoid + 2.0 * shape[STIFFENING] * max(beyond - _STIFFENING_STARTS, 0.0)


@helper
def log_window_slope(shape: Shape, z: float) -> float:
    up = shape[LOW_STEEPNESS] * _push(shape, shape[LOW_STEEPNESS] * (shape[LOW] - z))
    down = shape[HIGH_STEEPNESS] * _push(shape, shape[HIGH_STEEPNESS] * (z - shape[HIGH]))
    return shape[TILT] + up - down


@kernel
def _log_values(table: Array, z: Array, out: Array) -> None:
    for window in range(len(table)):
        shape = shape_of(table, window)
        for i in range(len(z)):
            out[window, i] = log_window(shape, z[i])
