"""Provide the function `table` of formulas, decide which axes repeat, and describe each file."""

import math
import os
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from parallel_ais.compiler.graphs.expression import Expr, angles_in
from parallel_ais.problems.language.functions import Function
from parallel_ais.problems.tabulated import Grid, interpolated
from parallel_ais.readers.tables.grids import read_grid

_LAST_GAP, _OVERLAP = 1.5, 4.5
"""A grid covers just one period if it is shorter than that by at most _LAST_GAP spacings, or longer
by at most _OVERLAP."""
_SAME_PERIOD = 1e-3
_SEAM = 0.02
"""Nodes that are one period apart may differ by this share of the values' range, as noise."""


class Tables:
    def __init__(
        self, names: Callable[[], Mapping[str, Expr]], period_of: Callable[[Expr], float]
    ) -> None:
        """`period_of` gives the period of a periodic coordinate, and otherwise 0."""
        self._names, self._period_of = names, period_of
        self.interpolate: Callable[[Grid, Sequence[Expr]], Expr] = interpolated
        self.descriptions: dict[str, str] = {}
        """Each table that a formula has read is described here, under its source."""

    @property
    def function(self) -> Function:
        return Function(self._build, 2, 4)

    def _period(self, argument: Expr) -> float:
        """Return the period of a coordinate, an angle or a `wrap`, even scaled or shifted, or 0."""
        if argument.op in ("mul", "add", "sub") and argument not in dict(angles_in(argument)):
            fixed = [each.value for each in argument.args if each.op == "const"]
            if len(fixed) != 1:
                return 0.0
            inner = self._period(next(each for each in argument.args if each.op != "const"))
            return inner * (abs(fixed[0]) if argument.op == "mul" else 1.0)
        half = dict(angles_in(argument)).get(argument)
        return 2 * abs(half.value) if half and half.op == "const" else self._period_of(argument)

    def _build(self, file: Expr, *arguments: Expr) -> Expr:
        if file.op != "static" or any(each.op == "static" for each in arguments):
            raise ValueError("takes the name of a file in quotes first, as in table('fes.dat', x)")
        grid = read_grid(file.value, len(arguments))
        self._refuse_another_order(grid, arguments)
        for axis, argument in enumerate(arguments):
            if period := self._period(argument):
                grid = _fitted_to(grid, axis, period)
        self.descriptions[file.value] = f"{os.path.basename(file.value)}: {_in_words(grid)}"
        return self.interpolate(grid, arguments)

    def _refuse_another_order(self, grid: Grid, arguments: Sequence[Expr]) -> None:
        names = self._names()
        for name, argument in zip(grid.names, arguments, strict=False):
            if names.get(name, argument) is not argument and names[name] in arguments:
                raise ValueError(
                    f"takes its arguments in the order of the file's columns, which is "
                    f"{', '.join(grid.names[:-1])}"
                )


def _fitted_to(grid: Grid, axis: int, period: float) -> Grid:
    """Make an axis repeat with the period. One that covers only a part of it keeps its ends."""
    nodes, own = grid.axes[axis], grid.periods[axis]
    span, step = own or float(np.ptp(nodes)), float(np.diff(nodes).max())
    turns = period / own if own else 1.0
    if abs(turns - max(round(turns), 1)) > _SAME_PERIOD or span > period + _OVERLAP * step:
        raise ValueError(
            f"has an axis of length {span:.6g}, whose argument has the period {period:.6g}. If "
            "the file is in degrees, write degrees(angle) for the argument"
        )
    if own or span < period - _LAST_GAP * step:
        return grid
    repeating = grid.repeating(axis, period)
    values, count = np.moveaxis(grid.values, axis, 0), len(repeating.axes[axis])
    gaps = np.nan_to_num(np.abs(values[count:] - values[: len(values) - count]))
    if gaps.max(initial=0) > _SEAM * (np.nanmax(values) - np.nanmin(values)):
        raise ValueError(
            f"has values that differ by {gaps.max():.3g} one period apart, though its argument is "
            "periodic. Make the two ends agree, or remove the last node"
        )
    return repeating


def _in_words(grid: Grid) -> str:
    names = grid.names or (*(f"axis {n + 1}" for n in range(len(grid.axes))), "values")
    parts = [
        f"{name} from {nodes[0]:.5g} to {nodes[-1]:.5g} in {len(nodes)} nodes"
        + f", with the period {period:.5g}" * bool(period)
        for name, nodes, period in zip(names, grid.axes, grid.periods, strict=False)
    ]
    parts.append(f"{names[-1]} from {np.nanmin(grid.values):.5g} to {np.nanmax(grid.values):.5g}")
    if missing := int(np.isnan(grid.values).sum()):
        parts.append(f"{missing} of {math.prod(grid.values.shape)} nodes have no value")
    return "; ".join(parts)
