"""A store of bounded size that keeps an even sample of all that it has been offered."""

from dataclasses import dataclass, field

import numpy as np

from parallel_ais.arrays import Array


@dataclass
class Store:
    """It keeps one row in `every`. When it is full, it drops every other row and doubles that."""

    rows: list[Array] = field(default_factory=list)
    offered: int = 0
    every: int = 1

    def offer(self, row: Array, most: int) -> None:
        if self.offered % self.every == 0:
            self.rows.append(row)
            if len(self.rows) > most:
                self.rows, self.every = self.rows[::2], 2 * self.every
        self.offered += 1

    def table(self, columns: int) -> Array:
        return np.array(self.rows).reshape(-1, columns)
