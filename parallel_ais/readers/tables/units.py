"""Deal with degrees for radians, and other units that a table does not share with the problem."""

import math
from collections.abc import Sequence

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.readers.tables.layouts import FIRST_ROWS
from parallel_ais.readers.tables.request import Remarks, Request

_DEGREES = {"deg", "degs", "degree", "degrees", "\u00b0"}
_RADIANS = {"rad", "radian", "radians"}
_LENGTHS = {
    **dict.fromkeys(("nm", "nanometer", "nanometers"), "nm"),
    **dict.fromkeys(("a", "\u00e5", "ang", "angstrom", "angstroms"), "angstrom"),
    "bohr": "bohr",
    "pm": "pm",
}


def _is_fraction_of(turn: float, cell: tuple[float, float] | None) -> bool:
    """Return whether the period is a turn over a rotor's symmetry number, to a few digits."""
    period = cell[1] - cell[0] if cell else math.nan
    return any(math.isclose(period * folds, turn, rel_tol=1e-3) for folds in (1, 2, 3, 4, 6))


def in_radians(cell: tuple[float, float] | None) -> bool:
    return _is_fraction_of(2 * math.pi, cell)


class UnitCheck:
    """This converts angles whose unit is stated, and warns of values that suggest another unit."""

    def __init__(self, request: Request, remarks: Remarks) -> None:
        self.request, self.remarks = request, remarks
        count = len(request.coordinates)
        self.lowest, self.highest = np.full(count, np.inf), np.full(count, -np.inf)
        self.stated: Sequence[str] | None = None
        self.factors = np.ones(count)

    def _factor(self, name: str, unit: str) -> float:
        cell = self.request.periodic.get(name)
        if name in self.request.degrees or (unit in _DEGREES and in_radians(cell)):
            self.remarks.note(f"{name} was converted from degrees to radians.")
            return math.pi / 180
        if unit in _RADIANS and _is_fraction_of(360, cell):
            self.remarks.note(f"{name} was converted from radians to degrees.")
            return 180 / math.pi
        theirs, ours = _LENGTHS.get(unit), _LENGTHS.get((self.request.length_unit or "").lower())
        if theirs and ours and theirs != ours:
            self.remarks.warn(
                f"its header gives lengths in {theirs}, and the problem's are in {ours}. They "
                "were not converted."
            )
        return 1.0

    def converted(self, points: Array, stated: Sequence[str]) -> Array:
        if stated != self.stated:
            pairs = zip(self.request.coordinates, stated, strict=True)
            self.stated = stated
            self.factors = np.array([self._factor(name, unit.lower()) for name, unit in pairs])
        with np.errstate(over="ignore"):
            points = points * self.factors
        if self.request.periodic:
            self.lowest = np.minimum(self.lowest, points.min(axis=0))
            self.highest = np.maximum(self.highest, points.max(axis=0))
        return points

    def finish(self, count: int) -> None:
        for name, low, high in zip(
            self.request.coordinates, self.lowest, self.highest, strict=True
        ):
            if (cell := self.request.periodic.get(name)) is None:
                continue
            (lower, upper), farthest = cell, max(low, high, key=abs)
            # One more period is allowed, since [0, 2 pi) and [-pi, pi) are both in common use.
            if low < 2 * lower - upper or high > 2 * upper - lower:
                option = self.request.or_option("add --degrees")
                advice = f"If it is in degrees, head its column '{name} (deg)'{option}."
                self.remarks.warn(
                    f"{name} reaches {farthest:.6g}, far outside its period, {lower:.6g} to "
                    f"{upper:.6g}, and was wrapped into it. "
                    + (advice if in_radians(cell) else "Check its unit.")
                )
            elif (
                _is_fraction_of(360, cell) and abs(farthest) <= 2 * math.pi and count >= FIRST_ROWS
            ):
                self.remarks.warn(
                    f"{name} has a period of {upper - lower:.6g}, but never exceeds 2 pi. If it "
                    f"is in radians, head its column '{name} (rad)'."
                )
