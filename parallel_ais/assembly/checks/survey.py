"""Choose points at which to test a problem. Lengths are thermal widths and energies are in kT."""

from collections.abc import Callable

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.problems.problem import Problem
from parallel_ais.problems.states import contains

Scalar = Callable[[Array], Array]
_LINE_NODES, _SEGMENTS, _SEGMENT_NODES = 129, 32, 97
"""The line between the starts has so many nodes, and jumps are sought on so many segments of so
many nodes. That makes a few thousand evaluations, which even a Python potential does in a
moment."""
_BARRIER_RANGE, _HEADROOM = (10, 100), 10
"""The barrier is clipped to this range, in kT, since a guessed path may miss it or run through a
collision. Walkers are found up to about the headroom, in kT, above the true barrier."""
_NEAR_EACH_START, _WIDEST_DOUBLINGS = 8, 4
"""Points lie in the basins, and up to 16 widths off the line, as curved routes do."""
_AXES_AT_FULL_WIDTH = 4
"""With more axes each moves less, so that a scattered point rises by a few kT in any dimension."""
_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 1e-6, 1e-14
"""These are the relative roundings of single and double precision, after a sum of many terms."""
_WIDEST, _WIDTH_STEPS = 100, 16
"""A thermal width is at most so many distances between the starts, and is sought over so many
factors of 4 below that. Nearly ten decades suit any choice of units."""
_ZOOMS, _ZOOM_NODES = 9, 9
"""Each zoom shrinks a piece eightfold. After the last, the steepest smooth step has vanished."""


def ceiling_over(energies: Array) -> float:
    """From the energies along a path, return one that no walker should exceed. All are in kT."""
    return float(np.clip(np.nanmax(energies), *_BARRIER_RANGE)) + _HEADROOM


class Survey:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.rng = problem, np.random.default_rng(0)
        self.starts = np.stack([problem.a.start, problem.b.start], axis=1)
        self.distance = float(np.linalg.norm(problem.b.start - problem.a.start))
        self.floors = self.starts[:, : len(problem.basins)]
        self.zero = problem.potential.field(self.floors)[0].max()
        self.widths = self._widths()
        self.line = self.starts[:, :1] + np.diff(self.starts) * np.linspace(0, 1, _LINE_NODES)
        self.ceiling = ceiling_over(self.energy(self.line))
        near = self.scatter(self.starts.repeat(_NEAR_EACH_START, axis=1), 1.0)
        between = self.scatter(self.line[:, 4::8], 1.0)
        sizes = 2.0 ** self.rng.uniform(0, _WIDEST_DOUBLINGS, _LINE_NODES // 2 + 1)
        wide = self.scatter(self.line[:, ::2], sizes)
        points = np.hstack([near, between, wide])
        reachable = (self.energy(points) < self.ceiling) & ~self.is_absorbed(points)
        self.points = np.hstack([points[:, reachable], self.floors])

    def is_absorbed(self, x: Array) -> Array:
        b = self.problem.b
        return contains(b.region, x) if b.absorbing else np.zeros(x.shape[1], bool)

    def energy(self, x: Array) -> Array:
        """Return the energies of the points x, of shape (d, n), in kT above the higher start."""
        return self.problem.beta * (self.problem.potential.field(x)[0] - self.zero)

    def scatter(self, x: Array, size: float | Array) -> Array:
        noise = self.rng.normal(size=x.shape) / np.sqrt(max(1, len(x) / _AXES_AT_FULL_WIDTH))
        return self.problem.space.fold(x + size * self.widths[:, None] * noise)

    def rounding(self) -> float:
        """Return an energy's rounding in kT. Values that all fit float32 were computed in it."""
        values = self.problem.potential.field(self.points)[0]
        single = np.array_equal(values, values.astype(np.float32))
        relative = _SINGLE_ROUNDING if single else _DOUBLE_ROUNDING
        return float(relative * self.problem.beta * np.abs(values).max())

    def _widths(self) -> Array:
        """Return how far from A's start the energy rises by kT, per axis and to a factor of 4."""
        space, start = self.problem.space, self.starts[:, :1]
        widest = np.minimum(_WIDEST * self.distance, (space.upper - space.lower) / 4)
        widths, base = widest * 4.0**-_WIDTH_STEPS, self.energy(start)
        growing = np.arange(len(start))
        for _ in range(_WIDTH_STEPS):
            shifts = np.diag(2 * widths)[:, growing]
            sides = [self.energy(space.fold(start + sign * shifts)) for sign in (1, -1)]
            growing = growing[(sides[0] + sides[1]) / 2 - base < 1]
            if not len(growing):
                break
            widths[growing] *= 4
        return widths

    def describe(self, point: Array) -> str:
        pairs = [f"{n} = {v:.6g}" for n, v in zip(self.problem.coordinates, point, strict=True)]
        return "(" + ", ".join(pairs[:6]) + (", ...)" if len(pairs) > 6 else ")")

    def largest_jump(self, function: Scalar) -> tuple[float, Array]:
        """Return the size and place of the largest discontinuity on segments between the points.

        The search zooms in on the least smooth piece of each. A slope's step shrinks as it does so,
        and a jump's does not."""
        left, right = (
            self.points[:, self.rng.integers(self.points.shape[1], size=_SEGMENTS)] for _ in "lr"
        )
        left[:, 0], right[:, 0] = self.starts.T
        rows = np.arange(_SEGMENTS)
        for level, nodes in enumerate([_SEGMENT_NODES, *[_ZOOM_NODES] * _ZOOMS]):
            x = left[:, :, None] + (right - left)[:, :, None] * np.linspace(0, 1, nodes)
            flat = x.reshape(len(x), -1)
            values = function(flat)
            if level == 0:
                counts = (self.energy(flat) < self.ceiling) & ~self.is_absorbed(flat)
                values = np.where(counts, values, np.nan)
            steps = np.diff(values.reshape(_SEGMENTS, nodes))
            if level == 0:
                odd = np.pad(np.diff(steps, n=2), ((0, 0), (1, 1)))
            else:
                odd = steps - np.median(steps, axis=1, keepdims=True)
            piece = np.nan_to_num(np.abs(odd), posinf=0).argmax(axis=1)
            left, right = x[:, rows, piece], x[:, rows, piece + 1]
        sizes = np.nan_to_num(np.abs(steps[rows, piece]), posinf=0)
        sizes[~(np.minimum(self.energy(left), self.energy(right)) < self.ceiling)] = 0
        return float(sizes.max()), left[:, sizes.argmax()]
