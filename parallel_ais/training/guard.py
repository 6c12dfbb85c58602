"""The guard keeps training from running away.

The loss is only as good as the windows' weights. Where those are wrong, a step can lower it below
the true minimum, which makes them worse still. So no step is taken on weights that cannot be
believed, and if they do not recover, the steps that led there are undone.
"""

from dataclasses import dataclass, field

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.estimation.tally import BAND, COUNT
from parallel_ais.estimation.weights import overlap_band

_LEAST_OVERLAP = 1e-3
"""Below this overlap, what bridges gaps sets the ratio of two windows' weights, not the samples."""
_LEAST_KEPT = 0.25
"""At least this share of a window's samples must lie within its reach."""
_LEAST_ON_BARRIER = 0.01
"""Some collocation point must have a q (1 - q) above this. Those points are drawn to the barrier,
so some reach it if any sample has."""
_STEPS_BETWEEN_COPIES, _PATIENCE = 10, 12
"""The network is copied every so many steps, so an undo takes back 10 to 20. It comes after
_PATIENCE iterations in doubt, within which windows close a passing gap."""
MOST_UNDONE = 4
"""Each undo halves the pace, and after so many training is over."""


def is_believable(rows: Array, samples: Array, on_barrier: Array) -> bool:
    """Judge by each window's tally and number of samples, and q (1 - q) at the collocation points.

    Walkers in A and in B may overlap in z though none has crossed, so the last is needed too."""
    band = overlap_band(rows)
    overlap = np.sqrt(band[:-1, BAND + 1] * band[1:, BAND - 1])
    return bool(
        overlap.min(initial=1.0) > _LEAST_OVERLAP
        and (rows[:, COUNT] > _LEAST_KEPT * samples).all()
        and on_barrier.max(initial=0.0) > _LEAST_ON_BARRIER
    )


@dataclass
class Guard:
    copies: list[Array] = field(default_factory=list)
    """These are the last networks under which the windows could be believed, the older first."""
    steps: int = 0
    doubts: int = 0
    """This counts the iterations in doubt, less those since in which all was well."""
    undone: int = 0

    @property
    def caution(self) -> float:
        """This factor multiplies the length of a step."""
        return 0.5**self.undone

    @property
    def has_given_up(self) -> bool:
        return self.undone >= MOST_UNDONE

    def allows_step(self, weights: Array, believable: bool) -> bool:
        """Until the windows' weights have been sound once, only training can make them so."""
        if self.copies and len(self.copies[0]) != len(weights):  # The network was widened.
            self.copies, self.steps = [], 0
        if believable:
            if self.steps % _STEPS_BETWEEN_COPIES == 0:
                self.copies = [*self.copies[-1:], weights]
            self.steps, self.doubts = self.steps + 1, max(self.doubts - 1, 0)
        elif self.copies:
            self.doubts += 1
        return believable or not self.copies

    def undo(self) -> Array | None:
        """Return the network's weights to go back to, once the doubts have lasted."""
        if self.doubts < _PATIENCE:
            return None
        self.copies, self.steps, self.doubts = self.copies[:1], 1, 0
        self.undone += 1
        return self.copies[0]
