"""infretis's replica exchange, without the costs that matter only when a force is this cheap."""

from typing import Any

import numpy as np
from infretis.classes.path import Path
from infretis.classes.repex import REPEX_state
from numba import njit


@njit
def permanent(matrix: np.ndarray) -> float:
    """Row by row over the sets of columns taken. No term is negative, so nothing cancels."""
    size = len(matrix)
    ways = np.zeros(1 << size)
    ways[0] = 1.0
    for taken in range((1 << size) - 1):
        if ways[taken]:
            row = 0
            for column in range(size):
                row += taken >> column & 1
            for column in range(size):
                if not taken >> column & 1:
                    ways[taken | 1 << column] += ways[taken] * matrix[row, column]
    return ways[-1]


@njit
def swap_probabilities(weights: np.ndarray) -> np.ndarray:
    """The chance of each path, a row, to be in each ensemble after infinitely many swaps."""
    index, chances = np.arange(len(weights)), np.zeros(weights.shape)
    for row in index:
        others = weights[index != row]
        for column in index:
            if weights[row, column]:
                chances[row, column] = weights[row, column] * permanent(others[:, index != column])
    return chances / chances[0].sum()


class NoArchive:
    def output(self, _: int, data: dict[str, Any]) -> Path:
        return data["path"]


class Exchange(REPEX_state):
    pstore = NoArchive()

    def initiate_ensembles(self) -> None:
        super().initiate_ensembles()
        # Wire fencing lifts the limit on a path's length in its ensemble's settings. A worker
        # process would have a copy; shared, they would break detailed balance in plain shooting.
        for ensemble in self.ensembles.values():
            ensemble["tis_set"] = dict(ensemble["tis_set"])

    def permanent_prob(self, weights: np.ndarray) -> np.ndarray:
        return swap_probabilities(np.ascontiguousarray(weights))

    def write_toml(self) -> None:
        """No restart file after every move."""
