"""The free energy along z decides where the windows go, and how many there are."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from parallel_ais.arrays import Array
from parallel_ais.sampling.windows import Windows

_KT_PER_WINDOW = 2.0
"""Neighbours lie so many kT apart. They then differ in weight by about e^2, which their overlap
measures well."""
_KT_PER_UNIT_Z = 0.7
"""A unit of z counts as so many kT, so that a flat profile gets windows too."""
_BARRIER_TOP = 4
"""Within this |z|, a unit of z counts up to double. The profile is flat there, but the flux arises
there."""
_RESOLUTION, _FEWEST_INTERVALS = 0.5, 8
"""The grid has this spacing in z, and at least so many intervals. It is finer than the narrowest
window, and too coarse to follow noise."""
_WIDTH_GROWTH = 0.5
"""Widths change by at most this per unit of z, since very unlike windows hardly swap."""
NARROWEST = 0.7
"""A window narrower than this in z would resolve a plateau's noise, and trap walkers."""
_STIFFENING = 0.25
"""Two units past its start, the quadratic term has doubled the slope of a window's wall."""
_STEEPEST_TILT = 1.5
"""A tilt is at most this multiple of the steepness of the window's softer edge. Above 1, only the
quadratic term holds the walkers in."""
_LEAN, _ANCHOR = 2.0, 0.5
"""_LEAN pulls a tilt towards equal swap rates, and _ANCHOR weakly to the profile's slope."""
_LEAST_SWAP_RATE = 0.005
"""Without this floor, two windows that never swapped would seem infinitely far apart."""
FEWEST_WINDOWS, _MOST_WINDOWS = 8, 256
"""Two basins, two flanks and a top need the fewest windows. The most span about 500 kT."""
_COUNT_MULTIPLE = 4
"""The number of windows is a multiple of this, so that common rank counts share the work evenly."""
_GEOMETRIC_GROWTH = 1.5
"""Widths in q grow by this factor per window, which is as much as still lets neighbours swap."""


@dataclass(frozen=True)
class Profile:
    """A profile is the free energy in kT at increasing values of z."""

    z: Array
    energy: Array
    tempering: float = 1.0
    """The walkers are so many times as hot as the problem. Far from the barrier, z rises by 1 per
    kT of the problem, which is less energy to them."""

    @classmethod
    def from_histogram(cls, windows: Windows, histogram: Array, tempering: float) -> "Profile":
        edges, seen = windows.bin_edges(), histogram > 0
        if not seen.any():
            return cls(windows.centres, np.zeros(windows.count), tempering)
        density = histogram[seen] / np.diff(edges)[seen]
        return cls((edges[:-1] + edges[1:])[seen] / 2, -np.log(density), tempering)

    def at(self, z: Array) -> Array:
        return np.interp(z, self.z, self.energy)

    def _effort(self, span: tuple[float, float]) -> tuple[Array, Array]:
        """Return values of z across the span, and the number of windows needed up to each."""
        # The grid owes nothing to the present windows: else noise would call for ever more of them.
        z = np.linspace(*span, max(int((span[1] - span[0]) / _RESOLUTION), _FEWEST_INTERVALS) + 1)
        on_top = np.exp(-((z[1:] + z[:-1]) ** 2) / (2 * _BARRIER_TOP) ** 2)
        density = _KT_PER_UNIT_Z / self.tempering * (1 + on_top)
        pieces = np.hypot(np.diff(self.at(z)), density * np.diff(z)) / _KT_PER_WINDOW
        widths = np.maximum(np.diff(z) / pieces, NARROWEST)
        slack = _WIDTH_GROWTH * z[1:]
        widths = np.minimum(
            np.minimum.accumulate(widths - slack) + slack,
            np.minimum.accumulate((widths + slack)[::-1])[::-1] - slack,
        )
        return z, np.append(0.0, np.cumsum(np.diff(z) / widths))

    def window_count(self, span: tuple[float, float]) -> int:
        count = _COUNT_MULTIPLE * np.ceil(self._effort(span)[1][-1] / _COUNT_MULTIPLE)
        return int(np.clip(count, FEWEST_WINDOWS, _MOST_WINDOWS))

    def knots(self, span: tuple[float, float], count: int) -> Array:
        z, effort = self._effort(span)
        return np.interp(np.linspace(0, effort[-1], count + 1), effort, z)

    def windows(self, knots: Array, sharpness: float) -> Windows:
        """Return windows tilted against this profile, with the weights that it predicts."""
        flat, widths = Windows.between(knots, sharpness), np.diff(knots)
        log_weights = np.log(widths) - self.at(flat.centres)
        log_weights -= log_weights.max()
        slopes = np.diff(self.at(knots)) / widths
        return _tilted(replace(flat, log_weights=log_weights, stiffening=_STIFFENING), slopes)


def _tilted(windows: Windows, tilts: Array) -> Windows:
    """The open-ended windows must not be tilted at all."""
    softer = np.minimum(np.append(0.0, windows.steepness), np.append(windows.steepness, 0.0))
    limit = _STEEPEST_TILT * softer
    return replace(windows, tilts=np.clip(tilts, -limit, limit))


def balanced(windows: Windows, old_tilts: Array, swap_rates: Array, gain: float) -> Windows:
    """Lean each window towards the neighbour that it swaps with less.

    A basin on which z is flat is a spike in the profile, too narrow for the knots to resolve.
    """
    # Two Gaussians with this swap rate would lie about so many widths apart.
    apart = -ndtri(np.clip(swap_rates, _LEAST_SWAP_RATE, 1.0) / 2)
    lean = np.pad(np.diff(apart), 1) / np.diff(windows.knots)
    return _tilted(
        windows, old_tilts + gain * (_LEAN * lean + _ANCHOR * (windows.tilts - old_tilts))
    )


def fixed_windows(spacing: str, count: int, steepness: float | None, sharpness: float) -> Windows:
    """Return the paper's windows on [0, 1], which are even or widen away from 1/2."""
    widths = np.ones(count)
    if spacing == "geometric":
        widths = _GEOMETRIC_GROWTH ** np.abs(np.arange(count) - (count - 1) / 2)
    windows = Windows.between(np.append(0.0, np.cumsum(widths)) / widths.sum(), sharpness)
    return replace(windows, steepness=np.full(count - 1, steepness)) if steepness else windows
