"""Samples miss the part of the loss where the rise of q is squeezed against a state's rim.

q is 1 on B whatever z is. So where z is very low on B's rim, q makes its whole rise in a layer that
is only a = exp(z) d_A thick in d_B. That costs |grad d_B|^2 / 3a per unit of d_B, but walkers land
in it only a times as often. Training would then lower z ever further, to save the cost that it does
see. This happens wherever a mere vibration can reach a state. So walkers that pass near such a rim
stand in for the layer, whose cost is known in closed form. The same holds for A, mirrored.
"""

from dataclasses import dataclass

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.models.committor import Committor, CommittorValues
from parallel_ais.models.model import Model

_NEAR = 0.5
"""Where a state's distance is below this, the density and the rim's direction change little."""
_NOT_RISEN = 0.1
"""A walker whose chance of the nearby state is above this is itself in the layer."""
_THIN = 0.1
"""The samples find layers thicker than this in d, so the added cost goes smoothly to zero here."""
_MOST_EXPONENT = 50.0


def passing_thin_layers(at: CommittorValues) -> Array:
    """Return the indices of points that are near a state, though q gives it little chance."""
    # q / (1 - q) = exp(z) d_A / d_B, and far from a state its distance is about 1.
    low, high = at.q, at.one_minus_q * np.exp(np.clip(at.z, -700, 700))
    near_b = (at.q < _NOT_RISEN) & (high < _NEAR * low)
    near_a = (at.one_minus_q < _NOT_RISEN) & (low < _NEAR * high)
    return np.flatnonzero(near_a | near_b)


@dataclass(frozen=True)
class ThinLayers:
    x: Array
    """These are points on the rims, with shape (d, n)."""
    pull: Array
    """This is the derivative of the loss by z at each point."""
    stiffness: Array
    """This is the root of half the loss's second derivative by z at each point."""

    @classmethod
    def beside(
        cls, committor: Committor, mobility: Array, x: Array, weights: Array, seen: float
    ) -> "ThinLayers":
        """Build them from x[d, n] that pass them, their weights, and the sampled cost `seen`."""
        (a, slope_a), (b, slope_b) = committor.distance_a.field(x), committor.distance_b.field(x)
        side, slope = np.where(b < a, 1.0, -1.0), np.where(b < a, slope_b, slope_a)
        steepness = mobility @ slope**2
        on_rim = x - np.minimum(a, b) * mobility[:, None] * slope / steepness
        exponent = np.maximum(side * committor.model.field(on_rim)[0], -_MOST_EXPONENT)
        thickness = np.maximum(a, b) * np.exp(exponent)
        thin = thickness < _THIN
        cost, ratio = (weights * steepness / (3 * _NEAR * thickness))[thin], thickness[thin] / _THIN
        share = cost / (seen + cost @ (1 - ratio) ** 2)
        pull = -side[thin] * share * (1 - ratio**2)
        return cls(on_rim[:, thin], pull, np.sqrt(share * (1 + ratio**2) / 2))

    def gradient(self, model: Model) -> Array | float:
        return model.pull_back(self.x, self.pull, None) if len(self.pull) else 0.0
