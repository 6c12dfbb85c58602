"""A store of bounded size keeps an even sample of all that it has been offered."""

from dataclasses import dataclass, field

import numpy as np

from parallel_ais.arrays import Array


@dataclass
class Store:
    """A store keeps one row in `every`. When full, it drops every other row and doubles `every`."""

    rows: list[Array] = field(default_factory=list)
    offered: int = 0
    every: int = 1

    @property
    def keeps_the_next(self) -> bool:
        return self.offered % self.every == 0

    def offer(self, row: Array, most: int) -> None:
        if self.keeps_the_next:
            self.rows.append(row)
            if len(self.rows) > most:
                self.rows, self.every = self.rows[::2], 2 * self.every
        self.offered += 1

    def pass_over(self) -> None:
        """Count an offer that would not be kept, so that the caller need not make its row."""
        self.offered += 1

    def offer_all(self, rows: Array, most: int) -> None:
        """Offer each row in order. This is quicker than `offer` where most are passed over."""
        first = self.offered
        for number in range(-first % self.every, len(rows), self.every):
            self.offered = first + number
            self.offer(rows[number].copy(), most)
        self.offered = first + len(rows)

    def table(self, columns: int) -> Array:
        return np.array(self.rows).reshape(-1, columns)
