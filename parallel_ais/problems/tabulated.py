"""A function on a grid becomes an expression that is cubic in each cell, with a continuous slope.

The slopes at the nodes come from their neighbours alone. A spline through the whole table would
carry a steep wall, or a noisy corner, into wells that the data do not have.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.compiler.graphs.expression import ZERO, Expr, array, node, total, where

_EVEN = 0.01
"""Nodes within so many spacings of even ones are even, and were only printed with few digits."""
_ROUNDING = 1e-9
"""An axis is widened by this share of its length, so that a point on its very end is inside."""
_MONOTONE = 3.0
"""A slope may be so many times the smaller secant. A cubic with such slopes does not overshoot
(Fritsch and Carlson, SIAM J. Numer. Anal. 17, 238, 1980)."""


@dataclass(frozen=True, eq=False)
class Grid:
    axes: tuple[Array, ...]
    """Each axis has its nodes in rising order."""
    values: Array
    """The array has one dimension for each axis. A node without a value has NaN."""
    periods: tuple[float, ...]
    """An axis that ends has the period 0. The nodes of one that repeats lie within one period."""
    names: tuple[str, ...] = ()
    """These name the axes and then the values, if the file has any names."""

    def repeating(self, axis: int, period: float) -> "Grid":
        """Return a grid that repeats along this axis, without the nodes from one period on."""
        nodes = self.axes[axis]
        count = int(np.sum(nodes < nodes[0] + period - np.diff(nodes).min() / 2))
        return replace(
            self,
            axes=(*self.axes[:axis], nodes[:count], *self.axes[axis + 1 :]),
            values=self.values.take(range(count), axis),
            periods=(*self.periods[:axis], period, *self.periods[axis + 1 :]),
        )

    @property
    def whole_cells(self) -> Array:
        """Flag each cell that has a value at every corner, by its lowest corner."""
        known = np.isfinite(self.values)
        for axis, period in enumerate(self.periods):
            known = known & np.roll(known, -1, axis)
            np.moveaxis(known, axis, 0)[-1] &= bool(period)
        return known


def _closed(nodes: Array, period: float) -> Array:
    nodes = np.append(nodes, nodes[0] + period) if period else nodes
    even = np.linspace(nodes[0], nodes[-1], len(nodes))
    return even if np.abs(nodes - even).max() <= _EVEN * (even[1] - even[0]) else nodes


def _first_known(*choices: Array | float) -> Array:
    found = np.asarray(choices[-1])
    for choice in choices[-2::-1]:
        found = np.where(np.isnan(choice), found, choice)
    return found


@np.errstate(all="ignore")
def _slopes(values: Array, nodes: Array, period: float, axis: int) -> Array:
    """Return the slopes of the quartic through five nodes, unless it overshoots or lacks a value.

    `nodes` are closed, so a periodic axis has one more than there are values."""
    y, steps = np.moveaxis(values, axis, -1), np.diff(nodes)
    ends = [(0, 0)] * (y.ndim - 1) + [(2, 2)]
    if period:
        y, steps = np.pad(y, ends, "wrap"), np.pad(steps, (2, 1), "wrap")
    else:
        y, steps = np.pad(y, ends, constant_values=np.nan), np.pad(steps, 2, "edge")
    secants = np.diff(y) / steps
    bends = np.diff(secants) / (steps[1:] + steps[:-1])
    before, after = secants[..., 1:-2], secants[..., 2:-1]
    far_back, back, on, far_on = steps[:-3], steps[1:-2], steps[2:-1], steps[3:]
    left, middle, right = bends[..., :-2], bends[..., 1:-1], bends[..., 2:]
    by_left, centred, by_right = before + left * back, before + middle * back, after - right * on
    whole = far_back + back + on + far_on
    quartic = (
        centred
        + (by_left - centred) * (on + far_on) * on / (whole * (whole - far_on))
        + (by_right - centred) * (back + far_back) * back / (whole * (whole - far_back))
    )
    # The second term lets a smooth top lie between two nodes. Beside a cliff, one bend is small.
    least_bend = np.nan_to_num(np.fmin(np.fmin(np.abs(left), np.abs(right)), np.abs(middle)))
    limit = _MONOTONE * np.fmin(np.abs(before), np.abs(after)) + least_bend * (back + on)
    cautious = _first_known(centred, by_left, by_right, before, after, 0.0).clip(-limit, limit)
    slopes = np.where(np.abs(quartic) <= limit, quartic, np.nan_to_num(cautious))
    return np.moveaxis(np.where(np.isnan(y[..., 2:-2]), np.nan, slopes), -1, axis)


def _at_nodes(grid: Grid, axes: Sequence[Array]) -> Array:
    """Return, for each node, the value, its mixed derivatives, and last 0 or inf for its cell."""
    columns = [grid.values]
    for axis in reversed(range(len(axes))):
        columns += [_slopes(each, axes[axis], grid.periods[axis], axis) for each in columns]
    walls = np.where(grid.whole_cells, 0.0, np.inf)
    table = np.stack([*np.nan_to_num(columns), walls], axis=-1)
    return np.pad(table, [*((0, bool(period)) for period in grid.periods), (0, 0)], "wrap")


def _clipped(x: Expr, low: float, high: float) -> Expr:
    """Clip x to a range. NaN becomes `low`, so that no index is ever out of range."""
    return where(x, low, where(x, high, high, x), low)


def _cell_of(x: Expr, nodes: Array) -> tuple[Expr, Expr, Expr | float]:
    """Return the number of the cell that holds x, the share of the way across it, and its width."""
    last, width = len(nodes) - 2, float(nodes[-1] - nodes[0]) / (len(nodes) - 1)
    if np.allclose(np.diff(nodes), width, rtol=1e-6, atol=0):
        place = (x - float(nodes[0])) / width
        cell = _clipped(node("floor", place), 0.0, float(last))
        return cell, place - cell, width
    depth = last.bit_length()
    starts = array(np.append(nodes[:-1], np.full(2**depth - last, np.inf)))
    cell = ZERO
    for jump in (2.0**level for level in reversed(range(depth))):
        cell = cell + where(node("lookup", starts, cell + jump), x, 0.0, jump)
    own = node("lookup", array(np.diff(nodes)), cell)
    return cell, (x - node("lookup", starts, cell)) / own, own


def interpolated(grid: Grid, arguments: Sequence[Expr]) -> Expr:
    """Return the interpolant. It is infinite outside the grid and in cells that lack a corner."""
    axes = [_closed(*each) for each in zip(grid.axes, grid.periods, strict=True)]
    table = _at_nodes(grid, axes)
    strides, numbers = [math.prod(table.shape[n + 1 :]) for n in range(len(axes))], array(table)
    first, outside, bases = ZERO, ZERO, []
    for x, nodes, period, stride in zip(arguments, axes, grid.periods, strides, strict=True):
        slack = _ROUNDING * float(nodes[-1] - nodes[0])
        low, high = float(nodes[0]) - slack, float(nodes[-1]) + slack
        if period:  # a sum, since a difference with a floor is taken for an angle with a seam
            x = x + node("floor", (x - float(nodes[0])) / period) * -period
        else:
            outside += where(x, low, where(x, high, math.inf, 0.0), math.inf)
        cell, t, width = _cell_of(_clipped(x, low, high), nodes)
        rise, bow = t * t * (3.0 - 2.0 * t), t * (1.0 - t) * width
        first += cell * float(stride)
        bases.append({(0, 0): 1.0 - rise, (1, 0): rise, (0, 1): bow * (1.0 - t), (1, 1): -bow * t})

    def along(axis: int, offset: int) -> Expr:
        if axis == len(axes):
            return node("lookup", numbers, first + float(offset))
        step = strides[axis], 2 ** (len(axes) - 1 - axis)
        return total(
            bases[axis][end, slope] * along(axis + 1, offset + end * step[0] + slope * step[1])
            for end, slope in itertools.product((0, 1), repeat=2)
        )

    has_gaps = grid.whole_cells.sum() < math.prod(len(nodes) - 1 for nodes in axes)
    return along(0, 0) + outside + (along(len(axes), 2 ** len(axes)) if has_gaps else ZERO)
