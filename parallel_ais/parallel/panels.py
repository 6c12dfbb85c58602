"""The ranks share a symmetric matrix in panels of columns, and update and factorise it together.

A panel's width is fixed, so each number comes from the same operations whichever rank holds it.
"""

import numpy as np
from scipy.linalg import blas, lapack

from parallel_ais.arrays import Array
from parallel_ais.parallel.world import World

_WIDTH = 128


class Panels:
    """Panels hold a float32 matrix from the diagonal down. All ranks must call every method."""

    def __init__(self, world: World, size: int, matrix: Array | None) -> None:
        """Deal out matrix[size, size], which only the root has."""
        self.world, self.size, self.starts = world, size, range(0, size, _WIDTH)
        self.mine: dict[int, Array] = {}
        for start in self._those_met():
            panel = self._empty(start) if matrix is None else _part(matrix, start).copy()
            world.hand_over(panel, 0, self._owner(start))
            if self._owner(start) == world.rank:
                self.mine[start] = panel

    def _owner(self, start: int) -> int:
        """Return a panel's rank. Panels get ever shorter, so they are dealt back and forth."""
        lap, place = divmod(start // _WIDTH, self.world.size)
        return place if lap % 2 else self.world.size - 1 - place

    def _those_met(self) -> list[int]:
        return [s for s in self.starts if self.world.rank in (0, self._owner(s))]

    def _empty(self, start: int) -> Array:
        return np.empty((self.size - start, min(_WIDTH, self.size - start)), np.float32)

    def blend(self, columns: Array, share: float) -> None:
        """Move the matrix this share of the way to columns @ columns.T, for columns[size, n]."""
        for start, panel in self.mine.items():
            _add_product(panel, 1 - share, share, columns[start:])

    def collect(self, matrix: Array | None) -> None:
        for start in self._those_met():
            panel = self.mine[start] if start in self.mine else self._empty(start)
            self.world.hand_over(panel, self._owner(start), 0)
            if matrix is not None:
                _part(matrix, start)[:] = panel

    def factorise(self, damping: float, factor: Array | None) -> bool:
        """Fill in the root's lower Cholesky factor of the damped matrix, and say if it exists."""
        left = {start: panel.copy() for start, panel in self.mine.items()}
        for start in self.starts:
            done = _finish(left.pop(start), damping) if start in left else self._empty(start)
            self.world.share(done, self._owner(start))
            if np.isnan(done[0, 0]):
                return False
            for later, panel in left.items():
                _add_product(panel, 1.0, -1.0, done[later - start :])
            if factor is not None:
                _part(factor, start)[:] = done
        return True


def _part(matrix: Array, start: int) -> Array:
    return matrix[start:, start : start + _WIDTH]


def _add_product(panel: Array, keep: float, weight: float, rows: Array) -> None:
    """Set the panel to keep times itself plus weight times the first columns of rows @ rows.T."""
    top = rows[: panel.shape[1]]
    blas.sgemm(weight, top.T, rows.T, keep, panel.T, trans_a=True, overwrite_c=True)


def _finish(panel: Array, damping: float) -> Array:
    """Turn a panel that all earlier ones have updated into its part of the factor, or into NaN."""
    width = panel.shape[1]
    panel[np.diag_indices(width)] += damping
    upper, failed = lapack.spotrf(panel[:width].T)
    panel[:width] = upper.T
    if not failed and len(panel) > width:
        panel[width:] = blas.strsm(1.0, upper, panel[width:].T, trans_a=True).T
    if failed or not np.isfinite(panel).all():
        panel[:] = np.nan
    return panel
