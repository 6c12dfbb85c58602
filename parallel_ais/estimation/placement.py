"""Where the windows go, and how many there are, given the free energy along z."""

from dataclasses import dataclass, replace

import numpy as np

from parallel_ais.arrays import Array
from parallel_ais.sampling.windows import Windows

_KT_PER_WINDOW = 2.0
_KT_PER_UNIT_Z = 0.7  # keeps windows narrow on the barrier's top, where the flux is
_RESOLUTION, _NARROWEST = 0.5, 0.3
_STIFFENING = 0.25
_FEWEST, _MOST = 8, 256


@dataclass(frozen=True)
class Profile:
    """The free energy in kT at increasing values of z."""

    z: Array
    energy: Array

    @classmethod
    def from_histogram(cls, windows: Windows, histogram: Array) -> "Profile":
        edges, seen = windows.bin_edges(), histogram > 0
        if not seen.any():
            return cls(windows.centres, np.zeros(windows.count))
        density = histogram[seen] / np.diff(edges)[seen]
        return cls((edges[:-1] + edges[1:])[seen] / 2, -np.log(density))

    def at(self, z: Array) -> Array:
        return np.interp(z, self.z, self.energy)

    def _effort(self, span: tuple[float, float]) -> tuple[Array, Array]:
        """Points across the span, and the number of windows needed up to each."""
        # The grid owes nothing to the present windows: else noise would call for ever more of them.
        z = np.linspace(*span, max(int((span[1] - span[0]) / _RESOLUTION), 8) + 1)
        pieces = np.hypot(np.diff(self.at(z)), _KT_PER_UNIT_Z * np.diff(z)) / _KT_PER_WINDOW
        pieces = np.minimum(pieces, np.diff(z) / _NARROWEST)
        return z, np.append(0.0, np.cumsum(pieces))

    def window_count(self, span: tuple[float, float]) -> int:
        """A multiple of 4, so that common rank counts share the work evenly."""
        return int(np.clip(4 * np.ceil(self._effort(span)[1][-1] / 4), _FEWEST, _MOST))

    def knots(self, span: tuple[float, float], count: int) -> Array:
        z, effort = self._effort(span)
        return np.interp(np.linspace(0, effort[-1], count + 1), effort, z)

    def windows(
        self, knots: Array, sharpness: float, old_tilts: Array | float = 0.0, gain: float = 1.0
    ) -> Windows:
        """Windows tilted against this profile, with the weights that it predicts."""
        flat, widths = Windows.between(knots, sharpness), np.diff(knots)
        slopes = old_tilts + gain * (np.diff(self.at(knots)) / widths - old_tilts)
        # Half the steepness still confines. The open-ended windows must not be tilted at all.
        limit = 0.5 * np.minimum(np.append(0.0, flat.steepness), np.append(flat.steepness, 0.0))
        log_weights = np.log(widths) - self.at(flat.centres)
        tilts = np.clip(slopes, -limit, limit)
        log_weights -= log_weights.max()
        return replace(flat, tilts=tilts, log_weights=log_weights, stiffening=_STIFFENING)


def fixed_windows(spacing: str, count: int, steepness: float | None, sharpness: float) -> Windows:
    """The paper's windows on [0, 1]: even, or widening by half with each step away from 1/2."""
    widths = np.ones(count)
    if spacing == "geometric":
        widths = 1.5 ** np.abs(np.arange(count) - (count - 1) / 2)
    windows = Windows.between(np.append(0.0, np.cumsum(widths)) / widths.sum(), sharpness)
    return replace(windows, steepness=np.full(count - 1, steepness)) if steepness else windows
