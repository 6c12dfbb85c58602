"""A field's mobility-weighted Laplacian is found by central differences of its gradient."""

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.field import LANES, Field
from parallel_ais.compiler.kernels import aligned_rows, call_field, kernel

_VALUES_PER_PYTHON_CALL = 2**14
"""A Python field gets about so many numbers at once, which is enough to hide a call's cost."""


def laplacian(field: Field, x: Array, steps: Array, mobility: Array) -> Array:
    """Return the Laplacian at x[d, n], with shape (n,). `steps` and `mobility` have shape (d,).

    A compiled field takes a few points at a time, which stay in the cache."""
    (d, count), result = x.shape, np.zeros(x.shape[1])
    if count:
        points, axes = LANES, 1
        if not field.compiled:
            points, axes = count, min(max(_VALUES_PER_PYTHON_CALL // (2 * x.size), 1), d)
        x, steps, mobility = (
            np.array(each, np.float64, order="C") for each in (x, steps, mobility)
        )
        field.run(_add_differences, x, steps, mobility, points, axes, result)
    return result


@kernel
def _add_differences(
    address: int, x: Array, steps: Array, mobility: Array, points: int, axes: int, result: Array
) -> None:
    """One call of the field takes so many points, each shifted both ways along so many axes."""
    (d, count), width = x.shape, 2 * axes * points
    shifted, slopes, values = aligned_rows(d, width), aligned_rows(d, width), np.empty(width)
    tile = np.empty((d, points))
    for first in range(0, count, points):
        for axis in range(d):
            for i in range(points):
                tile[axis, i] = x[axis, min(first + i, count - 1)]
            for start in range(0, width, points):
                for i in range(points):
                    shifted[axis, start + i] = tile[axis, i]
        for lowest in range(0, d, axes):
            together = range(lowest, min(lowest + axes, d))
            for axis in together:
                row = shifted[axis, 2 * (axis - lowest) * points :]
                for i in range(points):
                    row[i] = tile[axis, i] + steps[axis]
                    row[points + i] = tile[axis, i] - steps[axis]
            if call_field(address, shifted, values, slopes):
                return
            for axis in together:
                start, factor = 2 * (axis - lowest) * points, mobility[axis] / (2 * steps[axis])
                row, slope = shifted[axis, start:], slopes[axis, start:]
                for i in range(points):
                    row[i] = row[points + i] = tile[axis, i]
                for i in range(min(points, count - first)):
                    result[first + i] += factor * (slope[i] - slope[points + i])
